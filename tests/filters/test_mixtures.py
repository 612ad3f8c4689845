"""Weighed models and noise laws, against enumeration, grids and SciPy."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import cfjax
from cfjax.models import LinearObservation, LinearTransition

pytestmark = pytest.mark.xdist_group("mixtures")
VALUES = np.array([0.3, -0.4, 1.9, np.nan, 2.4])
DATA = cfjax.Data(np.arange(5.0), VALUES)
WALKS, PRIOR = jnp.array([0.1, 0.6, 2.0]), np.array([5.0, 3, 2])
GRID = np.linspace(-40, 40, 40_001)


def level(walk, law=None):
    seen = LinearObservation([[1.0]], 0.5)
    seen = seen if law is None else cfjax.NonGaussian(seen, law)
    return cfjax.Model(LinearTransition([[1.0]], walk), seen, cfjax.Gaussian([0.0], 1.0))


def in_closed_form(walk, count, noise=0.25):
    """The likelihood of the first values, and each state's mean and sd given them."""
    states = 1 + float(walk) ** 2 * np.minimum.outer(*[np.arange(5)] * 2)
    seen = np.flatnonzero(np.isfinite(VALUES[:count]))
    total = states[np.ix_(seen, seen)] + noise * np.eye(len(seen))
    gain = states[:, seen] @ np.linalg.inv(total)
    likelihood = stats.multivariate_normal(np.zeros(len(seen)), total).pdf(VALUES[seen])
    return likelihood, gain @ VALUES[seen], np.sqrt(np.diag(states - gain @ states[seen]))


@jax.jit
def weighed(walks):
    solutions = jax.vmap(lambda walk: cfjax.smooth(cfjax.KalmanFilter(), level(walk), DATA))(walks)
    return cfjax.weigh(solutions, PRIOR)


@pytest.mark.parametrize(("count", "row"), [(5, 1), (3, 2)])
def test_the_mixture_is_that_of_enumeration(count, row):
    found = weighed(WALKS)
    mixture = (found.smoothed if count == 5 else found.filtered)[row]
    likelihoods, means, sds = map(
        np.array, zip(*(in_closed_form(w, count) for w in WALKS), strict=True)
    )
    weights, means, sds = PRIOR * likelihoods / (PRIOR @ likelihoods), means[:, row], sds[:, row]
    assert_allclose(mixture.weights, weights)
    assert_allclose(mixture.mean, weights @ means)
    variance = weights @ (sds**2 + means**2) - (weights @ means) ** 2
    assert_allclose([mixture.sd[0] ** 2, mixture.covariance[0, 0]], variance)
    root = optimize.brentq(lambda x: weights @ stats.norm.cdf(x, means, sds) - 0.9, -9, 9)
    assert_allclose(mixture.quantile(0.9), root)
    if count == 5:
        assert_allclose(found.log_likelihood, np.log(PRIOR @ likelihoods / 10))


def test_a_list_gives_what_a_batch_does_and_a_failed_model_has_no_weight():
    walks = WALKS.at[1].set(jnp.nan)
    listed = cfjax.weigh([cfjax.smooth(cfjax.KalmanFilter(), level(w), DATA) for w in walks], PRIOR)
    assert listed.probabilities[1] == 0 and listed.successful
    assert_allclose(listed.smoothed.mean, weighed(walks).smoothed.mean, equal_nan=False)
    nobody = weighed(WALKS * jnp.nan)
    assert not nobody.successful and np.isnan(nobody.smoothed.quantile(0.5)).all()


def test_gradients_match_differences_even_beside_a_failed_model():
    def answer(walks):
        found = weighed(walks)
        return found.log_likelihood + found.smoothed.quantile(0.8)[3, 0]

    walks, step = WALKS.at[0].set(jnp.nan), 1e-5 * np.eye(3)
    slopes = jax.jit(jax.grad(answer))(walks)
    differences = [(answer(walks + h) - answer(walks - h)) / 2e-5 for h in step]
    assert_allclose(slopes, differences, rtol=1e-5, atol=1e-9, equal_nan=False)


LAWS = {
    "t": (cfjax.StudentT(3), lambda miss: stats.t.pdf(miss, 3, scale=0.5)),
    "cauchy": (cfjax.StudentT(1), lambda miss: stats.cauchy.pdf(miss, scale=0.5)),
    "nearly normal": (cfjax.StudentT(200), lambda miss: stats.t.pdf(miss, 200, scale=0.5)),
    "outliers": (cfjax.Outliers(0.1, 50), lambda miss: 0.9 * stats.norm.pdf(miss, 0, 0.5) + 0.002),
}


