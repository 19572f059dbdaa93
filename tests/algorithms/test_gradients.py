import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmode
from jaxmode.drivers import planning
from tests.support import LOWER, UPPER, assert_same_bits, curve, hosted

DESCENDING = jaxmode.adaptive(20, 30, gradients=True)
TARGETS = np.random.default_rng(0).uniform(-1.5, 1.5, 200)
VARIABLES = {
    "x": jaxmode.Real(-1, 1, shape=200),
    "rate": jaxmode.Real(1e-6, 1, log=True),
    "place": jaxmode.Real(0, 1),
    "count": jaxmode.Integer(0, 9),
    "weights": jaxmode.Shares(3),
}


def awkward(v):
    """Its best `x` is partly on bounds, and where `place` is above 0.9 its gradient is NaN."""
    excess = ((v["x"] - TARGETS) ** 2 - (np.clip(TARGETS, -1, 1) - TARGETS) ** 2)[1:].mean()
    excess += (jnp.log10(v["rate"]) + 4) ** 2 / 30 + (v["count"] - 7) ** 2 / 100
    excess += ((v["weights"] - np.array([0.5, 0.3, 0.2])) ** 2).sum() + (v["x"][0] - 1) ** 2 / 10
    excess += 0 * jnp.where(v["place"] < 0.9, jnp.sqrt(0.9 - v["place"]), 0)
    return v["place"] + excess, -((1 - v["place"]) ** 2 + excess)


def test_it_solves_a_large_mixed_problem_within_its_limits_and_resumes(tmp_path):
    problem = jaxmode.Problem(
        awkward, variables=VARIABLES, constraints=lambda v: v["x"][0] - 0.5, maximize=[False, True]
    )
    result = jaxmode.minimize(problem, DESCENDING, 20_000)
    found = result.candidates
    assert result.evaluations == 20_000 and np.ptp(found["place"]) > 0.8
    assert (np.abs(found["x"]) <= 1).all() and (found["x"][:, 0] <= 0.5).all()
    assert np.allclose(found["weights"].sum(1), 1) and np.median(found["count"]) == 7
    # The constraint alone costs 0.025. Two seeds in five end up to 0.015 further off.
    runs = [result, *(jaxmode.minimize(problem, DESCENDING, 20_000, seed) for seed in range(1, 5))]
    excesses = [np.median(run.f[:, 0] - run.candidates["place"]) for run in runs]
    assert min(excesses) < 0.027 and np.median(excesses) < 0.04
    for budget in (1_140, 20_000):
        resumed = jaxmode.minimize(problem, DESCENDING, budget, checkpoint=tmp_path / "run")
    assert_same_bits(resumed, result)
    with pytest.raises(ValueError, match="gradients"):
        jaxmode.minimize(problem, jaxmode.adaptive(20, 30), 30_000, checkpoint=tmp_path / "run")


def test_every_value_and_every_gradient_is_paid_for():
    spent = []

    @jax.custom_vjp
    def counted(x):
        jax.debug.callback(lambda _: spent.append(20), x)
        return x

    def backward(_, slope):
        jax.debug.callback(lambda _: spent.append(40), slope)
        return (slope,)

    counted.defvjp(lambda x: (counted(x), None), backward)
    problem = jaxmode.Problem(
        lambda x: jnp.stack(curve(counted(x).T), 1), LOWER, UPPER, vectorized=True
    )
    state, level = jaxmode.init(problem, DESCENDING, jax.random.key(0)), 0
    for _ in range(150):
        state = jaxmode.step(problem, DESCENDING, state)
        jax.block_until_ready(state), jax.effects_barrier()
        assert sum(spent) <= state.evaluations
        level += sum(spent) == int(state.evaluations)
    assert spent.count(40) > 4 and level > 20


def test_a_changed_custom_derivative_is_another_problem():
    def planned(factor):
        straight = jax.custom_jvp(lambda x: x)
        straight.defjvp(lambda x, dx: (x[0], factor * dx[0]))
        problem = jaxmode.Problem(lambda x: curve(straight(x)), LOWER, UPPER)
        return planning.plan(problem, DESCENDING, 100, 1, None, {}).evaluator.calls

    assert planned(1.0) == planned(1.0) != planned(-1.0)


def looping(x):
    return curve(jax.lax.while_loop(lambda x: x.sum() > 1, lambda x: x / 2, x))


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (hosted(), {}, "not traceable"),
        (jaxmode.Problem(looping, LOWER, UPPER), {}, "jax.grad"),
        (jaxmode.Problem(curve, LOWER, UPPER, lambda x: -x[0], screen=True), {}, "screen"),
        (jaxmode.Problem(curve, LOWER, UPPER), {"log": True}, "log=True"),
        (jaxmode.Problem(curve, LOWER, UPPER), {"workers": 2}, "workers"),
    ],
)
def test_what_has_no_gradients_is_refused(problem, options, cause):
    with pytest.raises(ValueError, match=f"gradients=True.*{cause}"):
        jaxmode.minimize(problem, DESCENDING, 100, **options)
    if not options:
        with pytest.raises(ValueError, match=f"gradients=True.*{cause}"):
            jaxmode.init(problem, DESCENDING, jax.random.key(0))


def test_ask_and_a_wrong_switch_are_refused():
    problem = jaxmode.Problem(None, LOWER, UPPER)
    state = jaxmode.init(problem, DESCENDING, jax.random.key(0))
    with pytest.raises(ValueError, match="use step"):
        jaxmode.ask(problem, DESCENDING, state)
    with pytest.raises(ValueError, match="True or False"):
        jaxmode.adaptive(gradients="yes")
