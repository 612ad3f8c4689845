import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from cfjax.models.heart_rate import (
    HeartRatePrior,
    HeartRateWindow,
    exact_posterior,
    sample_posterior,
)
from cfjax.models.heart_rate.collapsed import sample_collapsed
from cfjax.models.heart_rate.exact import integrated
from cfjax.models.heart_rate.regression import regression, summarise
from cfjax.models.heart_rate.sampled import diagnose
from tests.references import heart_rate_day

pytestmark = pytest.mark.xdist_group("heart rate")
HOURS, HEART_RATE, ACTIVITY = heart_rate_day()
AWAKE = (HOURS > 7) & (HOURS < 23)
FLAT = HeartRatePrior(*map(jnp.asarray, (0.0, np.inf, [0.0, 0], [np.inf, np.inf], 1.0)))
INFORMED = HeartRatePrior(*map(jnp.asarray, (4.0, 0.8, [0.3, 0], [0.02, 0.5], 3.0)))
exact = jax.jit(exact_posterior)
sampled = jax.jit(lambda w, prior: sample_posterior(w, prior, key=jax.random.key(0), gap_lengths=8))


def window(kept=True, heart_rate=HEART_RATE, second=0 * HOURS):
    return HeartRateWindow(HOURS, np.where(kept, heart_rate, np.nan), np.c_[ACTIVITY, second])


WINDOWS = {
    "whole": window(),
    "awake": window(AWAKE & ~((HOURS > 12) & (HOURS < 13))),
    "sparse": window(np.random.default_rng(0).random(288) < 0.5, second=~AWAKE),
    "noisy": window(
        heart_rate=HEART_RATE
        + scipy.signal.lfilter([5], [1, -0.9], np.random.default_rng(1).normal(size=288))
    ),
    "short": window((HOURS > 7) & (HOURS < 10)),
}


@pytest.mark.parametrize(
    ("name", "mean", "sd"), [("whole", 22.099, 0.481), ("awake", 22.314, 0.687)]
)
def test_reference_values(name, mean, sd):
    assert HEART_RATE[0] == pytest.approx(64.87186, abs=1e-5)
    posterior = exact(WINDOWS[name], FLAT)
    assert_allclose([posterior.mean, posterior.sd], [mean, sd], atol=1e-3)


@pytest.mark.parametrize("prior", [FLAT, INFORMED], ids=["flat", "informed"])
@pytest.mark.parametrize("name", WINDOWS)
def test_the_sampler_agrees_with_the_exact_posterior(name, prior):
    drawn, checks = sampled(WINDOWS[name], prior)
    assert checks.r_hat < 1.03 and checks.effective_samples > 200
    distance = np.abs(np.cumsum(drawn.probabilities - exact(WINDOWS[name], prior).probabilities))
    assert distance.max() < 2 / np.sqrt(checks.effective_samples)  # Kolmogorov's 0.1% level


@pytest.mark.parametrize(
    "hopeless", [window(HOURS < 1.5), window(False), window(heart_rate=0 * HOURS + 60)]
)
def test_a_hopeless_window_is_flat(hopeless):
    assert_allclose(exact(hopeless, FLAT).probabilities, 1 / 144)
    assert_allclose(sampled(hopeless, FLAT)[0].probabilities, 1 / 144)


def test_a_repeated_covariate_changes_nothing():
    repeated = exact(window(second=2 * ACTIVITY + 1), FLAT)
    assert_allclose(repeated.probabilities, exact(window(), FLAT).probabilities, atol=1e-9)


def test_a_noise_free_rhythm_is_found():
    posterior = exact(window(heart_rate=70 - 4 * np.cos(np.pi * (HOURS - 3) / 12)), FLAT)
    assert posterior.mean == pytest.approx(3, abs=0.01)


def test_the_exact_posterior_is_differentiable():
    direction = np.random.default_rng(0).normal(size=288)

    def mean(step):
        return exact(window()._replace(heart_rate=HEART_RATE + step * direction), FLAT).mean

    assert_allclose(jax.jit(jax.grad(mean))(0.0), (mean(1e-5) - mean(-1e-5)) / 2e-5, rtol=1e-5)


def test_diagnostics_notice_stuck_walkers_and_ensembles_that_disagree():
    angles = np.random.default_rng(0).normal(1, 0.1, (2, 160, 32))
    check = jax.jit(lambda angles: diagnose(angles, 0.5))
    assert check(angles).r_hat < 1.01 and check(angles).effective_samples > 8000
    assert check(angles + np.array([0, 0.2])[:, None, None]).r_hat > 1.2
    assert check(np.repeat(angles[:, ::20], 20, axis=1)).effective_samples < 1000


@jax.jit
def short_runs(w, prior):
    summary, keys = summarise(regression(w)), jax.random.split(jax.random.key(0), 40)
    return jax.lax.map(lambda key: sample_collapsed(summary, prior, key), keys)


@pytest.mark.parametrize("prior", [FLAT, INFORMED], ids=["flat", "informed"])
@pytest.mark.parametrize("name", WINDOWS)
def test_the_short_sampler_is_near_the_exact_posterior_and_has_no_bias(name, prior):
    (drawn, r_hat, samples), truth = short_runs(WINDOWS[name], prior), exact(WINDOWS[name], prior)
    assert r_hat.max() < 1.05 and samples.min() > 100
    assert np.median(np.abs((drawn.mean - truth.mean + 12) % 24 - 12)) < truth.sd / 10
    distance = np.abs(np.cumsum(drawn.probabilities.mean(axis=0) - truth.probabilities))
    assert distance.max() < 2 / np.sqrt(samples.sum())


def test_the_quick_integral_keeps_four_digits():
    quick = jax.jit(lambda w: integrated(summarise(regression(w)), INFORMED, quick=True))
    for w in WINDOWS.values():
        assert_allclose(quick(w).probabilities, exact(w, INFORMED).probabilities, 1e-4, 1e-7)


def test_the_summary_holds_with_as_many_lengths_of_gap_as_fit():
    bins = np.cumsum(np.arange(24))
    data = regression(window(np.isin(np.arange(288), bins)))
    summary, columns = summarise(data), np.asarray(data.columns)[bins]
    for node, rho in enumerate(np.sin((np.arange(24) + 0.5) * np.pi / 48)):
        covariance = rho ** np.abs(bins[:, None] - bins) / (1 - rho**2)
        assert_allclose(
            summary.grams[node], columns.T @ np.linalg.solve(covariance, columns), 1e-9, 1e-9
        )
        assert_allclose(summary.log_scales[node], -np.linalg.slogdet(covariance)[1] / 2, atol=1e-9)
