"""Whatever device, mesh or kind of key the caller has chosen."""

import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode.drivers import devices, planning, resources, scan
from jaxmode.kernels import random_bits
from tests.support import assert_same_bits, case, finish, small, start_python


def test_a_sweep_keeps_to_the_default_device(x64):
    job = planning.plan(case(), small(), 100, 2, None, {})
    with jax.default_device(jax.devices()[1]):
        assert scan.ScanDriver(job, None).mesh.devices.tolist() == jax.devices()[1:]


def test_a_mesh_of_the_callers_changes_nothing():
    with jax.set_mesh(jax.make_mesh((2,), ("own",))):
        result = jaxmode.minimize(case(), small(), 100)
    assert_same_bits(result, jaxmode.minimize(case(), small(), 100))


def test_accelerators_that_cannot_do_or_tell_something(monkeypatch):
    silent = SimpleNamespace(platform="tpu", memory_stats=lambda: None)
    monkeypatch.setattr(devices, "local_devices", lambda: [silent])
    assert resources.device_bytes() == resources.SMALL_DEVICE_BYTES
    with pytest.raises(ValueError, match='dtype="float32"'):
        jaxmode.minimize(case(), small(), 100)


def test_a_key_of_one_word_gives_a_whole_stream():
    keys = jax.random.split(jax.random.key(0, impl="philox2x32"), 100)
    streams = jax.vmap(random_bits.stream_of)(keys)
    assert streams.shape == (100, 2) and len(np.unique(streams)) == 200


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory maps")
def test_many_compilations_do_not_use_up_the_memory_maps(tmp_path):
    program = f"""
import jaxmode
from jaxmode.drivers import resources
from tests.support import case
def maps_after(population):
    jaxmode.minimize(case(), jaxmode.mode(population=population), population)
    return len(resources._MAPS.read_text().splitlines())
first, second = maps_after(5), maps_after(6)
resources._MOST_MAPS = resources.Path({str(tmp_path / "limit")!r})
resources._MOST_MAPS.write_text(str(second))
third = maps_after(7)
assert first + 30 < second > third + 30, (first, second, third)
"""
    finish(start_python("-c", program))
