"""Without the library, everything works on the plain forms."""

import shutil

import pytest

from jaxmode.kernels import library, loading
from tests.support import ROOT, finish, start_python

PROGRAM = """
import warnings, jax, jaxmode, numpy as np
from jaxmode.kernels import loading
jax.config.update("jax_num_cpu_devices", 2)  # Importing has not started JAX.
warnings.simplefilter("always")
for size in (3, 4):
    print(jax.jit(jaxmode.operators.highest)(np.arange(size), np.ones(size, bool), 1).argmax())
print(loading.description())
"""


@pytest.fixture
def kernels(tmp_path, instruction_sets):
    """The folder of the kernels, in a copy of the package."""
    shutil.copytree(ROOT / "jaxmode", tmp_path / "jaxmode")
    return tmp_path / "jaxmode" / "kernels"


def run(kernels, **environment):
    return finish(start_python("-c", PROGRAM, cwd=kernels.parents[1], env=environment))


def remove(kernels):
    for path in kernels.glob("selection-*"):
        path.unlink()


def cut_short(kernels):
    for path in kernels.glob("selection-*"):
        path.write_bytes(path.read_bytes()[:40])


def change_the_source(kernels):
    (kernels / "cpp" / "area.h").write_text("")


def refuse_calls(kernels):
    # A handler that XLA registers, but whose first call fails.
    path = kernels / "loading.py"
    path.write_text(path.read_text().replace('f"jaxmode_{kernel}"', '"jaxmode_merge"'))


@pytest.mark.parametrize("damage", [remove, cut_short, change_the_source, refuse_calls])
def test_a_library_that_does_not_load_gives_one_warning(kernels, damage):
    damage(kernels)
    out, err = run(kernels)
    assert out.split() == ["2", "3", "plain"] and err.count("cannot use its C++ kernels") == 1


def test_the_plain_forms_can_be_asked_for(kernels):
    remove(kernels)
    out, err = run(kernels, JAXMODE_KERNELS="plain")
    assert out.split() == ["2", "3", "plain"] and "C++" not in err


def test_a_misspelt_choice_is_an_error():
    _, err = finish(start_python("-c", PROGRAM, env={"JAXMODE_KERNELS": "plane"}), code=1)
    assert "unknown JAXMODE_KERNELS 'plane'; choose from native, plain" in err


def test_the_fastest_instruction_set_of_this_cpu_is_in_use(instruction_sets):
    try:
        with open("/proc/cpuinfo") as file:
            flags = file.read().split()
    except FileNotFoundError:
        pytest.skip("needs Linux's list of the CPU's features")
    needs = {"avx512": {"avx512f", "avx512dq", "avx512bw", "avx512vl"}, "avx2": {"avx2"}}
    best = next((name for name in needs if needs[name] <= set(flags)), "baseline")
    assert loading.description() == f"native ({best})"


def test_a_compiler_that_fails_counts_as_none(monkeypatch):
    for command in ("false", "no-such-compiler"):
        monkeypatch.setenv("CXX", command)
        assert library.system_compiler() is None
