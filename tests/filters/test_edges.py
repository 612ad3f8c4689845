"""Degenerate observations, stiff decay, refused models and wrong shapes."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import Forger, LinearDynamics, LinearObservation, LinearTransition
from tests.filters.cases import CASES, Case, textbook_filter

KALMAN = cfjax.KalmanFilter()


def scalar_model(dynamics, prior_sd=1.0, noise=1.0):
    return cfjax.Model(dynamics, LinearObservation([[1.0]], noise), cfjax.Gaussian([0.0], prior_sd))


class Decay(cfjax.AbstractDynamics):
    rate: jax.Array

    def drift(self, t, x, u):
        return self.rate * (3 - x)

    def diffusion(self, t, x, u):
        return 2.0

    def decay_rates(self, t, u):
        return self.rate[None]


class Forced(cfjax.AbstractDynamics):
    def drift(self, t, x, u):
        return jnp.cos(t) - x

    def diffusion(self, t, x, u):
        return 0.0


@pytest.mark.parametrize("method", [KALMAN, cfjax.CubatureFilter()])
def test_an_exact_observation_may_repeat_but_not_change(method):
    model = scalar_model(LinearTransition([[1.0]], 0.0), noise=0.0)
    agreeing = cfjax.filter(method, model, cfjax.Data([0, 1, 2], [0.7, 0.7, 0.7]))
    assert_allclose(agreeing.log_likelihood, scipy.stats.norm.logpdf(0.7))
    changing = cfjax.filter(method, model, cfjax.Data([0, 1, 2], [0.7, 0.7, 0.8]))
    assert changing.result == cfjax.RESULTS.impossible_observation


@pytest.mark.parametrize("method", [KALMAN, cfjax.LevelSetFilter(cfjax.Integrator(step=1.0))])
@pytest.mark.parametrize("rate", [0.3, 5.0, 1000.0])
def test_a_decay_of_any_speed_reaches_its_stationary_law(method, rate):
    model = scalar_model(Decay(jnp.asarray(rate)), prior_sd=0.0)
    state = method.predict(model, method.init(model), 200.0)
    assert_allclose(state.estimate.mean, [3.0], rtol=1e-6)
    assert_allclose(state.estimate.covariance, [[4 / (2 * rate)]], rtol=1e-6)


@pytest.mark.parametrize(
    "integrator",
    [
        cfjax.Integrator(0.01, diffrax.Heun()),
        cfjax.Integrator(0.01, diffrax.Tsit5()),
        cfjax.Integrator(0.01, diffrax.Tsit5(), diffrax.PIDController(rtol=1e-8, atol=1e-8)),
        cfjax.Integrator(0.01, max_steps=220),
    ],
    ids=["heun", "tsit5", "adaptive", "fixed count"],
)
def test_the_solver_can_be_swapped(integrator):
    case = CASES["level-set-unrolled"]
    solution = cfjax.filter(cfjax.LevelSetFilter(integrator), case.model(), case.data())
    assert_allclose(
        solution.filtered.mean, textbook_filter(case.model(), case.data())[0], atol=5e-4
    )


@pytest.mark.parametrize("size", [1, 12])
def test_the_level_set_filter_takes_any_dimension(size):
    case = Case(cfjax.LevelSetFilter(cfjax.Integrator(0.002)), LinearDynamics, size)
    solution = cfjax.filter(case.method, case.model(), case.data())
    expected = textbook_filter(case.model(), case.data())[1]
    assert_allclose(solution.filtered.covariance, expected, atol=1e-4)


def test_a_drift_may_depend_on_time():
    method, model = cfjax.LevelSetFilter(cfjax.Integrator(0.01)), scalar_model(Forced())
    mean = method.predict(model, method.init(model), 2.0).estimate.mean
    assert_allclose(mean, (np.cos(2) + np.sin(2) - np.exp(-2)) / 2, atol=1e-5)


def test_inputs_may_each_have_their_own_grid():
    class Sum(cfjax.AbstractDynamics):
        def drift(self, t, x, u):
            return (u["a"] + u["b"])[None]

        def diffusion(self, t, x, u):
            return 0.0

    inputs = {
        "a": cfjax.Signal([0, 0.3, 0.3, 1], [1, 9, 2, 0]),
        "b": cfjax.Signal([0.5, 0.9], [3, 5]),
    }
    model = scalar_model(Sum())
    mean = KALMAN.predict(model, KALMAN.init(model), 2.0, inputs).estimate.mean
    assert_allclose(mean, 0.3 * 1 + 0.7 * 2 + 0.9 * 3 + 1.1 * 5)


@pytest.mark.parametrize(
    ("integrator", "start", "code"),
    [
        (cfjax.Integrator(0.1, max_steps=5), 0.0, "max_steps_reached"),
        (cfjax.Integrator(0.1), 1e16, "step_too_small"),
    ],
)
def test_an_interval_that_cannot_be_crossed_is_reported(integrator, start, code):
    method, model = cfjax.LevelSetFilter(integrator), scalar_model(Forced())
    state = method.predict(model, method.init(model, start), start + 4)
    assert state.result == getattr(cfjax.RESULTS, code)


def test_discrete_time_needs_whole_steps():
    model = scalar_model(LinearTransition([[1.0]], 1.0))
    assert KALMAN.predict(model, KALMAN.init(model), 1.5).result == cfjax.RESULTS.invalid_times


def test_the_kalman_filter_refuses_what_it_cannot_solve_exactly():
    nonlinear = cfjax.Model(
        Forger(), LinearObservation([[1, 0, 0]], 1), cfjax.Gaussian([1, 0, 0], 1)
    )
    with pytest.raises(TypeError, match="needs a linear drift"):
        cfjax.filter(KALMAN, nonlinear, cfjax.Data([1], [0], cfjax.Signal([0], [0.0])))
    with pytest.raises(TypeError, match="depends on t"):
        cfjax.filter(KALMAN, scalar_model(Forced()), cfjax.Data([1], [0]))


def test_wrong_shapes_are_named():
    model = scalar_model(LinearTransition([[1.0]], 1.0))
    with pytest.raises(ValueError, match="observed value has shape"):
        cfjax.filter(KALMAN, model, cfjax.Data([0], [[1.0, 2.0]]))
    with pytest.raises(ValueError, match="one row of values for each time"):
        cfjax.Data([0, 1], [1.0])
    with pytest.raises(ValueError, match="nearby origin"):
        cfjax.Data(1_600_000_000 + np.arange(200), np.ones(200, np.float32))
    with pytest.raises(TypeError, match="Signal"):
        cfjax.Data([0], [1.0], inputs=np.ones(1))


@pytest.mark.parametrize("name", ["kalman-continuous", "kalman-discrete"])
def test_simulated_series_give_standard_normal_innovations(name):
    case = CASES[name]
    model, inputs = case.model(), case.data().inputs
    drawn = cfjax.simulate(
        model, np.arange(3000), inputs, key=jax.random.key(0), integrator=cfjax.Integrator(0.1)
    )
    solution = cfjax.filter(KALMAN, model, drawn.data)
    assert drawn.result == cfjax.RESULTS.successful
    assert_allclose(np.cov(solution.info.whitened.T), np.eye(2), atol=0.08)
    assert np.mean(cfjax.nis(solution)) == pytest.approx(2, rel=0.06)
    assert np.mean(cfjax.nees(solution.filtered, drawn.states)) == pytest.approx(3, rel=0.06)
    assert_allclose(cfjax.coverage(solution.filtered, drawn.states), 0.95, atol=0.02)
    assert_allclose(cfjax.coverage(solution.info.expected, drawn.data.values, 0.5), 0.5, atol=0.03)


def test_the_smoother_follows_an_angle_through_its_wraps_and_gaps():
    class Bearing(cfjax.AbstractObservation):
        def mean(self, t, x, u):
            return cfjax.wrap(x[:1])

        def noise(self, t, x, u):
            return 0.1

        def residual(self, y, y_hat):
            return cfjax.wrap(y - y_hat)

    spinning, prior = LinearDynamics([[0, 1], [0, 0]], [0.02, 0.02]), cfjax.Gaussian([3, 1], 0.1)
    plain = cfjax.Model(spinning, LinearObservation([[1, 0]], 0.1), prior)
    times = np.arange(40) / 2
    angles = 3 + 1.1 * times + np.random.default_rng(0).normal(0, 0.1, 40)
    angles[12:18] = np.nan
    method, wrapped = (
        cfjax.LevelSetFilter(cfjax.Integrator(0.01)),
        cfjax.Data(times, cfjax.wrap(angles)),
    )
    found = cfjax.smooth(method, cfjax.Model(spinning, Bearing(), prior), wrapped).smoothed
    expected = cfjax.smooth(KALMAN, plain, cfjax.Data(times, angles)).smoothed
    assert_allclose(found.mean, expected.mean, atol=1e-5)
    assert_allclose(found.sd, expected.sd, atol=1e-5)


def test_the_gradient_of_a_nonlinear_model_equals_finite_differences():
    class Oscillator(cfjax.AbstractDynamics):
        damping: jax.Array
        noise_sd: jax.Array

        def drift(self, t, x, u):
            return jnp.stack([x[1], self.damping * (1 - x[0] ** 2) * x[1] - x[0]])

        def diffusion(self, t, x, u):
            return jnp.stack([0.0, self.noise_sd])

    @jax.jit
    @jax.value_and_grad
    def likelihood(numbers):
        prior = cfjax.Gaussian(jnp.stack([numbers[2], 0.0]), 0.3)
        model = cfjax.Model(Oscillator(*numbers[:2]), LinearObservation([[1, 0]], 0.2), prior)
        data = cfjax.Data([0.7, 1.1, 3.0], [0.9, np.nan, -1.4], start=0.0)
        return cfjax.filter(
            cfjax.LevelSetFilter(cfjax.Integrator(0.05)), model, data
        ).log_likelihood

    at = np.array([0.8, 0.3, 1.0])
    expected = [(likelihood(at + h)[0] - likelihood(at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(likelihood(at)[1], expected, rtol=1e-6)
