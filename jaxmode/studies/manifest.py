"""What a study was made with, and how a later call may add to it."""

from typing import Any

from jaxmode.drivers import descriptions
from jaxmode.files import store

Settings = dict[str, Any]
_AXES = ("problems", "algorithms", "seeds")


def joined(stored: Settings, wanted: Settings, extend: bool) -> Settings:
    """Return the settings of a stored study after this call, or say why it is another study."""
    wanted = {name: value for name, value in wanted.items() if name != "front rule"}
    if "front rule" in stored:  # Whatever joins a study follows its rule.
        wanted["front rule"] = stored["front rule"]
    own = dict(wanted)
    for axis, comparable in (("problems", descriptions.comparable), ("algorithms", _comparable)):
        given = {k: comparable(stored[axis].get(k, v), v) for k, v in wanted[axis].items()}
        own[axis] = {label: given.get(label, old) for label, old in stored[axis].items()}
    own["seeds"] = stored["seeds"]
    if extend and stored["evaluations"] <= wanted["evaluations"]:
        own["evaluations"] = stored["evaluations"]
    if "known" not in stored:
        own.pop("known")
    if difference := store.first_difference(stored, own):
        raise ValueError(difference)
    for axis in _AXES:
        if not (left_out := [item for item in stored[axis] if item not in wanted[axis]]):
            continue
        if not extend:
            raise ValueError(f"its {axis} include {left_out[0]!r}, and this call's do not")
        grows = wanted["evaluations"] > stored["evaluations"] or {*wanted["seeds"]} - {
            *stored["seeds"]
        }
        if grows and axis != "seeds":
            raise ValueError(
                f"more evaluations or seeds must go to all its {axis}, {left_out[0]!r} too"
            )
    merged = wanted | {axis: stored[axis] | wanted[axis] for axis in _AXES[:2]}
    for axis in _AXES[:2]:
        if len({label.lower() for label in merged[axis]}) < len(merged[axis]):
            raise ValueError(f"two of the {axis} differ only in letter case")
    return merged | {"seeds": tuple(dict.fromkeys([*stored["seeds"], *wanted["seeds"]]))}


def _comparable(stored: Settings, wanted: Settings) -> Settings:
    # A folder of fronts is read anew each time, so it may have changed.
    return (
        stored
        if "fronts" in stored and "fronts" in wanted
        else descriptions.comparable_algorithm(stored, wanted)
    )
