"""The contract as far as it applies: the Kalman filter, started at its steady covariance."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition
from tests.filters.cases import Case, joint_posterior, replaced, textbook_filter

pytestmark = pytest.mark.xdist_group("steady-state")
CASE = Case(cfjax.SteadyStateFilter(), LinearTransition)


def series(seed, step=1.0):
    rng = np.random.default_rng(seed)
    inputs = cfjax.Signal(step * np.array([0, 2, 3, 6.0]), rng.normal(size=4))
    return cfjax.Data(step * np.arange(9.0), rng.normal(size=(9, 2)), inputs)


def settled(model, step=None):
    a, g = np.asarray(model.dynamics.matrix), np.asarray(model.dynamics.noise_factor)
    c, r = np.asarray(model.observation.matrix), np.asarray(model.observation.noise_factor)
    q = g @ g.T
    if step:
        stationary = scipy.linalg.solve_continuous_lyapunov(a, -q)
        a = scipy.linalg.expm(a * step)
        q = stationary - a @ stationary @ a.T
    steady = scipy.linalg.solve_discrete_are(a.T, c.T, (q + q.T) / 2, r @ r.T)
    prior = cfjax.Gaussian(model.prior.mean, np.linalg.cholesky(steady))
    return dataclasses.replace(model, prior=prior)


def assert_textbook(solution, model, data, rows=slice(None), tolerance=1e-9):
    means, covariances, total = textbook_filter(model, data)
    assert_allclose(solution.filtered.mean[rows], means[rows], atol=tolerance)
    assert_allclose(solution.filtered.covariance[rows], covariances[rows], atol=tolerance)
    assert rows != slice(None) or solution.log_likelihood == pytest.approx(total, rel=tolerance)


def test_equals_the_kalman_filter_from_the_steady_covariance():
    for seed in range(3):
        model, data = settled(CASE.model(seed)), series(seed)
        assert_textbook(cfjax.filter(CASE.method, model, data), model, data)
    gappy = replaced(data, values=data.values.at[4, 0].set(np.nan).at[5:7].set(np.nan))
    assert_textbook(cfjax.filter(CASE.method, model, gappy), model, gappy, slice(7))


def test_intervals_cover_at_the_start_and_after_a_gap():
    model, rng, runs = CASE.model(), np.random.default_rng(0), 4000
    model = replaced(model, prior__factor=10 * np.eye(3), dynamics__input_matrix=0)
    (a, g, _), (c, r) = jax.tree.leaves(model.dynamics), jax.tree.leaves(model.observation)
    states = [np.asarray(model.prior.mean)[None] + 10 * rng.normal(size=(runs, 3))]
    for _ in range(8):
        states.append(states[-1] @ a.T + rng.normal(size=(runs, 3)) @ g.T)
    states = np.stack(states, 1)
    values = np.array(states @ c.T + rng.normal(size=(runs, 9, 2)) @ r.T)
    values[:, 3:7] = np.nan
    run = jax.vmap(lambda y: cfjax.filter(CASE.method, model, replaced(series(0), values=y)))
    found = run(values).filtered
    assert_allclose(np.mean(np.abs(found.mean - states) < 1.96 * found.sd, 0), 0.95, atol=0.015)


def test_smoothing_is_exact():
    model, data = CASE.model(), series(0)
    means, covariances = joint_posterior(model, data)
    smoothed = cfjax.smooth(CASE.method, model, data).smoothed
    assert_allclose(smoothed.mean, means, atol=1e-9)
    assert_allclose(smoothed.covariance, covariances, atol=1e-9)


def test_in_continuous_time_and_float32():
    model, data = Case(CASE.method, LinearDynamics).model(), series(0, 0.3)
    model = settled(replaced(model, dynamics__input_matrix=0), 0.3)
    free = LinearDynamics(model.dynamics.matrix, model.dynamics.noise_factor)
    given = dataclasses.replace(model, dynamics=free), cfjax.Data(data.times, data.values)
    single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), given)
    with jax.numpy_dtype_promotion("strict"):
        solution = cfjax.filter(cfjax.SteadyStateFilter(0.3), *single)
    assert solution.filtered.factor.dtype == jnp.float32
    assert_textbook(solution, model, data, tolerance=1e-4)
    late = replaced(single[1], times=data.times.at[-1].add(0.1))
    with jax.numpy_dtype_promotion("strict"):
        result = cfjax.filter(cfjax.SteadyStateFilter(0.3), single[0], late).result
    assert result == cfjax.RESULTS.uneven_times


def test_the_gradient_of_a_batch_is_right_though_a_series_fails():
    model, good = CASE.model(), series(0)
    batch = jax.tree.map(lambda *both: jnp.stack(both), good, replaced(good, values=np.inf))

    def total(model):
        solution = jax.vmap(lambda data: cfjax.filter(CASE.method, model, data))(batch)
        return jnp.sum(jnp.where(solution.successful, solution.log_likelihood, 0)), solution.result

    traced = jax.jit(jax.grad(total, has_aux=True)).trace(model)
    gradient, results = traced.lower().compile()(model)
    assert (results == cfjax.RESULTS.nonfinite_observation).tolist() == [False, True]
    flat, unflatten = ravel_pytree(model)
    ends = [
        [cfjax.filter(CASE.method, unflatten(flat + s * h), good).log_likelihood for s in (1, -1)]
        for h in 1e-6 * np.eye(len(flat))
    ]
    assert_allclose(ravel_pytree(gradient)[0], -np.diff(ends)[:, 0] / 2e-6, atol=1e-5, rtol=1e-5)
    assert "callback" not in traced.lower(lowering_platforms=("cuda", "tpu")).as_text()


def test_no_steady_state_is_a_result_and_a_changing_model_an_error():
    model = replaced(CASE.model(), dynamics__matrix=2 * np.eye(3), observation__matrix=0)
    assert cfjax.filter(CASE.method, model, series(0)).result == cfjax.RESULTS.no_steady_state

    class Fading(LinearObservation):
        def noise(self, t, x, u):
            return 1 + t

    fading = dataclasses.replace(model, observation=Fading(np.eye(3)[:2], 1.0))
    with pytest.raises(TypeError, match="KalmanFilter allows"):
        cfjax.filter(CASE.method, fading, series(0))
