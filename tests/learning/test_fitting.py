import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.stats
from blackjax.util import run_inference_algorithm
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition

pytestmark = pytest.mark.xdist_group("fitting")
KALMAN = cfjax.KalmanFilter()
SAMPLE = np.random.default_rng(0).normal(3, 2, 200)
NORMAL = {"mean": jnp.array(0.0), "sd": jnp.array(1.0)}
BOTH = {"mean": cfjax.Real(), "sd": cfjax.Positive()}


def normal_loss(model, sample):
    return -jax.scipy.stats.norm.logpdf(sample, model["mean"], model["sd"]).sum()


def autoregression(rate, noise, level=0.0):
    observation = LinearObservation([[1.0]], 0.5, [[level]])
    return cfjax.Model(LinearTransition([[rate]], noise), observation, cfjax.Gaussian([0.0], 1.0))


def draw(model, length, seed):
    ones = cfjax.Signal([0.0], [1.0])
    return cfjax.simulate(model, np.arange(length), ones, key=jax.random.key(seed)).data


def test_each_objective_compiles_under_plain_jit_with_its_own_data():
    for sample in SAMPLE, SAMPLE + 1, SAMPLE + 2:
        objective = cfjax.Objective(normal_loss, NORMAL, sample, BOTH)
        compiled = jax.jit(objective.logdensity)
        assert_allclose(compiled(objective.position), scipy.stats.norm.logpdf(sample).sum())


@pytest.mark.parametrize(
    "optimiser", [None, optax.adam(0.1), optax.lbfgs()], ids=["default", "adam", "lbfgs"]
)
def test_reaches_the_closed_form_estimates_and_errors(optimiser):
    found = cfjax.fit(normal_loss, NORMAL, SAMPLE, BOTH, optimiser=optimiser, max_steps=2000)
    assert found.converged and found.history.shape[0] < 2000
    assert_allclose(
        [found.model["mean"], found.model["sd"]], [SAMPLE.mean(), SAMPLE.std()], atol=0.02
    )
    errors = [found.standard_errors["mean"], found.standard_errors["sd"]]
    assert_allclose(errors, SAMPLE.std() / np.sqrt([200, 400]), rtol=0.02)


def test_a_prior_pulls_as_the_closed_form_says():
    found = cfjax.fit(
        normal_loss,
        NORMAL,
        SAMPLE,
        {"mean": cfjax.Real()},
        log_prior=lambda m: -50 * m["mean"] ** 2,
    )
    assert_allclose(found.model["mean"], SAMPLE.sum() / 300, rtol=1e-4)
    assert found.model["sd"] == 1


def test_a_filters_likelihood_peaks_where_scipy_finds_it():
    data = draw(autoregression(0.8, 0.7), 300, 0)
    lags = np.arange(300)

    def exact(parameters):
        rate, noise = parameters
        variance = rate ** (2 * lags) + noise**2 * (1 - rate ** (2 * lags)) / (1 - rate**2)
        covariance = rate ** np.abs(lags[:, None] - lags) * variance[np.minimum.outer(lags, lags)]
        return -scipy.stats.multivariate_normal.logpdf(
            data.values[:, 0], cov=covariance + 0.25 * np.eye(300)
        )

    best = scipy.optimize.minimize(exact, [0.7, 0.7], bounds=[(0.1, 0.99), (0.1, 2)])
    learn, steps = (
        {"dynamics.matrix": cfjax.Interval(-1, 1), "dynamics.noise_factor": cfjax.Positive()},
        [],
    )
    starts = [autoregression(0.1, 7.0), autoregression(-0.5, 0.07)]
    found = cfjax.fit(
        KALMAN, starts[0], data, learn, starts=starts, progress=lambda *row: steps.append(row)
    )
    assert_allclose(
        [found.model.dynamics.matrix[0, 0], found.model.dynamics.noise_factor], best.x, atol=2e-3
    )
    assert_allclose(found.history.min(axis=0), best.fun, atol=1e-3)
    assert steps[-1] == (len(steps) - 1, found.loss)


@pytest.mark.parametrize("optimiser", [None, optax.sgd(5.0)], ids=["default", "sgd"])
def test_survives_steps_into_nan(optimiser):
    def barrier(model, _):
        return model["x"] - 0.1 * jnp.log(model["x"])

    found = cfjax.fit(barrier, {"x": 0.5}, None, {"x": cfjax.Real()}, optimiser=optimiser)
    assert optimiser is None or np.isnan(found.history).any()
    assert found.loss < barrier({"x": 0.2}, None)


def test_several_starts_escape_a_local_minimum_and_a_dead_start():
    def wells(model, _):
        return (model["x"] ** 2 - 1) ** 2 + 0.3 * model["x"] + 0 * jnp.log(2 - model["x"])

    problem = wells, {"x": 1.0}, None, {"x": cfjax.Real()}
    assert cfjax.fit(*problem).model["x"] > 0
    found = cfjax.fit(*problem, starts=24, key=jax.random.key(0))
    assert found.converged and found.model["x"] < 0 and not np.isfinite(found.history[0]).all()


