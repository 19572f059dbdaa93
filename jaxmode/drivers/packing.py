"""A pytree as one vector per dtype. A compiled call pays for each array that it takes or gives."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """The vectors, and what it takes to get the pytree back."""

    vectors: tuple[Any, ...]
    structure: Any = dataclasses.field(metadata={"static": True})
    # For each leaf: its vector, where it begins and ends there, and its shape.
    layout: tuple[tuple[int, int, int, tuple], ...] = dataclasses.field(metadata={"static": True})

    def with_vectors(self, vectors: Any) -> "Packed":
        """Return another pytree of the same shapes."""
        return Packed(tuple(vectors), self.structure, self.layout)

    def shapes(self) -> Any:
        """Return the pytree with a shape for each leaf. This does not wait for the vectors."""
        return _shapes(self.structure, self.layout)

    def unpacked(self, xp: Any = np) -> Any:
        """Return the pytree, with NumPy or `jax.numpy` as `xp`."""
        vectors = [xp.asarray(vector) for vector in self.vectors]
        return self.structure.unflatten(
            [vectors[index][first:end].reshape(shape) for index, first, end, shape in self.layout]
        )


@functools.lru_cache(16)
def _shapes(structure: Any, layout: tuple) -> Any:
    return structure.unflatten([entry[-1] for entry in layout])


def packed(tree: Any, xp: Any = np) -> Packed:
    """Invert `Packed.unpacked`."""
    leaves, structure = jax.tree.flatten(tree)
    groups: dict[np.dtype, list[Any]] = {leaf.dtype: [] for leaf in leaves}
    dtypes, used, layout = list(groups), dict.fromkeys(groups, 0), []
    for leaf in leaves:
        dtype = leaf.dtype
        first, used[dtype] = used[dtype], used[dtype] + leaf.size
        groups[dtype].append(xp.asarray(leaf).ravel())
        layout.append((dtypes.index(dtype), first, used[dtype], leaf.shape))
    return Packed(tuple(map(xp.concatenate, groups.values())), structure, tuple(layout))
