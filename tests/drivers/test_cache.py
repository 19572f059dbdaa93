import os
import sys
import threading
import zlib

import jax
import numpy as np
import pytest

from jaxmode.drivers import cache, traces
from tests.support import finish, start_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache as on Linux")

PROGRAM = """
import sys, jax, jaxmode
jax.config.update("jax_compilation_cache_dir", None)
jaxmode.drivers.cache.LEAST_SECONDS = 0  # What is kept must not depend on the clock.
seen = []
tell = jaxmode.generation.select
jaxmode.generation.select = lambda *a, **k: seen.append("traced") or tell(*a, **k)
jax.monitoring.register_event_listener(lambda event, **_: seen.append(event.split("/")[-1]))
problem = jaxmode.Problem(lambda x: (x[0], float(sys.argv[1]) - x[0] + x[1]), [0, 0], 1)
result = jaxmode.minimize(problem, jaxmode.mode(population=8), 80)
assert jax.config.jax_compilation_cache_dir is None
print("traced" in seen, seen.count("cache_hits") >= 2, result.f.sum(1).min().hex())
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "_OFF", threading.Event())
    return cache.folder()


def process(constant, **environment):
    return start_python("-W", "error::UserWarning", "-c", PROGRAM, constant, env=environment)


def outcome(started):
    traced, found, least = finish(started)[0].split()
    return traced == "True", found == "True", float.fromhex(least)


def test_later_processes_reuse_the_algorithm_but_no_function_and_outlive_damage(folder):
    traced, found, least = outcome(process(1))
    assert traced and not found and 1 <= least < 2
    same, changed = process(1), process(5)
    assert outcome(same) == (False, True, least)
    assert outcome(changed) == (False, True, pytest.approx(least + 4, abs=0.3))
    cut = {entry: entry.read_bytes()[:-9] for entry in folder.glob("*-cache")}
    for entry, content in cut.items():
        entry.write_bytes(content)
    assert outcome(process(1)) == (True, False, least)
    assert not any(entry.exists() and entry.read_bytes() == cut[entry] for entry in cut)


def test_it_can_be_switched_off(tmp_path):
    outcome(process(1, XDG_CACHE_HOME=str(tmp_path), JAX_ENABLE_COMPILATION_CACHE="false"))
    assert not list(tmp_path.iterdir())


def test_a_trace_serves_only_the_same_code_settings_and_shapes(folder, monkeypatch):
    def added(number, identity="sum", dtype=np.float32):
        shapes = [jax.ShapeDtypeStruct((), dtype)]
        return traces.traced_once(lambda x: x + number, shapes, identity)(dtype(0))

    assert added(1) == added(2) == 1
    assert added(3, "other") == 3 and added(4, dtype=np.int32) == 4
    with jax.default_matmul_precision("bfloat16"):
        assert added(5) == 5
    monkeypatch.setattr(traces, "_SOURCES", "upgraded")
    assert added(6) == 6


@pytest.mark.parametrize(
    "damaged", [b"", b"noise", zlib.compress(b"code")[:-1], b"\x28\xb5\x2f\xfd"]
)
def test_damaged_entries_go_and_other_files_stay(folder, damaged):
    for name, content in {"a-cache": damaged, "b-cache": zlib.compress(b"code"), "c": b""}.items():
        (folder / name).write_bytes(content)
    with cache.keeping():
        assert {path.name for path in folder.iterdir()} == {"b-cache", "c"}


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ENTRIES"])
def test_the_entries_used_longest_ago_make_room(limit, folder, monkeypatch):
    entry = zlib.compress(b"code")
    monkeypatch.setattr(cache, limit, 2 * len(entry) if limit == "MOST_BYTES" else 2)
    for name, used in {"a": 30, "b": 10, "c": 20}.items():
        (folder / f"{name}-cache").write_bytes(entry)
        os.utime(folder / f"{name}-cache", (used, 0))
    with cache.keeping():
        assert sorted(path.name for path in folder.glob("*-cache")) == ["a-cache", "c-cache"]


def test_the_folder_is_private_and_nobody_elses_is_used(folder, monkeypatch):
    folder.parent.chmod(0o777)
    assert cache.folder().parent.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert cache.folder() is None


def test_a_home_with_no_room_for_the_folder_means_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert cache.folder() is None