@pytest.mark.parametrize("name", LAWS)
def test_one_reading_has_the_moments_of_a_grid(name):
    (law, density), values = LAWS[name], np.array([0.2, 2.5, 5.0, 14.0])

    def updated(value):
        data = cfjax.Data(jnp.zeros(1), value[None])
        final = cfjax.filter(cfjax.KalmanFilter(), level(1.0, law), data).final
        return final.log_likelihood, final.estimate.mean[0], final.estimate.sd[0]

    joint = stats.norm.pdf(GRID) * density(values[:, None] - GRID) * (GRID[1] - GRID[0])
    total = joint.sum(axis=1)
    mean = joint @ GRID / total
    expected = np.log(total), mean, np.sqrt(joint @ GRID**2 / total - mean**2)
    assert_allclose(jax.vmap(updated)(values), expected, atol=2e-3)


@pytest.mark.parametrize(
    "method", [cfjax.KalmanFilter(), cfjax.CubatureFilter(), cfjax.UnscentedFilter()], ids=type
)
def test_a_series_with_an_outlier_is_near_the_enumeration_of_which_were_outliers(method):
    values = np.array([0.3, -0.2, 9.0, np.nan, 0.6])
    data = cfjax.Data(np.arange(5.0), values)
    found = cfjax.smooth(method, level(0.3, cfjax.Outliers(0.05, 50)), data)
    states, total, mean = 1 + 0.09 * np.minimum.outer(*[np.arange(5)] * 2), 0, 0
    for sound in itertools.product([False, True], repeat=4):
        seen = np.array([0, 1, 2, 4])[list(sound)]
        spread = states[np.ix_(seen, seen)] + 0.25 * np.eye(len(seen))
        solved = np.linalg.solve(spread, values[seen])
        weight = np.exp(-values[seen] @ solved / 2) / np.sqrt(np.linalg.det(2 * np.pi * spread))
        weight *= 0.95 ** len(seen) * 0.001 ** (4 - len(seen))
        total, mean = total + weight, mean + weight * states[:, seen] @ solved
    assert_allclose(found.log_likelihood, np.log(total), atol=0.02)
    assert_allclose(found.smoothed.mean[:, 0], mean / total, atol=0.01)


def test_with_no_outliers_several_readings_give_the_kalman_filter_and_its_gradient():
    seen = LinearObservation([[1.0, 0], [1, 2], [0, 1]], [0.5, 0.2, 1])
    data = cfjax.Data(np.arange(2.0), [[1, np.nan, 2], [0.5, 1, -1]])

    def answer(walk, observation):
        model = cfjax.Model(
            LinearTransition(np.eye(2), walk), observation, cfjax.Gaussian([0, 1], 2)
        )
        final = cfjax.filter(cfjax.KalmanFilter(), model, data).final
        return final.log_likelihood + final.estimate.mean.sum() + final.estimate.covariance.sum()

    both = jax.jit(jax.value_and_grad(answer))
    assert_allclose(both(0.4, cfjax.NonGaussian(seen, cfjax.Outliers(0, 1))), both(0.4, seen))


def test_the_degrees_of_freedom_have_a_gradient():
    @jax.jit
    def likelihood(degrees):
        model = level(0.3, cfjax.StudentT(degrees))
        return cfjax.filter(cfjax.KalmanFilter(), model, DATA).log_likelihood

    slope = (likelihood(4.001) - likelihood(3.999)) / 0.002
    assert_allclose(jax.grad(likelihood)(4.0), slope, rtol=1e-5)


def test_the_particle_filter_and_the_simulator_use_the_same_law():
    seen, x = level(1.0, cfjax.StudentT(3)).observation, jnp.ones(1)
    density = seen.log_density(0.0, x, None, jnp.array([4.0]))
    assert_allclose(density, stats.t.logpdf(3, 3, scale=0.5), atol=1e-4)
    draws = jax.vmap(lambda key: seen.sample(0.0, x, None, key))(
        jax.random.split(jax.random.key(0), 2000)
    )
    assert stats.kstest(draws[:, 0], stats.t(3, 1, 0.5).cdf).pvalue > 0.01


def test_a_method_that_cannot_use_a_law_says_so():
    model = level(0.3, cfjax.StudentT(3))
    with pytest.raises(TypeError, match="needs Gaussian noise"):
        cfjax.iterated_smooth(cfjax.CubatureFilter(), model, DATA)
    with pytest.warns(UserWarning, match="takes its noise to be Gaussian"):
        cfjax.SteadyStateFilter().init(model)
