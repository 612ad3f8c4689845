"""Discrete states, bounds and counts, against enumeration and grids."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cfjax
from cfjax.models import LinearObservation, LinearTransition

pytestmark = pytest.mark.xdist_group("switching")
KALMAN = cfjax.KalmanFilter()
SWITCHES, PRIOR = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.4, 0.6])
VALUES = np.array([0.1, 2.5, np.nan, -3.0, 0.2, 0.1])
SCORES = stats.norm.logpdf(VALUES[:, None], 0, np.hypot([0.3, 2], 0.5))
PATHS = np.array(list(itertools.product((0, 1), repeat=6)))
CHANCES = PRIOR[PATHS[:, 0]] * SWITCHES[PATHS[:, :-1], PATHS[:, 1:]].prod(axis=1)
CHANCES *= np.exp(np.nan_to_num(SCORES)[np.arange(6), PATHS].sum(axis=1))


def test_a_hidden_chain_equals_enumeration():
    found = cfjax.hidden_markov(SCORES, SWITCHES, PRIOR)
    assert_allclose(found.log_likelihood, np.log(CHANCES.sum()))
    assert_allclose(found.smoothed[:, 1], CHANCES @ PATHS / CHANCES.sum())
    assert found.path.tolist() == PATHS[CHANCES.argmax()].tolist()
    slopes = jax.grad(lambda s: cfjax.hidden_markov(s, SWITCHES, PRIOR).log_likelihood)
    assert_allclose(slopes(np.nan_to_num(SCORES)), found.smoothed)
    assert cfjax.hidden_markov(SCORES, SWITCHES.T).result == cfjax.RESULTS.invalid_probabilities


def regimes(sds, rate):
    seen = LinearObservation([[1.0]], 0.5)
    return [cfjax.Model(LinearTransition([[rate]], sd), seen, cfjax.Gaussian(0, sd)) for sd in sds]


def test_switching_models_equal_the_chain_without_memory_and_a_plain_loop_with_it():
    def run(rate):
        models, data = regimes([0.3, 2.0], rate), cfjax.Data(np.arange(6), VALUES)
        found = cfjax.filter_switching(KALMAN, models, data, SWITCHES, PRIOR)
        return found.log_likelihood, found

    def looped(rate):
        weights, means, variances, total = PRIOR, np.zeros(2), np.array([0.09, 4]), 0
        for row, value in enumerate(VALUES):
            if row:
                pairs = weights[:, None] * SWITCHES
                weights, pairs = pairs.sum(0), pairs / pairs.sum(0)
                mixed = means @ pairs
                variances = rate**2 * ((variances + means**2) @ pairs - mixed**2) + [0.09, 4]
                means = rate * mixed
            if not np.isnan(value):
                weights = weights * stats.norm.pdf(value, means, np.sqrt(variances + 0.25))
                total, weights = total + np.log(weights.sum()), weights / weights.sum()
                gains = variances / (variances + 0.25)
                means, variances = means + gains * (value - means), (1 - gains) * variances
        return total, weights @ means

    slopes, found = jax.vmap(jax.grad(run, has_aux=True))(jnp.array([0.0, 0.8]))
    assert_allclose(found.smoothed[0, :, 1], CHANCES @ PATHS / CHANCES.sum())
    assert_allclose([found.log_likelihood[1], found.states.mean[1, -1, 0]], looped(0.8))
    assert_allclose(slopes[1], (looped(0.8001)[0] - looped(0.7999)[0]) / 2e-4, rtol=1e-5)


GRID = np.linspace(-30, 30, 600_001)
READINGS = {
    "censored": (
        cfjax.Censored(0.0, 3.0),
        0.5,
        {
            -1: stats.norm.cdf(0, GRID, 0.5),
            1: stats.norm.pdf(1, GRID, 0.5),
            3: stats.norm.sf(3, GRID, 0.5),
        },
    ),
    "counts": (cfjax.Poisson(), 0.0, {y: stats.poisson.pmf(y, np.exp(GRID)) for y in (0, 7, 5000)}),
}


@pytest.mark.parametrize("name", READINGS)
def test_one_reading_gives_the_moments_of_a_grid(name):
    law, noise, likelihoods = READINGS[name]

    def updated(mean, value):
        seen = cfjax.NonGaussian(LinearObservation([[1.0]], noise), law)
        model = cfjax.Model(LinearTransition([[1.0]], 0.0), seen, cfjax.Gaussian(mean, 1.5))
        state, info = KALMAN.update(model, KALMAN.init(model), value)
        return info.log_likelihood, (state.estimate, info.expected)

    each = jax.jit(jax.vmap(jax.value_and_grad(updated, has_aux=True), (None, 0)))
    (totals, (states, expected)), slopes = each(1.0, np.array([*likelihoods], float))
    weights = np.array([*likelihoods.values()]) * stats.norm.pdf(GRID, 1, 1.5) * 1e-4
    means = weights @ GRID / weights.sum(1)
    sds = np.sqrt(weights @ GRID**2 / weights.sum(1) - means**2)
    assert_allclose(totals, np.log(weights.sum(1)), rtol=1e-4)
    assert_allclose([states.mean[:, 0], states.sd[:, 0]], [means, sds], rtol=1e-3)
    assert_allclose(slopes, (means - 1) / 2.25, rtol=1e-3, atol=1e-9)
    assert_allclose(expected.mean[0], np.exp(1 + 2.25 / 2) if name == "counts" else 1)
