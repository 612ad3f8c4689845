"""What a person's days together say of the heart-rate model's parameters (empirical Bayes)."""

from typing import Any

import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.backend.devices import map_padded
from cfjax.models.heart_rate.regression import Summary, best_fit, regression, summarise
from cfjax.models.heart_rate.window import HeartRatePrior, HeartRateWindow, flat_prior

DAYS_AT_ONCE = 16  # on each device
_FEWEST_DAYS, _FEWEST_HOURS = 4, 12
_RHYTHM_SD = 100.0  # beats a minute: no pull to speak of, but it keeps every fit defined
_LEAST_VARIATION = 0.2  # an amplitude is taken to change from day to day by this share at least


def summaries_and_prior(windows: HeartRateWindow, pooled: bool) -> tuple[Summary, HeartRatePrior]:
    """Each day's summary, and a prior. That is flat unless `pooled`, or with too few whole days."""
    summaries, *fits = map_padded(_fit, None, windows, DAYS_AT_ONCE, in_turn=True)
    effects = windows.covariates.shape[-1]
    flat = _prior(0.0, np.inf, np.zeros(effects), np.full(effects, np.inf), 1.0)
    prior = _pooled_prior(windows, *(part.astype(float) for part in fits)) if pooled else None
    return summaries, prior or flat


def _pooled_prior(
    windows: HeartRateWindow, factors: Floats, count: Floats
) -> HeartRatePrior | None:
    """Normal priors for the amplitude and the effects, as wide as they vary between days."""
    effects = windows.covariates.shape[-1]
    mean, sd = np.zeros(effects), np.full(effects, np.inf)
    sound = np.all(np.diagonal(factors, axis1=1, axis2=2) > 0, axis=1)
    sound &= hours_seen(windows).sum(axis=1) >= _FEWEST_HOURS
    factors, count = factors[sound], count[sound]
    if len(factors) < _FEWEST_DAYS:
        return None

    # Rows and columns 1 to -2 are the effects and the rhythm, with mu eliminated.
    sigma = factors[:, -1, -1] / np.sqrt(count - factors.shape[1])
    root = factors[:, 1:-1, 1:-1] / sigma[:, None, None]
    precision = root @ root.mT
    pull = root @ (factors[:, -1, 1:-1] / sigma[:, None])[..., None]
    covariance = np.linalg.inv(precision)
    estimates = (covariance @ pull)[..., 0]
    seen = np.where(np.isnan(windows.heart_rate)[..., None], np.nan, windows.covariates)[sound]
    for i, varied in enumerate(np.nanstd(seen, axis=1).T > 0):
        if varied.sum() >= _FEWEST_DAYS:
            mean[i], sd[i] = _random_effects(estimates[varied, i], covariance[varied, i, i])

    prior_precision = np.r_[sd**-2, 0, 0]
    covariance = np.linalg.inv(precision + np.diag(prior_precision))
    rhythm = (covariance @ (pull + (prior_precision * np.r_[mean, 0, 0])[:, None]))[:, -2:, 0]
    noise = np.trace(covariance[:, -2:, -2:], axis1=1, axis2=2)
    # The squared length of a noisy vector is too long by the noise's trace.
    squares = np.sum(rhythm**2, axis=1) - noise
    typical = max(np.median(squares), 0)
    square, square_sd = _random_effects(squares, noise**2 + 2 * typical * noise)
    amplitude = np.sqrt(max(square, 0))
    amplitude_sd = np.sqrt(max(square, 0) + square_sd) - amplitude
    return _prior(
        amplitude, np.hypot(amplitude_sd, _LEAST_VARIATION * amplitude), mean, sd, np.median(sigma)
    )


def _prior(*parts: Any) -> HeartRatePrior:
    arrays: Any = [np.asarray(part, float) for part in parts]
    return HeartRatePrior(*arrays)


def hours_seen(windows: HeartRateWindow) -> np.ndarray:
    """Which of each window's hours hold a sample."""
    known = np.isfinite(windows.heart_rate)
    return known.reshape(len(known), -1, 12).sum(axis=2) > 0


def _random_effects(estimates: Floats, variances: Floats) -> tuple[float, float]:
    """The mean over days, and the sd of a new day about it (DerSimonian and Laird 1986)."""
    weights = 1 / variances
    scatter = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    scale = weights.sum() - weights @ weights / weights.sum()
    between = max(scatter - (len(weights) - 1), 0) / scale
    weights = 1 / (variances + between)
    return float(np.average(estimates, weights=weights)), float(
        np.sqrt(between + 1 / weights.sum())
    )


def _fit(_: None, window: HeartRateWindow) -> tuple[Summary, Array, Array]:
    summary, flat = summarise(regression(window)), flat_prior(window)
    return summary, best_fit(summary, flat, _RHYTHM_SD)[1], summary.prior_terms(flat)[1]
