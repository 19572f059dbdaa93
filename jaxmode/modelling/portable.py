"""Users' own values as JSON, so that files hold them with nothing pickled."""

import base64
import dataclasses
import enum
import re
from collections.abc import Mapping
from typing import Any

import numpy as np


def label_of(value: Any) -> str:
    """Return text for any object, which stays the same from one process to the next."""
    if isinstance(value, enum.Enum):
        return str(value)
    name = getattr(value, "__name__", None)
    if callable(value) and isinstance(name, str):
        return name
    if isinstance(value, (set, frozenset)):
        return f"{{{', '.join(sorted(map(label_of, value)))}}}"
    if type(value).__repr__ is object.__repr__ and type(value).__str__ is object.__str__:
        return type(value).__name__
    return re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def to_json(value: Any) -> Any:
    """Encode numbers, text, None, arrays and containers of them. Other objects become labels."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {"dict": [[to_json(key), to_json(item)] for key, item in value.items()]}
    if isinstance(value, (list, tuple)):
        items = [to_json(item) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        if array.dtype.kind not in "biufcU":
            return {"objects": [to_json(item) for item in array.flat], "shape": array.shape}
        data = base64.b64encode(array.tobytes()).decode()
        return {"array": data, "dtype": array.dtype.str, "shape": array.shape}
    return label_of(value)


def from_json(stored: Any) -> Any:
    """Invert `to_json`."""
    if isinstance(stored, list):
        return [from_json(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if "dict" in stored:
        return {from_json(key): from_json(item) for key, item in stored["dict"]}
    if "tuple" in stored:
        return tuple(from_json(stored["tuple"]))
    if "objects" in stored:
        return objects(from_json(stored["objects"])).reshape(stored["shape"])
    data = bytearray(base64.b64decode(stored["array"]))
    return np.frombuffer(data, stored["dtype"]).reshape(stored["shape"])


def objects(items: Any) -> np.ndarray:
    """Return a vector of the items themselves, even if they are sequences."""
    return np.fromiter(items, object, len(items))


def with_fields_as_dicts(value: Any, tuples: bool = True) -> Any:
    """Replace each dataclass, and each named tuple if `tuples`, by a dict of its fields."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if tuples and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: with_fields_as_dicts(item, tuples) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(with_fields_as_dicts(item, tuples) for item in value)
    return value
