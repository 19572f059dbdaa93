"""Problems and helpers that several test files share, so that they share compilations too."""

import os
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxmode

ROOT = Path(__file__).resolve().parents[1]
LOWER, UPPER = [0.0, 0.0, 0.0], [1.0, 1.0, 1.0]


def curve(x):
    """A front from (0, 1) to (1, 0), reached where the later variables are 0.5."""
    excess = (x[1] - 0.5) ** 2 + (x[2] - 0.5) ** 2
    return x[0] + excess, (1 - x[0]) ** 2 + excess


def excess(x):
    return ((x[:, 1:] - 0.5) ** 2).sum(1)


def _spoiled(value):
    return lambda x, f: jnp.where(x[0] < 0.5, f.at[1].set(value), f)


CASES = {
    "plain": lambda x, f: f,
    "nan on half": _spoiled(jnp.nan),
    "inf on half": _spoiled(jnp.inf),
    "-inf on half": _spoiled(-jnp.inf),
    "nan everywhere": lambda x, f: f * jnp.nan,
    "scaled": lambda x, f: f * jnp.array([2.0**-30, 2.0**30], f.dtype),
    "huge": lambda x, f: f * 2.0 ** (np.finfo(f.dtype).maxexp - 28),
    "one point": lambda x, f: jnp.ones_like(f),
    "two points": lambda x, f: jnp.where(x[0] < 0.5, jnp.array([0.0, 1]), jnp.array([1.0, 0])),
}


def _switched(x, index):
    branches = [
        lambda x, f, change=change: change(x, f).astype(f.dtype) for change in CASES.values()
    ]
    return lax.switch(index, branches, x, jnp.stack(curve(x)))


def case(name="plain", lower=LOWER, upper=UPPER):
    """Return a variant of `curve`. The variant is data, so all of them compile once."""
    return jaxmode.Problem(_switched, lower, upper, data=np.int32(list(CASES).index(name)))


def hosted(function=curve, **options):
    return jaxmode.Problem(function, LOWER, UPPER, traceable=False, **options)


def small():
    return jaxmode.mode_de(population=20, archive=30)


def assert_same_bits(one, other):
    assert one.evaluations == other.evaluations
    for name in "xfg":
        assert getattr(one, name).tobytes() == getattr(other, name).tobytes(), name


def start_python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **options)


def finish(process, code=0):
    with process:
        try:
            out, err = process.communicate(timeout=400)
        finally:
            process.kill()
    assert code is None or process.returncode == code, err
    return out, err


def wait_for(condition, process):
    deadline = time.monotonic() + 400
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
