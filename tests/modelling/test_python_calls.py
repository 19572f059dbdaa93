"""Reading what a Python function returns."""

import itertools

import numpy as np
import pytest

import jaxmode
from jaxmode.modelling import python_calls
from jaxmode.modelling.outputs import Labels, OutputError

NUMBERS = [0.1, -0.0, np.float64(2.5), np.float32(0.1), 3, True, np.nan, np.inf, -np.inf, None]
PAIRS = list(itertools.product(NUMBERS, repeat=2))
FLOATS = [pair for pair in PAIRS if None not in pair]
RETURNED = [
    *NUMBERS,
    *PAIRS,
    *map(list, PAIRS),
    *([number] for number in NUMBERS),
    *(np.array(pair, dtype) for pair in FLOATS for dtype in (np.float32, np.float64)),
    *(np.ones(shape) for shape in [(), (0,), (1,), (3,), (1, 2), (2, 1)]),
    *((), (1.0, 2.0, 3.0), {"a": 1.0, "b": 2.0}, np.arange(2), "12"),
]


def outcome(first, value, dtype, part, shortcut):
    problem = jaxmode.Problem(len, [0], [1], constraints=len, traceable=False)
    definition, x = problem.definition, np.zeros((1, 1), dtype)
    reader = python_calls.Reader(
        python_calls.Caller(definition.functions, definition.variables, None, 0.0), Labels()
    )

    def read(reply):
        return (shortcut and reader.read_floats(x, reply)) or reader.read(x, reply)[0]

    replies = ({"objective": first, "constraints": first} | own for own in ({}, {part: value}))
    try:
        found = [read(python_calls.Reply(parts, None, 0.0)) for parts in replies]
    except OutputError as error:
        return str(error)
    return [table.tobytes() for table in reader.values(python_calls.as_columns(found), dtype)[:3]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("part", ["objective", "constraints"])
@pytest.mark.parametrize("first", [1.0, (1.0, 2.0), {"b": 1.0, "a": 2.0}], ids=str)
def test_the_shortcut_for_floats_reads_and_refuses_alike(first, part, dtype):
    for value in RETURNED:
        short, long = (outcome(first, value, dtype, part, way) for way in (True, False))
        assert short == long, value
