"""What a problem's functions return: the values, and their widths, names and signs."""

import dataclasses
import functools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmode import checks
from jaxmode.modelling import labels
from jaxmode.modelling.extras import Structure

Names = tuple[str, ...] | None


class OutputError(ValueError):
    """A function returned the wrong kind or number of values."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Labels:
    """What a problem's first values showed of their names. Later values are put in that order."""

    objective: Names = None
    constraints: Names = None
    equalities: Names = None
    # The keys of a dict name the objectives. Other labels only keep their order.
    are_names: bool = False
    aux: Structure | None = None

    def seeing(self, name: str, value: Any) -> "Labels":
        """Return these labels, and those of what the named function returned if they are new."""
        parts = None if getattr(self, name) else labels.by_label(value)
        first = value[0] if parts and isinstance(value, list) else value
        if not parts or not (name == "objective" or isinstance(first, Mapping)):
            return self
        if not all(isinstance(key, str) for key in parts):
            raise OutputError(f"the {name} returned the keys {list(parts)}; make them strings")
        found: dict[str, Any] = {name: tuple(parts)}
        if name == "objective":
            found["are_names"] = isinstance(first, Mapping)
        return dataclasses.replace(self, **found)

    def constraint_names(self, columns: int) -> tuple[str, ...]:
        """Name the columns of the constraints and then the equalities, where the user has."""
        names = (*(self.constraints or ()), *(self.equalities or ()))
        # A key may stand for several columns, and nothing then tells which.
        return names if len(names) == columns else labels.numbered("g", columns)

    def to_json(self) -> dict[str, Any]:
        """Describe the labels for a stored file."""
        return vars(self) | {"aux": self.aux and self.aux.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Labels":
        """Invert `to_json`."""
        names = (stored[name] for name in ("objective", "constraints", "equalities"))
        f, g, h = (None if each is None else tuple(each) for each in names)
        aux = None if stored["aux"] is None else Structure.from_json(stored["aux"])
        return cls(f, g, h, stored["are_names"], aux)

    @classmethod
    @functools.cache
    def register_with_flax(cls) -> None:
        """Let `flax.serialization` store labels, and refuse a target that has other ones."""
        from flax import serialization

        def as_text(own: Labels) -> dict[str, str]:
            return {"json": json.dumps(own.to_json())}

        def restored(target: Labels, stored: dict[str, str]) -> Labels:
            if stored != as_text(target):
                raise ValueError(
                    f"the stored state's values have the labels {stored}, but the target's have "
                    f"{as_text(target)}; make the target with init and the same problem"
                )
            return target

        serialization.register_serialization_state(cls, as_text, restored, override=True)


class Values(NamedTuple):
    """The values of N candidates, in the user's signs."""

    f: Any  # (N, M)
    g: Any  # (N, K)
    h: Any  # (N, E)
    aux: dict[str, Any] | None
    labels: Labels


@dataclasses.dataclass(frozen=True)
class Objectives:
    """What a problem says of its objectives before any is evaluated."""

    names: Names
    # Pairs of a name and a flag, for as long as the objectives' order is unknown.
    maximize: tuple[bool, ...] | bool | frozenset[tuple[str, bool]]

    @property
    def count(self) -> int | None:
        """Their number, if it follows."""
        listed = self.names or self.maximize
        return len(listed) if isinstance(listed, tuple) else None

    def known_names(self, seen: Labels | None) -> Names:
        """Return the names given, or else those that the values have shown."""
        by_name = isinstance(self.maximize, frozenset)
        if self.names or not (seen and seen.objective and (seen.are_names or by_name)):
            return self.names
        return checks.distinct_names("objective_names", seen.objective)

    def all_names(self, count: int, seen: Labels | None = None) -> tuple[str, ...]:
        """Return a name for each of `count` objectives."""
        return self.known_names(seen) or labels.numbered("f", count)

    def maximized(self, count: int, seen: Labels | None = None) -> tuple[bool, ...]:
        """Return a bool for each of `count` objectives."""
        checks.whole_number("the number of objectives", count, 1, checks.MAX_OBJECTIVES)
        maximize, names = self.maximize, self.all_names(count, seen)
        for argument, value in (("maximize", maximize), ("objective_names", names)):
            if isinstance(value, tuple) and len(value) != count:
                raise ValueError(
                    f"{argument} has {len(value)} entries, but there are {count} objectives"
                )
        if isinstance(maximize, frozenset):
            maximize = tuple(labels.flags_by_name("maximize", dict(maximize), names))
        return checks.flags("maximize", maximize, "objective", count)


class Columns(NamedTuple):
    """The shapes that a problem's values give a state."""

    objectives: int
    constraints: int  # the equalities among them
    aux: tuple[tuple[str, tuple[int, ...], np.dtype], ...] | None = None

    @classmethod
    def of(cls, values: Values) -> "Columns":
        """Return the columns for values, or for their shapes."""
        aux = values.aux and tuple((name, v.shape[1:], v.dtype) for name, v in values.aux.items())
        return cls(values.f.shape[1], values.g.shape[1] + values.h.shape[1], aux or None)
