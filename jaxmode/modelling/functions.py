"""The user's functions, and how each of them is called."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

from jaxmode.modelling.outputs import OutputError


@dataclasses.dataclass(frozen=True, eq=False)
class Functions:
    """The user's functions. True in place of one means that the objective returns its values."""

    objective: Callable[..., Any] | None = None
    constraints: Callable[..., Any] | bool | None = None
    equalities: Callable[..., Any] | bool | None = None
    repair: Callable[..., Any] | None = None
    vectorized: bool = False
    stochastic: bool = False
    has_aux: bool = False
    screen: bool = False
    traceable: bool = False
    built_in: bool = False  # the benchmark problems never change, so one trace of them will do

    def _identity(self) -> tuple[Any, ...]:
        def identify(part: Any) -> Any:
            # By identity, since a callable need not be hashable. Each access to a method makes a
            # new object, so methods go by their parts.
            if not callable(part):
                return part
            return (id(part.__self__), id(part.__func__)) if inspect.ismethod(part) else id(part)

        return tuple(identify(part) for part in vars(self).values())

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Functions) and self._identity() == other._identity()

    def check(self) -> None:
        """Refuse functions that cannot work together."""
        if not (self.objective is None or callable(self.objective)):
            raise ValueError(
                f"objective = {self.objective!r} must be one function that returns M values"
            )
        others = {"constraints": self.constraints, "equalities": self.equalities}
        for argument, value in others.items():
            if not (value is None or value is True or callable(value)):
                raise ValueError(
                    f"{argument} must be one function that returns all values, or True"
                )
        if not (self.repair is None or callable(self.repair)):
            raise ValueError(f"repair = {self.repair!r} must map a candidate to a candidate")
        if self.screen and (True in others.values() or not any(others.values())):
            raise ValueError(
                "screen=True calls the constraints before the objective, so give constraints= or "
                "equalities= a function of its own"
            )
        for argument, value in {"objective": self.objective, **others}.items():
            if self.stochastic and callable(value) and not _takes(value, key=None):
                raise ValueError(
                    f"with stochastic=True the {argument} gets key=; add that parameter to it"
                )

    def call(self, function: Any, candidate: Any, data: Any, key: Any) -> Any:
        """Call the objective, the constraints or the equalities."""
        arguments = (candidate,) if data is None else (candidate, data)
        return function(*arguments, key=key) if self.stochastic else function(*arguments)

    def call_repair(self, candidate: Any, data: Any) -> Any:
        """Call the repair, with the data if it has a place for them."""
        assert self.repair is not None
        wants_data = data is not None and _takes(self.repair, None, None)
        repaired = self.repair(candidate, data) if wants_data else self.repair(candidate)
        if repaired is None:
            raise OutputError("repair returned None; return the candidate, changed or not")
        return repaired

    def parts_of(self, returned: Any) -> dict[str, Any]:
        """Split what the objective returned: "objective", and what else it is meant to hold."""
        parts = {}
        if self.has_aux:
            if not isinstance(returned, (tuple, list)) or len(returned) != 2:
                raise OutputError("with has_aux=True the objective must return (values, extras)")
            returned, parts["aux"] = returned
        joint = [name for name in ("constraints", "equalities") if getattr(self, name) is True]
        if not joint:
            return parts | {"objective": returned}
        if not isinstance(returned, (tuple, list)) or len(returned) != 1 + len(joint):
            letters = ", ".join({"constraints": "g", "equalities": "h"}[name] for name in joint)
            raise OutputError(f"the objective must return (f, {letters}) for this problem")
        return parts | dict(zip(["objective", *joint], returned, strict=True))

    def separate(self) -> dict[str, Callable[..., Any]]:
        """Return those of the constraints and equalities that are functions of their own."""
        others = {"constraints": self.constraints, "equalities": self.equalities}
        return {name: function for name, function in others.items() if callable(function)}


def _takes(function: Any, *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind_partial(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # It has no signature to go by.
        return not arguments
    return True
