"""What a problem's variables are, and the forms that a row of them takes for the user."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmode.modelling import kinds
from jaxmode.modelling.layout import Layout


class Block(NamedTuple):
    """A named variable, and where its columns begin."""

    name: str
    start: int
    kind: kinds.Kind

    @property
    def columns(self) -> slice:
        """Its columns of `x`."""
        return slice(self.start, self.start + math.prod(self.kind.shape))

    def part(self, x: Any) -> Any:
        """Return its part of (..., D) variables, in its shape."""
        return x[..., self.columns].reshape(x.shape[:-1] + self.kind.shape)


class Condition(NamedTuple):
    """A block counts only while an earlier-decided one counts, and has one of some values."""

    block: int
    parent: int  # a block of one column
    numbers: tuple[int, ...]  # what that column may hold


@dataclasses.dataclass(frozen=True)
class Variables:
    """Everything about the variables but their bounds. Hashable, so that it can be static.

    A candidate is a dict of the `blocks` if they are `named`, a pytree if there is a `layout`, and
    otherwise a vector.
    """

    names: tuple[str, ...]  # of the columns
    integer: tuple[bool, ...]
    categories: tuple[tuple[int, tuple[str, ...]], ...]  # a column's index and its labels
    layout: Layout | None
    blocks: tuple[Block, ...] = ()
    named: bool = False
    conditions: tuple[Condition, ...] = ()  # those of a parent come before those that name it

    @property
    def has_default_names(self) -> bool:
        """Whether the columns are just x1, x2 and so on."""
        return all(name == f"x{index + 1}" for index, name in enumerate(self.names))

    @functools.cached_property
    def discrete(self) -> str | None:
        """The name of a variable that is not continuous, if there is one."""
        stepped = (block.name for block in self.blocks if block.kind.step)
        return self.names[self.integer.index(True)] if any(self.integer) else next(stepped, None)

    @functools.cached_property
    def kind_of(self) -> dict[int, kinds.Kind]:
        """The kind of each column that belongs to a block."""
        return {
            column: block.kind
            for block in self.blocks
            for column in range(block.start, block.columns.stop)
        }

    def columns_of(self, kind: type) -> tuple[slice, ...]:
        """Return the columns of each block of one kind."""
        return tuple(block.columns for block in self.blocks if isinstance(block.kind, kind))

    def counting(self, x: Any) -> Any:
        """Mark the entries of (..., D) variables whose conditions hold."""
        xp = np if isinstance(x, np.ndarray) else jnp
        counts = xp.ones(x.shape, bool)
        for block, parent, numbers in self.conditions:
            at, own = (
                self.blocks[parent].columns,
                np.zeros((1,) * (x.ndim - 1) + x.shape[-1:], bool),
            )
            own[..., self.blocks[block].columns] = True
            counts &= ~own | (counts[..., at] & xp.isin(x[..., at], np.array(numbers, x.dtype)))
        return counts

    def at_rest(self, x: Any, lower: Any) -> Any:
        """Return (..., D) variables in which those that do not count hold their lowest values."""
        if not self.conditions:
            return x
        xp = np if isinstance(x, np.ndarray) and isinstance(lower, np.ndarray) else jnp
        offsets = np.concatenate([block.kind.resting_offsets() for block in self.blocks])
        resting = (lower.ravel() + offsets.astype(lower.dtype)).astype(x.dtype)
        return xp.where(self.counting(x), x, xp.broadcast_to(resting, x.shape))

    def candidate(self, x: Any) -> Any:
        """Return (..., D) variables as the user's values; those of one point as Python's own."""
        if self.named:
            return self.by_name(np.asarray(x))
        if self.blocks and isinstance(x, np.ndarray):
            return _Columns.of(self, x)
        return x if self.layout is None else self.layout.unflatten(x)

    def by_name(self, x: np.ndarray) -> dict[str, Any]:
        """Return the values of each block."""
        found = {block.name: block.kind.values(block.part(x)) for block in self.blocks}
        return {name: value if value.ndim else value.item() for name, value in found.items()}

    def traced(self, x: Any) -> Any:
        """Return (..., D) variables as a traceable function takes them."""
        if not self.named:
            return x if self.layout is None else self.layout.unflatten(x)
        return {block.name: block.kind.traced(block.part(jnp.asarray(x))) for block in self.blocks}

    def untraced(self, name: str, candidate: Any, like: jax.Array) -> jax.Array:
        """Invert `traced`, for a candidate that came from `like`."""
        if self.named and isinstance(candidate, Mapping):
            candidate = dict(candidate)
        expected: Any = jax.tree.structure(self.traced(like))
        found: Any = jax.tree.structure(candidate)
        if expected.node_data() is None:
            parts = [jnp.asarray(candidate)]
        elif found != expected:
            raise ValueError(f"{name} must return a whole candidate, {expected}, not {found}")
        elif self.named:
            parts = [block.kind.untraced(candidate[block.name]) for block in self.blocks]
        else:
            parts = jax.tree.leaves(candidate)
        flat = [jnp.reshape(p, (*like.shape[:-1], -1)).astype(like.dtype) for p in parts]
        x = jnp.concatenate(flat, -1)
        if x.shape != like.shape:
            raise ValueError(f"{name} returned {x.shape[-1]} variables, not {like.shape[-1]}")
        return x

    def columns(self, x: np.ndarray) -> dict[str, list[Any]]:
        """Return `whole_columns`, with None wherever a variable does not count."""
        return self._with_gaps(self.whole_columns(x), x)

    def _with_gaps(self, columns: dict[str, list[Any]], x: np.ndarray) -> dict[str, list[Any]]:
        if not self.conditions:
            return columns
        counts = dict(zip(self.names, self.counting(x).T.tolist(), strict=True))
        return {
            name: [cell if shown else None for cell, shown in zip(cells, counts[name], strict=True)]
            for name, cells in columns.items()
        }

    def whole_columns(self, x: np.ndarray) -> dict[str, list[Any]]:
        """Return (N, D) variables by column, as the user's values."""
        labels = dict(self.categories)

        def cells(index: int) -> list[Any]:
            column = x[:, index]
            if index in self.kind_of:
                return self.kind_of[index].values(column).tolist()
            values = (column.astype(np.int64) if self.integer[index] else column).tolist()
            return [labels[index][code] for code in values] if index in labels else values

        if not (self.kind_of or any(self.integer)):
            return dict(zip(self.names, x.T.tolist(), strict=True))
        return {name: cells(index) for index, name in enumerate(self.names)}

    def labels(self) -> dict[int, tuple[str, ...]]:
        """Return the text of each value, for the columns that tables hold as text."""
        flags = (at for at, kind in self.kind_of.items() if isinstance(kind, kinds.Binary))
        return dict(self.categories) | dict.fromkeys(flags, ("False", "True"))

    def labelled_columns(self, x: np.ndarray) -> dict[str, list[Any]]:
        """Return the labels of the choices that are no numbers, for (N, D) variables."""
        columns = {
            self.names[index]: [labels[int(code)] for code in x[:, index]]
            for index, labels in self.categories
            if not getattr(self.kind_of.get(index), "numeric", False)
        }
        return self._with_gaps(columns, x)

    def to_json(self) -> dict[str, Any]:
        """Describe the variables for a stored file."""
        described = {
            "names": list(self.names),
            "integer": list(self.integer),
            "categories": [[index, list(labels)] for index, labels in self.categories],
            "layout": self.layout and self.layout.to_json(),
        }
        blocks = [[block.name, block.start, kinds.to_json(block.kind)] for block in self.blocks]
        if self.conditions:
            described["conditions"] = [[*own[:2], list(own.numbers)] for own in self.conditions]
        return described | ({"blocks": blocks, "named": self.named} if blocks else {})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Variables":
        """Invert `to_json`."""
        return cls(
            tuple(stored["names"]),
            tuple(stored["integer"]),
            tuple((index, tuple(labels)) for index, labels in stored["categories"]),
            stored["layout"] and Layout.from_json(stored["layout"]),
            tuple(
                Block(name, at, kinds.from_json(kind))
                for name, at, kind in stored.get("blocks", ())
            ),
            stored.get("named", False),
            tuple(Condition(a, b, tuple(own)) for a, b, own in stored.get("conditions", ())),
        )


class _Columns(np.ndarray):
    """The vector of a wrapped problem with kinds of variables, which answers to their names too."""

    values_by_name: Mapping[str, Any] = MappingProxyType({})

    @classmethod
    def of(cls, variables: Variables, x: np.ndarray) -> "_Columns":
        array = x.view(cls)
        array.values_by_name = variables.by_name(x)
        return array

    def __getitem__(self, key: Any) -> Any:
        return self.values_by_name[key] if isinstance(key, str) else np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)
