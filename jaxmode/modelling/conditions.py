"""From the `when=` of named variables to checked conditions."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmode import checks
from jaxmode.modelling.variables import Block, Condition


def conditions_of(blocks: Sequence[Block]) -> tuple[Condition, ...]:
    """Return the blocks' conditions, with those of a variable before any that depend on it."""
    places = {block.name: index for index, block in enumerate(blocks)}
    whens = {block.name: _checked_when(block, list(places)) for block in blocks}
    try:
        order = list(graphlib.TopologicalSorter(whens).static_order())
    except graphlib.CycleError as error:
        circle = " needs ".join(map(repr, reversed(error.args[1])))
        raise ValueError(f"the conditions form a circle: {circle}; drop one when=") from None
    return tuple(
        Condition(places[name], places[parent], _numbers(name, blocks[places[parent]], values))
        for name in order
        for parent, values in whens[name].items()
    )


def _checked_when(block: Block, names: list[str]) -> Mapping[str, Any]:
    when = {} if block.kind.when is None else block.kind.when
    if not isinstance(when, Mapping):
        raise ValueError(
            f"{block.name} has when={when!r}, but it must map other variables to the values for "
            "which this one counts, such as {'solver': ['sgd']}"
        )
    for parent in when:
        if parent not in names:
            checks.one_of(f"variable in the when= of {block.name}", parent, names)
            raise ValueError(f"{block.name} has a condition on {parent!r}; check its spelling")
    return when


def _numbers(name: str, parent: Block, values: Any) -> tuple[int, ...]:
    """Return the values of a condition as the numbers that the parent's column holds for them."""
    kind, title = parent.kind, f"in the when= of {name}, {parent.name}"
    if kind.shape or not kind.whole:
        raise ValueError(
            f"{name} has a condition on {parent.name}, which must then be a single Choice, Binary "
            f"or Integer, and not {kind!r}"
        )
    several = isinstance(values, (list, tuple, set, frozenset, range, np.ndarray))
    numbers = sorted({float(kind.numbers(title, v)) for v in (values if several else [values])})
    if not numbers:
        raise ValueError(f"{title} has no values, so {name} would never count; list some")
    # A range may reach beyond the parent's bounds, so that narrowing those needs no other change.
    possible = [n for n in numbers if n.is_integer() and kind.lower <= n <= kind.upper]
    if not possible:
        raise ValueError(f"{title} is {kind!r}, and so is never one of {values!r}")
    return tuple(map(int, possible))
