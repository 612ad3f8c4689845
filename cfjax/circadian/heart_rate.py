"""From a recording to one heart-rate phase for each day."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from cfjax.circadian.behaviour import Behaviour, clock_bins, quietest_hour, usual
from cfjax.circadian.grid import (
    BINS_PER_DAY,
    BINS_PER_HOUR,
    Floats,
    binned,
    stretch,
    wrapped,
)
from cfjax.circadian.pooling import DAYS_AT_ONCE, hours_seen, pooled_prior
from cfjax.circadian.settings import Settings
from cfjax.core.devices import map_padded
from cfjax.io import Recording
from cfjax.models.heart_rate import (
    HeartRatePrior,
    HeartRateWindow,
    PhasePosterior,
    exact_posterior,
    sample_posterior,
)
from cfjax.models.heart_rate.window import FEWEST_BINS, PHASE_CELLS

_WRAPPING_SD = 5.0
_ENOUGH_HOURS, _BIAS_PER_HOUR, _LARGEST_BIAS = 19, 0.35, 3.0
_LARGEST_R_HAT, _FEWEST_SAMPLES = 1.05, 100


class HeartRatePhases(NamedTuple):
    """One row for each day's window. Times are hours since the record's start; NaN is no data."""

    centre: Floats
    minimum: Floats  # the one nearest to the centre
    sd: Floats
    probabilities: Floats  # of the minimum, in equal cells over 24 h from the record's start
    r_hat: Floats
    effective_samples: Floats
    hours_seen: np.ndarray  # how many of the window's hours hold a sample

    @property
    def filter_sd(self) -> Floats:
        """`sd`, widened for windows that see too little of the day to tell a rhythm from a trend.

        Such windows all err the same way, so together they may weigh no more than one would.
        """
        bias = np.clip(_BIAS_PER_HOUR * (_ENOUGH_HOURS - self.hours_seen), 0, _LARGEST_BIAS)
        # A wide posterior wraps round the day, and says less than a normal of the same sd.
        variance = self.sd**2 * (1 + (self.sd / _WRAPPING_SD) ** 4)
        return np.sqrt(variance + np.sum((bias > 0) & np.isfinite(self.sd)) * bias**2)

    @property
    def unconverged(self) -> np.ndarray:
        return (self.r_hat > _LARGEST_R_HAT) | (self.effective_samples < _FEWEST_SAMPLES)


def heart_rate_phases(
    recording: Recording,
    habits: Behaviour,
    settings: Settings,
    on_progress: Callable[[float], None] = lambda _: None,
) -> HeartRatePhases:
    centres, windows = daily_windows(recording, habits, settings)
    probabilities = np.full((len(centres), PHASE_CELLS), 1 / PHASE_CELLS)
    r_hat, samples, minimum, sd = np.full((4, len(centres)), np.nan)
    hours = hours_seen(windows)
    enough = np.isfinite(windows.heart_rate).sum(axis=1) >= FEWEST_BINS
    if enough.any() and settings.method != "model":
        windows = HeartRateWindow(*(part[enough] for part in windows))
        prior = pooled_prior(windows) if settings.personalise and not settings.is_paper else None
        if settings.hr_posterior == "exact":
            found = map_padded(_exact, prior, windows, DAYS_AT_ONCE)
        else:
            shared = prior, np.uint32(settings.seed), _gap_lengths(windows)
            rows = windows, np.flatnonzero(enough)
            found, r_hat[enough], samples[enough] = map_padded(
                _sampled, shared, rows, DAYS_AT_ONCE, on_progress
            )
        probabilities[enough] = found
        enough &= np.ptp(probabilities, axis=1) > 0
        if settings.is_paper:
            probabilities[enough] = _chained(probabilities[enough])
        mean, spread = map_padded(_summary, None, probabilities, 32)
        minimum = np.where(enough, centres + wrapped(mean - centres), np.nan)
        sd = np.where(enough, spread, np.nan)
    r_hat[~enough] = samples[~enough] = np.nan
    return HeartRatePhases(centres, minimum, sd, probabilities, r_hat, samples, hours)


def daily_windows(
    recording: Recording, habits: Behaviour, settings: Settings
) -> tuple[Floats, HeartRateWindow]:
    """Windows of a day, centred on the usual rest, so that each sample is used once.

    The paper's are two days long and overlap, and leave out sleep.
    """
    signals, unknown = recording.signals, np.full(recording.minutes, np.nan)
    heart_rate = binned(signals.get("heart_rate", unknown))
    covariates = [binned(habits.movement), binned(habits.resting)]
    if settings.is_paper:
        heart_rate[binned(signals.get("asleep", unknown)) > 0.5] = np.nan
        covariates = covariates[:1]
    clock = clock_bins(recording, 0, len(heart_rate))
    covariates = [np.nan_to_num(np.where(np.isnan(c), usual(c, clock), c)) for c in covariates]

    half = BINS_PER_DAY if settings.is_paper else BINS_PER_DAY // 2
    first = round(wrapped(quietest_hour(recording, habits)) * BINS_PER_HOUR)
    centres = np.arange(first, len(heart_rate) + BINS_PER_DAY // 2, BINS_PER_DAY)

    def cut(values: Floats) -> Any:
        return np.stack([stretch(values, int(centre) - half, 2 * half) for centre in centres])

    hours: Any = (centres[:, None] + np.arange(-half, half) + 0.5) / BINS_PER_HOUR % 24
    stacked: Any = np.nan_to_num(np.stack([cut(c) for c in covariates], axis=-1))
    return centres / BINS_PER_HOUR, HeartRateWindow(hours, cut(heart_rate), stacked)


def _gap_lengths(windows: HeartRateWindow) -> int:
    """A bound on the number of different gaps in a window, from a few sizes."""
    most = max(len(np.unique(np.diff(np.flatnonzero(np.isfinite(w))))) for w in windows.heart_rate)
    return next(size for size in (2, 6, 14, 34) if size >= most)


def _chained(probabilities: Floats) -> Floats:
    """Give each day the previous day's estimate, widened by an sd of 1 h, as its prior."""
    chained = probabilities.copy()
    hours = np.arange(PHASE_CELLS) * (24 / PHASE_CELLS)
    for day in range(1, len(chained)):
        mean, sd = map_padded(_summary, None, chained[day - 1 : day], 32)
        offsets = wrapped(hours - mean) + np.array([[-24], [0], [24]])
        chained[day] *= np.exp(-0.5 * offsets**2 / (sd**2 + 1)).sum(axis=0)
        chained[day] /= chained[day].sum()
    return chained


def _summary(_: None, probabilities: Any) -> tuple[Any, Any]:
    posterior = PhasePosterior(probabilities)
    return posterior.mean, posterior.sd


def _exact(prior: HeartRatePrior | None, window: HeartRateWindow) -> Any:
    return exact_posterior(window, prior).probabilities


def _sampled(
    shared: tuple[HeartRatePrior | None, Any, int], row: tuple[HeartRateWindow, Any]
) -> Any:
    (prior, seed, gap_lengths), (window, day) = shared, row
    key = jax.random.fold_in(jax.random.key(seed), day)
    posterior, checks = sample_posterior(window, prior, key=key, gap_lengths=gap_lengths)
    return posterior.probabilities, checks.r_hat, checks.effective_samples
