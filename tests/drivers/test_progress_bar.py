import io
import sys
import time

import jax
import pytest

import jaxmode
from jaxmode.drivers.progress import noting_compilation, progress_bar
from tests.support import case, small


def test_progress_shows_in_a_terminal_and_a_notebook_but_not_in_a_pipe(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})
    notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})
    for kind, progress, shown in [
        *[(terminal, None, True), (notebook, None, True), (io.StringIO, None, False)],
        *[(terminal, False, False), (io.StringIO, True, True)],
    ]:
        monkeypatch.setattr(sys, "stderr", stream := kind())
        jaxmode.minimize(case(), small(), 100, progress=progress)
        assert "100%" in stream.getvalue() if shown else not stream.getvalue()


def test_a_run_says_that_it_compiles_and_stops_saying_so(capsys):
    jaxmode.minimize(case(), jaxmode.mode(population=7, archive=9), 70, progress=True)
    *lines, last = capsys.readouterr().err.split("\r")
    assert any("compiling" in line for line in lines)
    assert "100%" in last and "compiling" not in last


def test_the_estimate_leaves_compilation_out(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr("tqdm.std.time", time.time)

    def slow_to_trace(x):
        now[0] += 50
        return x

    with progress_bar(True, "", 100, 0) as bar, noting_compilation(bar):
        jax.jit(lambda x: jax.jit(slow_to_trace)(x)).lower(1.0)
        now[0] += 1
        bar.update(10)
        assert bar.format_dict["rate"] == pytest.approx(10)
