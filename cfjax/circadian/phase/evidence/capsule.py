"""The daily minimum of core temperature from a capsule, with sleep and movement taken out.

Temperature is a wave of 24 h for each day, plus the delayed effects of sleep and of movement, plus
autoregressive noise with heavy tails, which are for cold drinks.
"""

from typing import ClassVar

import numpy as np
from jaxtyping import ArrayLike, Scalar

from cfjax.arrays import Floats
from cfjax.circadian.phase.evidence.base import AbstractEvidence, Readings
from cfjax.circadian.signals.grid import BIN_MINUTES, BINS_PER_DAY, binned, wrapped
from cfjax.circadian.signals.record import Record

_BINS_AT_ONCE = 4  # the median of 20 minutes outlasts a drink
_PER_DAY = BINS_PER_DAY // _BINS_AT_ONCE
FEWEST_HOURS, _LONGEST_GAP = 18, 5
# Each effect is a sum of responses with these time constants in minutes, so its delay is learned.
_SLEEP_LAGS, _MOVEMENT_LAGS = (30, 120), (15, 60)
# Normal priors in degrees. On a regular schedule, only these can tell sleep from the clock.
_SLEEP, _SLEEP_SD = -0.15, 0.07
_EFFORT, _EFFORT_SD = 0.3, 0.3  # for 100 steps a minute
_AMPLITUDE_SD, _LEVEL_SD = 0.5, 0.1
_MEMORY_HOURS, _LEAST_NOISE, _DEGREES = 1.5, 0.05, 4
_NOISE_SD, _OFFSET_SD = 0.5, 0.6  # hours, of one day and of one person
_WIDEST_SD, _STRAYS, _UNEXPLAINED = 4.0, 0.03, 3.0


class CapsuleMinimum(AbstractEvidence):
    """What is left of a person's masking is the same on each day, so it is an offset."""

    name: ClassVar[str] = "temperature capsule"
    is_time: ClassVar[bool] = True
    noise_sd: ArrayLike
    offset_sd: ArrayLike

    def mean(self, t: Scalar, minimum: Scalar) -> Scalar:
        return minimum


def capsule_readings(record: Record) -> tuple[Readings, ...]:
    """One for each 24 h that were seen well enough. Nothing at all if there is no capsule."""
    if "core_temperature" not in record.recording.signals:
        return ()
    degrees = _medians(record.recording.signals["core_temperature"])
    hours = (np.arange(len(degrees)) + 0.5) * 24 / _PER_DAY
    days = _days(hours, np.isfinite(degrees))
    kind, kept = CapsuleMinimum(np.asarray(_NOISE_SD), np.asarray(_OFFSET_SD)), days >= 0
    if not kept.any():
        return (Readings(kind, [], []),)
    habits = record.habits
    causes = [_fading(habits.sleeping, lag) for lag in _SLEEP_LAGS]
    causes += [_fading(habits.movement / 100, lag) for lag in _MOVEMENT_LAGS]
    minima, sds = _minima(hours[kept], degrees[kept], days[kept], np.transpose(causes)[kept])
    explained = np.isfinite(_medians(habits.sleeping))[kept].mean()
    scale = 1 + (_UNEXPLAINED - 1) * (1 - explained)
    clear = sds < _WIDEST_SD
    return (Readings(kind, minima[clear], minima[clear], sds[clear], scale, _STRAYS),)


def _medians(minutes: Floats) -> Floats:
    size = BIN_MINUTES * _BINS_AT_ONCE
    rows = np.sort(
        np.pad(minutes, (0, -len(minutes) % size), constant_values=np.nan).reshape(-1, size)
    )
    counts, index = np.isfinite(rows).sum(axis=1), np.arange(len(rows))
    return (rows[index, (counts - 1) // 2] + rows[index, counts // 2]) / 2


def _fading(minutes: Floats, lag: float) -> Floats:
    weights = np.exp(-np.arange(8 * lag // BIN_MINUTES) * BIN_MINUTES / lag)
    bins = np.nan_to_num(binned(minutes))
    padded = np.pad(bins, (len(weights) - 1, -len(bins) % _BINS_AT_ONCE), "edge")
    faded = np.convolve(padded, weights / weights.sum(), "valid").astype(float)
    return faded.reshape(-1, _BINS_AT_ONCE).mean(axis=1)


def _days(hours: Floats, known: np.ndarray) -> np.ndarray:
    """For each bin the number of its day, or -1. A capsule's hours are shared evenly among days."""
    days, seen, count = np.full(len(hours), -1), np.flatnonzero(known), 0
    for own in np.split(seen, np.flatnonzero(np.diff(hours[seen]) > _LONGEST_GAP) + 1):
        if len(own) and (span := np.ptp(hours[own]) + 24 / _PER_DAY) >= FEWEST_HOURS:
            parts = max(int((span + 2) // 24), 1)
            days[own] = count + ((hours[own] - hours[own[0]]) * parts // span).astype(int)
            count += parts
    return days


def _minima(
    hours: Floats, degrees: Floats, days: np.ndarray, causes: Floats
) -> tuple[Floats, Floats]:
    """Each day's minimum and its sd, by Bayesian regression on the whitened series."""
    count, turns = days.max() + 1, np.pi / 12 * hours
    own = (days[:, None] == np.arange(count)).astype(float)
    waves = own * np.cos(turns)[:, None], own * np.sin(turns)[:, None]
    design = np.column_stack([*waves, own, causes, np.ones(len(hours))])
    sizes = 2 * count, count, len(_SLEEP_LAGS), len(_MOVEMENT_LAGS), 1
    prior = np.repeat([0, 0, _SLEEP, _EFFORT, 37], sizes)
    precision = np.repeat([_AMPLITUDE_SD, _LEVEL_SD, _SLEEP_SD, _EFFORT_SD, 1], sizes) ** -2.0

    kept = np.exp(-np.diff(hours, prepend=-np.inf) / _MEMORY_HOURS)[:, None]
    both = np.column_stack([design, degrees - design @ prior])
    both = (both - kept * np.roll(both, 1, axis=0)) / np.sqrt(1 - kept**2)
    design, target = both[:, :-1], both[:, -1]
    weights, covariance, fitted = np.full(len(hours), 0.15**-2), np.zeros(0), np.zeros(0)
    for _ in range(8):
        covariance = np.linalg.inv(design.T * weights @ design + np.diag(precision))
        fitted = covariance @ (design.T @ (weights * target))
        misses = target - design @ fitted
        noise = max(1.4826 * float(np.median(np.abs(misses))), _LEAST_NOISE)
        weights = (_DEGREES + 1) / (_DEGREES * noise**2 + misses**2)

    first = np.arange(count)
    cosine, sine, second = fitted[first], fitted[first + count], first + count
    across = sine**2 * covariance[first, first] + cosine**2 * covariance[second, second]
    across -= 2 * sine * cosine * covariance[first, second]
    sds = np.sqrt(across) / np.maximum(cosine**2 + sine**2, 1e-12) * 12 / np.pi
    middles = hours @ own / own.sum(axis=0)
    return middles + wrapped(np.arctan2(-sine, -cosine) * 12 / np.pi - middles), sds
