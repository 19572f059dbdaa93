"""What can be known without a GPU: the programs that one would be given."""

import re

import jax
import pytest
from jax.sharding import AbstractMesh

import jaxmode
from jaxmode import problems
from jaxmode.drivers import planning, scan

# One of each family, and between them every kind of kernel.
FAMILIES = [
    "OKA2",
    "SYMPART",
    "S_ZDT4",
    "R_DTLZ2_M5",
    "ZDT3",
    "DTLZ6",
    "WFG9",
    "TNK",
    "SPEED_REDUCER",
]
MESH = AbstractMesh((2,), ("seeds",))


def lower(name, algorithm, dtype="float32", platforms=("cuda", "tpu"), x64=None):
    job = planning.plan(problems.get(name), algorithm, 10**6, 4, None, {"dtype": dtype})
    with jax.enable_x64(x64 or dtype == "float64"):
        jitted, shapes = scan.sweep_program(job, MESH, 4, scan.state_shapes(job))
        return jax.export.export(jitted, platforms=platforms)(*shapes).mlir_module()


def assert_fit_for_accelerators(text):
    assert "callback" not in text and "jaxmode-selection" not in text
    assert not re.search(r"all_reduce|all_gather|all_to_all|collective_|reduce_scatter", text)
    for line in text.splitlines():
        assert "stablehlo.dot_general" not in line or "HIGHEST" in line


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("make", [jaxmode.mode_de, jaxmode.adaptive])
def test_the_float32_sweep_lowers_cleanly_for_cuda_and_tpu(name, make):
    text = lower(name, make())
    assert_fit_for_accelerators(text)
    assert not re.search(r"[<x]f64>", text)
    assert "stablehlo.dot_general" in text or not name.startswith("R_")


@pytest.mark.parametrize("make", ["mode", "surrogate", "nsga2", "nsga3", "gde3", "moead"])
def test_the_other_algorithms_lower_cleanly_too(make):
    text = lower("SPEED_REDUCER", getattr(jaxmode, make)())
    assert_fit_for_accelerators(text)
    assert not re.search(r"[<x]f64>", text)


def test_the_sweep_with_gradients_lowers_cleanly_too():
    text = lower("SPEED_REDUCER", jaxmode.adaptive(gradients=True))
    assert_fit_for_accelerators(text)
    assert not re.search(r"[<x]f64>", text)


@pytest.mark.parametrize("name", ["S_ZDT4", "WFG9"])
@pytest.mark.parametrize("make", [jaxmode.mode_de, jaxmode.adaptive])
def test_float32_arrays_are_not_widened_where_float64_is_allowed(name, make):
    assert "xf64>" not in lower(name, make(), x64=True)


@pytest.mark.parametrize("make", [jaxmode.mode_de, jaxmode.adaptive])
def test_the_float64_sweep_of_a_large_population_lowers_too(make):
    text = lower("R_ZDT4", make(population=1000), "float64", ["cuda"])
    assert_fit_for_accelerators(text)
    assert re.search(r"[<x]f64>", text)


def test_the_donor_switch_is_a_real_conditional_in_a_sweep():
    def conditionals(algorithm):
        text = lower("ZDT1", algorithm, platforms=["cuda"])
        # A choice of platform is a `case` too, but not on a boolean.
        return len(re.findall(r"\(tensor<i1>\) -> tensor<i32>.*\n.*stablehlo.case", text))

    assert conditionals(jaxmode.mode_de()) == conditionals(jaxmode.mode()) + 1
