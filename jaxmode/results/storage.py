"""The stored form of results."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmode.files import store
from jaxmode.files.atomic import FilePath
from jaxmode.modelling import extras, portable
from jaxmode.modelling.variables import Variables
from jaxmode.results.convergence import History
from jaxmode.results.evaluated import Evaluated
from jaxmode.results.log import Log
from jaxmode.results.status import Status

_PLAIN_FIELDS = ("evaluations", "failures", "feasible", "seed", "problem_name", "settings")
_LATER_FIELDS = ("collapsed", "idle", "asynchronous")  # Formats 1 and 2 have none of them.


def save(path: FilePath, results: Sequence[Any], single: bool) -> None:
    """Store results. `single` marks the file as one result rather than a sweep of one."""
    entries = []
    arrays: dict[str, Any] = {}
    for index, result in enumerate(results):
        names = (*_PLAIN_FIELDS, "stopped_by", *_LATER_FIELDS, "objective_names", "maximize")
        entry = {name: getattr(result, name) for name in names}
        entry["variables"] = result._variables.to_json()
        entry["constraint_names"] = result._constraint_names
        entry["aux"] = _put_points(arrays, f"{index}.", result)
        if result.f_error is not None:
            arrays[f"{index}.f_error"] = result.f_error
        if result.history is not None:
            arrays[f"{index}.history.evaluations"] = result.history.evaluations
            arrays[f"{index}.history.sizes"] = [len(front) for front in result.history.fronts]
            arrays[f"{index}.history.f"] = np.concatenate(result.history.fronts)
        if result.log is not None:
            arrays[f"{index}.log.seconds"] = result.log.seconds
            aux = _put_points(arrays, f"{index}.log.", result.log)
            entry["log"] = {"aux": aux, "errors": result.log.errors}
        if result._earlier is not None:
            aux = _put_points(arrays, f"{index}.earlier.", result._earlier)
            entry["earlier"] = {"aux": aux, "variables": result._earlier._variables.to_json()}
        entries.append(entry)
    store.write(path, "result", {"single": single, "results": entries}, arrays)


def _put_points(arrays: dict[str, Any], prefix: str, points: Evaluated) -> Any:
    """Add the points' arrays, and return what the header must hold of their extra outputs."""
    arrays |= {prefix + name: getattr(points, name) for name in "xfg"}
    if points.aux is None:
        return None
    leaves, structure = extras.named_leaves(points.aux)
    others = {name: portable.to_json(v) for name, v in leaves.items() if v.dtype == object}
    numbers = [name for name in leaves if name not in others]
    arrays |= {f"{prefix}aux.{at}": leaves[name] for at, name in enumerate(numbers)}
    return {"structure": structure.to_json(), "numbers": numbers, "others": others}


def _get_points(arrays: Mapping[str, Any], prefix: str, aux: Any) -> dict[str, Any]:
    if aux is not None:
        leaves = {name: portable.from_json(stored) for name, stored in aux["others"].items()}
        leaves |= {name: arrays[f"{prefix}aux.{at}"] for at, name in enumerate(aux["numbers"])}
        aux = extras.Structure.from_json(aux["structure"]).build(leaves)
    return {name: arrays[prefix + name] for name in "xfg"} | {"aux": aux}


def fields_in(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the fields of each stored result."""
    for index, entry in enumerate(header["results"]):
        names: dict[str, Any] = {
            "objective_names": tuple(entry["objective_names"]),
            "maximize": tuple(entry["maximize"]),
            "_variables": Variables.from_json(entry["variables"]),
            "_constraint_names": tuple(entry.get("constraint_names", ())),
        }
        history = log = earlier = None
        if f"{index}.history.f" in arrays:
            ends = np.cumsum(arrays[f"{index}.history.sizes"])[:-1]
            fronts = np.split(arrays[f"{index}.history.f"], ends)
            history = History(arrays[f"{index}.history.evaluations"], fronts)
        if "log" in entry:
            points = _get_points(arrays, f"{index}.log.", entry["log"]["aux"])
            seconds = arrays[f"{index}.log.seconds"]
            log = Log(**points, **names, errors=entry["log"]["errors"], seconds=seconds)
        if "earlier" in entry:
            points = _get_points(arrays, f"{index}.earlier.", entry["earlier"]["aux"])
            variables = Variables.from_json(entry["earlier"]["variables"])
            fields: dict[str, Any] = points | names | {"_variables": variables}
            earlier = Evaluated(**fields)
        yield {
            **{name: entry[name] for name in _PLAIN_FIELDS},
            **_get_points(arrays, f"{index}.", entry.get("aux")),
            **names,
            "stopped_by": Status(entry["stopped_by"]),
            **{name: entry[name] for name in _LATER_FIELDS if name in entry},
            "f_error": arrays.get(f"{index}.f_error"),
            "history": history,
            "log": log,
            "_earlier": earlier,
        }
