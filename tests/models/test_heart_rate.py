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
