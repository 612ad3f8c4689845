"""The particle smoother is right, or says that its paths collapsed."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearObservation, LinearTransition

pytestmark = pytest.mark.xdist_group("particle")
KEY = jax.random.key(0)
METHOD = cfjax.ParticleFilter(500, key=KEY)


class Walk(cfjax.AbstractTransition):
    def sample(self, t, x, u, key):
        return x + jax.random.normal(key, x.shape)


class WalkWithDensity(Walk):
    def log_density(self, t, x, u, x_next):
        return jax.scipy.stats.norm.logpdf(x_next[0], x[0])


def walk(dynamics=None):
    dynamics = dynamics or LinearTransition([[1.0]], 1.0)
    return cfjax.Model(dynamics, LinearObservation([[1.0]], 0.5), cfjax.Gaussian([0.0], 1.0))


def walked(rows):
    rng = np.random.default_rng(0)
    return cfjax.Data(np.arange(rows), np.cumsum(rng.normal(size=rows)) + rng.normal(0, 0.5, rows))


def assert_near_kalman(found, model, data):
    exact = cfjax.smooth(cfjax.KalmanFilter(), model, data).smoothed
    assert found.successful
    assert np.sqrt(np.mean(((found.smoothed.mean - exact.mean) / exact.sd) ** 2)) < 0.2
    assert_allclose(np.median((found.smoothed.sd / exact.sd)[:50], axis=0), 1, atol=0.05)


@pytest.mark.slow
def test_singular_noise_is_smoothed_through_gaps_and_repeats():
    dynamics = LinearTransition([[1.0, 1.0], [0.0, 1.0]], [[0.25], [0.5]])
    model = cfjax.Model(dynamics, LinearObservation([[1.0, 0.0]], 1.0), cfjax.Gaussian([0, 0], 1))
    times = np.cumsum(np.random.default_rng(0).choice(3, 200, p=[0.05, 0.9, 0.05]))
    values = np.array(cfjax.simulate(model, times, key=KEY).data.values)
    values[::17] = np.nan
    data = cfjax.Data(times, values)
    method = cfjax.ParticleFilter(10_000, key=KEY)
    assert_near_kalman(cfjax.smooth(method, model, data), model, data)


@pytest.mark.slow
def test_a_sampled_transition_is_smoothed_by_its_own_density():
    data = walked(200)
    assert_near_kalman(cfjax.smooth(METHOD, walk(WalkWithDensity()), data), walk(), data)


def test_collapsed_paths_fail_and_diverse_ones_of_the_same_batch_do_not():
    model, data = walk(Walk()), walked(200)
    short = cfjax.Data(data.times[:3], data.values[:3])
    found = jax.vmap(lambda data: cfjax.smooth(METHOD, model, data))(
        cfjax.stack_series([short, data])
    )
    assert (found.result == cfjax.RESULTS.paths_collapsed).tolist() == [False, True]
    assert np.isnan(found.smoothed.mean[1]).all()
    exact = cfjax.smooth(cfjax.KalmanFilter(), walk(), data).smoothed
    assert_allclose(found.smoothed.sd[0, :2], exact.sd[:2], rtol=0.25)
    assert np.isnan(cfjax.sample_paths(METHOD, model, data, 1, key=KEY)).all()


@pytest.mark.slow
def test_a_long_series_is_smoothed_while_learning():
    learn, data = {"dynamics.noise_factor": cfjax.Positive()}, walked(200)
    method = cfjax.ParticleFilter(1000, key=KEY, learn=learn, prior_sd=0.1)
    assert_near_kalman(cfjax.smooth(method, walk(), data), walk(), data)


@pytest.mark.slow
def test_bridged_paths_obey_the_dynamics():
    matrix = np.eye(3) + np.eye(3, k=1)
    dynamics = LinearTransition(matrix, [0.0, 0.0, 0.3])
    model = cfjax.Model(dynamics, LinearObservation([[1, 0, 0]], 1.0), cfjax.Gaussian([0] * 3, 0.5))
    data = cfjax.simulate(model, np.arange(100), key=KEY).data
    method = cfjax.ParticleFilter(20_000, key=KEY)
    paths = np.asarray(cfjax.sample_paths(method, model, data, 1000, key=KEY))
    assert_allclose((paths[:, 1:] - paths[:, :-1] @ matrix.T)[..., :2], 0, atol=1e-8)
    exact = cfjax.smooth(cfjax.KalmanFilter(), model, data).smoothed
    assert_allclose(np.median(paths.std(axis=0) / exact.sd, axis=0), 1, atol=0.05)
