"""Every driver of every filter, in both modes of differentiation."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearTransition
from tests.filters.cases import CASES, LEARNING_CASES, RANDOM_CASES, Case, textbook_filter

STEADY = Case(cfjax.SteadyStateFilter(), LinearTransition)
EVERY = CASES | LEARNING_CASES | RANDOM_CASES | {"steady-state": STEADY}
# These take no way that another case does not, and each costs a long compilation.
for repeat in ["kalman-discrete", "level-set-unrolled", "unscented-discrete", "extended-discrete"]:
    del EVERY[repeat]
del EVERY["ensemble-continuous"], EVERY["particle-continuous"]


def everything(method, model, data):
    """One number from each driver."""
    smooths = not isinstance(method, cfjax.DualFilter | cfjax.JointFilter)
    solution = (cfjax.smooth if smooths else cfjax.filter)(method, model, data)
    ahead = cfjax.forecast(method, model, solution.final, data.times[-1:] + 2, data.inputs)
    parts = [solution.log_likelihood, ahead.states.mean, ahead.observations.sd]
    if smooths:
        parts += [solution.smoothed.mean, solution.smoothed.sd]
    return sum(jnp.sum(jnp.sin(part)) for part in parts)


def along_a_line(function, model):
    flat, unflatten = ravel_pytree(model)
    direction = np.random.default_rng(0).normal(size=len(flat))
    return lambda h: function(unflatten(flat + h * direction))


@pytest.mark.parametrize("name", [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in EVERY])
def test_every_driver_has_both_modes(name):
    case = EVERY[name]
    data = case.data()
    data = cfjax.Data(data.times[:3], data.values[:3], data.inputs, data.start)
    line = along_a_line(lambda model: everything(case.method, model, data), case.model())
    forward, reverse = jax.jit(lambda h: jax.jvp(line, (h,), (1.0,))), jax.jit(jax.grad(line))
    slope = float(forward(0.0)[1])
    if not name.startswith("particle"):  # whose gradient is right only on average
        assert (forward(1e-6)[0] - forward(-1e-6)[0]) / 2e-6 == pytest.approx(slope, rel=1e-4)
    if name in RANDOM_CASES or name in ("kalman-continuous", "level-set"):
        assert reverse(0.0) == pytest.approx(slope, rel=1e-7)
    else:  # other tests hold the values of their gradients
        assert "stablehlo.while" in reverse.lower(0.0).as_text()


@pytest.mark.xdist_group("derivatives")
def test_reverse_over_reverse_gives_the_curvature():
    case = CASES["kalman-discrete"]
    model, data = case.model(), case.data()
    line = along_a_line(lambda m: cfjax.filter(case.method, m, data).log_likelihood, model)
    exact = along_a_line(lambda m: textbook_filter(m, data)[2], model)
    expected = float(exact(1e-4) - 2 * exact(0.0) + exact(-1e-4)) / 1e-8
    assert jax.jit(jax.jacrev(jax.grad(line)))(0.0) == pytest.approx(expected, rel=1e-3)


@pytest.mark.xdist_group("derivatives")
@pytest.mark.usefixtures("numpy_broadcasting")
def test_a_gauss_newton_solver_works():
    case = CASES["kalman-discrete"]
    model, data = case.model(), case.data()

    def means(start):
        moved = cfjax.Model(model.dynamics, model.observation, cfjax.Gaussian(start, 0.1))
        return cfjax.filter(case.method, moved, data).filtered.mean

    target, solver = means(jnp.arange(3.0)), optimistix.GaussNewton(1e-9, 1e-9)
    found = optimistix.least_squares(lambda x, _: means(x) - target, solver, jnp.zeros(3))
    assert_allclose(found.value, np.arange(3), atol=1e-6)
