"""The C++ makes the plain forms' choices, and no input crashes it. See also `make sanitize`."""

import jax
import numpy as np
import pytest

import jaxmode
from jaxmode.kernels import loading, ordering
from tests.kernels.cases import KERNELS, kernel_and_arguments

pytestmark = pytest.mark.usefixtures("x64")


def assert_same(found, expected):
    for own, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_array_equal(own, other, strict=True)


def assert_both_forms_agree(kernel, arguments, instruction_sets):
    with loading.using(loading.PLAIN):
        expected = [kernel(*own) for own in arguments]
    for instruction_set in instruction_sets:
        with loading.using(instruction_set):
            for own, result in zip(arguments, expected, strict=True):
                assert_same(kernel(*own), result)


def test_every_kernel_has_cases():
    assert {name.split()[0] for name in KERNELS} == set(loading.KERNELS)


@pytest.mark.parametrize(
    ("size", "columns", "dtype"),
    [
        *[(1, 3, "float32"), (40, 1, "float64"), (40, 2, "float32"), (40, 4, "float64")],
        *[(1150, 2, "float64"), (1150, 3, "float64"), (1150, 5, "float32")],
    ],
)
@pytest.mark.parametrize("name", KERNELS)
def test_both_forms_agree(name, size, columns, dtype, instruction_sets):
    size = min(size, 150) if name == "replacements" else size  # It has one method.
    assert_both_forms_agree(*kernel_and_arguments(name, size, columns, dtype), instruction_sets)


@pytest.mark.parametrize("name", KERNELS)
def test_they_agree_where_the_plain_form_sorts_and_works_in_blocks(
    name, instruction_sets, monkeypatch
):
    monkeypatch.setattr(ordering, "FEW_POINTS", 0)
    monkeypatch.setattr(ordering, "MOST_PAIRS", 100)
    # No other test has this size, so nothing is traced for it yet.
    assert_both_forms_agree(*kernel_and_arguments(name, 47, 3, "float32"), instruction_sets)


@pytest.mark.parametrize("name", KERNELS)
def test_nested_batches_give_the_single_results(name, instruction_sets):
    kernel, arguments = kernel_and_arguments(name, 40, 4, "float64")

    def stacked(*rows):
        return np.reshape(rows, (3, len(rows) // 3, *np.shape(rows[0])))

    with loading.using(instruction_sets[-1]):
        expected = jax.tree.map(stacked, *(kernel(*own) for own in arguments))
        batch = jax.tree.map(stacked, *arguments)
        assert_same(jax.vmap(jax.vmap(kernel))(*batch), expected)


def damaged(rng, array):
    """Return an array of the same shape and dtype, with a few or all of its bytes at random."""
    raw = np.frombuffer(np.asarray(array).tobytes(), np.uint8)
    noise = rng.integers(256, size=raw.shape, dtype=np.uint8)
    raw = np.where(rng.random(raw.shape) < rng.choice([0, 0.01, 1]), noise, raw)
    array = raw.view(array.dtype).reshape(array.shape)
    return rng.permutation(array) if array.ndim and rng.random() < 0.2 else array


@pytest.mark.parametrize("shape", [(40, 2, "float32"), (1150, 3, "float64"), (1150, 5, "float32")])
@pytest.mark.parametrize("name", KERNELS)
def test_damaged_arguments_give_the_same_result_each_time(name, shape, instruction_sets):
    size = min(shape[0], 150) if name == "replacements" else shape[0]
    kernel, arguments = kernel_and_arguments(name, size, *shape[1:])
    rng = np.random.default_rng(0)
    for own in jax.tree.map(lambda array: damaged(rng, array), arguments):
        results = []
        for instruction_set in instruction_sets * 2:
            with loading.using(instruction_set):
                results.append(jax.device_get(kernel(*own)))
        for result in results[1:]:
            assert_same(result, results[0])


@pytest.mark.parametrize(("name", "objectives"), [("mode_de", 3), ("adaptive", 2), ("adaptive", 3)])
def test_a_run_goes_on_from_a_damaged_state(name, objectives, instruction_sets):
    problem = jaxmode.problems.get("DTLZ2", objectives=objectives)
    algorithm, rng = getattr(jaxmode, name)(population=20, archive=30), np.random.default_rng(0)
    with loading.using(instruction_sets[-1]):
        state = jaxmode.init(problem, algorithm, jax.random.key(0))
        for _ in range(30):
            whole = jaxmode.step(problem, algorithm, state)
            parts = jax.tree.map(lambda v: damaged(rng, v), (state.population, state.archive))
            state = state._replace(population=parts[0], archive=parts[1])
            state = jaxmode.step(problem, algorithm, state)
            assert state.evaluations == whole.evaluations
            state = whole


F, MASK, COUNT = np.zeros((4, 2)), np.ones(4, bool), np.int32(2)
PLACE = np.zeros((2, 4), np.int32)


@pytest.mark.parametrize(
    ("name", "arguments", "results", "cause"),
    [
        ("leaders", (F, MASK[:3]), [MASK], "wrong shape"),
        ("leaders", (F, MASK), [MASK[:3]], "wrong shape"),
        ("leaders", (F[:, 0], MASK), [MASK], "too few axes"),
        ("leaders", (F[:, :0], MASK), [MASK], "no objectives"),
        ("leaders", (F.astype("float16"), MASK), [MASK], "wrong dtype"),
        ("leaders", (F, MASK), [PLACE[0]], "wrong dtype"),
        ("leaders", (F,), [MASK], "argument is missing"),
        ("leaders", (np.stack([F, F]), MASK), [MASK], "batch axes"),
        ("split_fronts", (F, MASK, COUNT), [MASK], "result is missing"),
        ("merge", (F, MASK, np.tile(PLACE, 2)), [MASK, PLACE], "more slots"),
        ("store", (MASK, PLACE, F[:2], F), [MASK[:2], PLACE[:, :2], F[:2]], "wrong shape"),
        ("store", (MASK, PLACE, F[:2], F[2:]), [MASK[:2], PLACE[:, :2], F[:2]], "in place"),
        ("cut_by_area", (F, MASK, PLACE, COUNT), [MASK], "setting is missing"),
    ],
)
def test_a_wrong_call_is_an_error(name, arguments, results, cause, instruction_sets):
    shapes = [jax.ShapeDtypeStruct(result.shape, result.dtype) for result in results]
    call = jax.ffi.ffi_call(loading.load(instruction_sets[-1]).targets[name], shapes)
    with pytest.raises(jax.errors.JaxRuntimeError, match=f"{name}: .*{cause}"):
        jax.block_until_ready(call(*arguments))
