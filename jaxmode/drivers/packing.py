"""A pytree as one vector per dtype. A compiled call pays for each array that it takes or gives."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """The vectors, and what it takes to get the pytree back."""

    vectors: dict[str, Any]
    structure: Any = dataclasses.field(metadata={"static": True})
    layout: tuple[tuple[str, tuple[int, ...]], ...] = dataclasses.field(metadata={"static": True})

    def unpacked(self) -> Any:
        """Return the pytree."""
        leaves, used = [], dict.fromkeys(self.vectors, 0)
        for dtype, shape in self.layout:
            first, used[dtype] = used[dtype], used[dtype] + math.prod(shape)
            leaves.append(self.vectors[dtype][first : used[dtype]].reshape(shape))
        return self.structure.unflatten(leaves)


def packed(tree: Any, xp: Any = np) -> Packed:
    """Pack a pytree, with NumPy or `jax.numpy` as `xp`."""
    leaves, structure = jax.tree.flatten(tree)
    groups: dict[str, list[Any]] = {}
    for leaf in leaves:
        groups.setdefault(leaf.dtype.str, []).append(xp.asarray(leaf).ravel())
    layout = tuple((leaf.dtype.str, leaf.shape) for leaf in leaves)
    return Packed({name: xp.concatenate(own) for name, own in groups.items()}, structure, layout)
