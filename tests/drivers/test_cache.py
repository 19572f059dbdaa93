import os
import sys
import zlib

import pytest

from jaxmode.drivers import cache
from tests.support import finish, start_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache as on Linux")

PROGRAM = """
import jax
from jaxmode.cli.runtime import configure_jax
jax.config.update("jax_compilation_cache_dir", None)
configure_jax(cache=True)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: x + 1)(1))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return cache.prepared_folder()


def test_a_compilation_that_was_cut_short_is_replaced(folder):
    finish(start_python("-c", PROGRAM))
    (entry,) = folder.glob("*-cache")
    entry.write_bytes(cut := entry.read_bytes()[:-9])
    assert finish(start_python("-W", "error::UserWarning", "-c", PROGRAM))[0] == "2\n"
    assert entry.read_bytes() != cut
    cache.prepared_folder()
    assert entry.exists()


@pytest.mark.parametrize(
    "damaged", [b"", b"noise", zlib.compress(b"code")[:-1], b"\x28\xb5\x2f\xfd"]
)
def test_damaged_entries_go_and_other_files_stay(folder, damaged):
    for name, content in {"a-cache": damaged, "b-cache": zlib.compress(b"code"), "c": b""}.items():
        (folder / name).write_bytes(content)
    cache.prepared_folder()
    assert {path.name for path in folder.iterdir()} == {"b-cache", "c", "checked"}


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    entry = zlib.compress(b"code")
    monkeypatch.setattr(cache, "MOST_BYTES", 2 * len(entry))
    for name, used in {"a": 30, "b": 10, "c": 20}.items():
        (folder / f"{name}-cache").write_bytes(entry)
        os.utime(folder / f"{name}-cache", (used, 0))
    cache.prepared_folder()
    assert sorted(path.name for path in folder.glob("*-cache")) == ["a-cache", "c-cache"]


def test_the_folder_is_private_and_nobody_elses_is_used(folder, monkeypatch):
    folder.chmod(0o777)
    assert cache.prepared_folder().stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert cache.prepared_folder() is None


def test_a_home_with_no_room_for_the_folder_means_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert cache.prepared_folder() is None