def test_a_parameter_that_does_not_matter_has_an_enormous_error():
    found = cfjax.fit(normal_loss, NORMAL | {"idle": 1.0}, SAMPLE, BOTH | {"idle": cfjax.Real()})
    assert found.standard_errors["idle"] > 1e3 and found.standard_errors["mean"] < 1


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="It has mean, sd"):
        cfjax.fit(normal_loss, NORMAL, SAMPLE, {"sigma": cfjax.Positive()})
    with pytest.raises(ValueError, match="`mean` starts at 0"):
        cfjax.fit(normal_loss, NORMAL, SAMPLE, {"mean": cfjax.Positive()})
    with pytest.raises(ValueError, match="not finite at any start"):
        cfjax.fit(normal_loss, NORMAL, SAMPLE * np.nan, BOTH)


@pytest.mark.parametrize(
    "constraint",
    [
        cfjax.Real(3.0),
        cfjax.Positive(),
        cfjax.Interval(-1, 4),
        cfjax.CovarianceFactor(),
        cfjax.PositiveDefinite(),
    ],
    ids=lambda c: type(c).__name__,
)
def test_constraints_invert_and_know_their_jacobian(constraint):
    free = jnp.asarray(np.random.default_rng(0).normal(size=6))

    def distinct(free):
        value = constraint.constrain(free)
        return value[np.tril_indices(3)] if value.ndim == 2 else value

    assert_allclose(constraint.free(constraint.constrain(free)), free)
    assert_allclose(constraint.log_jacobian(free), np.linalg.slogdet(jax.jacfwd(distinct)(free))[1])


class Neural(cfjax.AbstractDynamics):
    network: eqx.nn.MLP

    def drift(self, t, x, u):
        return self.network(x)

    def diffusion(self, t, x, u):
        return 0.5


def test_learns_a_neural_drift_from_a_batch_of_unequal_series():
    truth = cfjax.Model(
        LinearDynamics([[-1.5]], 0.5), LinearObservation([[1.0]], 0.1), cfjax.Gaussian([0], 1)
    )
    integrator = cfjax.Integrator(0.125, max_steps=2)
    drawn = jax.vmap(
        lambda key: cfjax.simulate(truth, np.arange(12) / 4, key=key, integrator=integrator).data
    )(jax.random.split(jax.random.key(0), 60))
    batch = cfjax.stack_series(
        [cfjax.Data(drawn.times[i, : 6 + i % 6], drawn.values[i, : 6 + i % 6]) for i in range(60)]
    )
    network = eqx.nn.MLP(1, 1, 4, 1, jnp.tanh, key=jax.random.key(1))
    model, learn = (
        cfjax.Model(Neural(network), truth.observation, truth.prior),
        {"dynamics.network": cfjax.Real()},
    )
    found = cfjax.fit(
        cfjax.LevelSetFilter(integrator), model, batch, learn, max_steps=60, standard_errors=False
    )
    states = jnp.array([[-0.5], [0.0], [0.5]])
    assert_allclose(jax.vmap(found.model.dynamics.network)(states), -1.5 * states, atol=0.2)


@pytest.mark.parametrize("sampler", ["nuts", "ensemble"])
def test_the_same_log_density_runs_in_blackjax(sampler):
    # Independent draws seen without noise: the sd's posterior is known in closed form.
    values = np.random.default_rng(1).normal(0, 2, 8)
    model = cfjax.Model(
        LinearTransition([[0.0]], 2.0), LinearObservation([[1.0]], 0.0), cfjax.Gaussian([0], 0)
    )
    data = cfjax.Data(np.arange(1, 9), values, start=0)
    objective = cfjax.Objective(KALMAN, model, data, {"dynamics.noise_factor": cfjax.Positive()})
    if sampler == "nuts":
        algorithm, start = blackjax.nuts(objective.logdensity, 0.2, jnp.ones(1)), objective.position
    else:
        algorithm, start = (
            cfjax.ensemble_sampler(objective.logdensity),
            np.linspace(0, 1, 8)[:, None],
        )
    _, (states, _) = run_inference_algorithm(
        jax.random.key(0), algorithm, 2500, initial_position=start
    )
    expected = scipy.stats.invgamma(3.5, scale=values @ values / 2).median()
    assert np.median(np.exp(2 * states.position[200:])) == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("optimum", [3e-7, 1000.0])
def test_an_optimum_of_any_scale_is_reached(optimum):
    found = cfjax.fit(
        lambda m, _: 50 * (m["x"] / optimum - 1) ** 2, {"x": 0.0}, None, {"x": cfjax.Real()}
    )
    assert found.converged and found.model["x"] == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize("how", [True, "differences"])
def test_the_error_of_a_sharply_known_frequency(how):
    t = np.arange(740.0)

    def misfit(model, _):
        return jnp.sum((jnp.sin(model["a"] * t) - np.sin(0.26 * t)) ** 2) / 2

    found = cfjax.fit(misfit, {"a": 0.26}, None, {"a": cfjax.Real()}, standard_errors=how)
    assert found.standard_errors["a"] == pytest.approx(
        np.sum((t * np.cos(0.26 * t)) ** 2) ** -0.5, rel=0.02
    )
