"""From a recording to one heart-rate phase for each day."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.backend.devices import map_padded
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.behaviour import Behaviour, clock_bins, quietest_hour, usual
from cfjax.circadian.signals.grid import BINS_PER_DAY, BINS_PER_HOUR, binned, stretch, wrapped
from cfjax.circadian.signals.pooling import DAYS_AT_ONCE, hours_seen, summaries_and_prior
from cfjax.io import Recording
from cfjax.models.heart_rate.collapsed import sample_collapsed
from cfjax.models.heart_rate.exact import integrated
from cfjax.models.heart_rate.regression import Summary
from cfjax.models.heart_rate.window import FEWEST_BINS, PHASE_CELLS, HeartRatePrior, HeartRateWindow

HEART_RATE_LEAD = 1.0  # hours by which the heart-rate minimum precedes the temperature minimum
_WRAPPING_SD = 5.0
_LARGEST_R_HAT, _FEWEST_SAMPLES = 1.05, 100


class DailyWindows(NamedTuple):
    centres: Floats  # hours since the record's start
    windows: HeartRateWindow


class HeartRatePhases(NamedTuple):
    """One row for each day's window. Times are hours since the record's start; NaN is no data."""

    centre: Floats
    probabilities: Floats  # of the minimum, in equal cells over 24 h from the record's start
    r_hat: Floats
    effective_samples: Floats
    seen: np.ndarray  # which of the window's hours hold a sample

    @property
    def known(self) -> np.ndarray:
        return np.ptp(self.probabilities, axis=1) > 0

    @property
    def minimum(self) -> Floats:
        """The posterior's circular mean that is nearest to the centre."""
        mean = circular_moments(self.probabilities)[0]
        return np.where(self.known, self.centre + wrapped(mean - self.centre), np.nan)

    @property
    def sd(self) -> Floats:
        return np.where(self.known, circular_moments(self.probabilities)[1], np.nan)

    @property
    def normal_sd(self) -> Floats:
        """A wide posterior wraps round the day, and says as little as a normal of this sd."""
        sd = self.sd
        return sd * np.sqrt(1 + (sd / _WRAPPING_SD) ** 4)

    @property
    def unconverged(self) -> np.ndarray:
        return (self.r_hat > _LARGEST_R_HAT) | (self.effective_samples < _FEWEST_SAMPLES)


_TURNS = np.exp(2j * np.pi * np.arange(PHASE_CELLS) / PHASE_CELLS)


def circular_moments(probabilities: Floats) -> tuple[Floats, Floats]:
    """The mean hour, and an sd that is never less than the cells can resolve."""
    resultant = np.sum(probabilities * _TURNS, axis=-1)
    variance = -2 * np.log(np.clip(np.abs(resultant), 1e-15, 1)) * (12 / np.pi) ** 2
    return np.angle(resultant) * 12 / np.pi % 24, np.sqrt(
        np.maximum(variance, (12 / PHASE_CELLS) ** 2)
    )


def daily_windows(recording: Recording, habits: Behaviour) -> DailyWindows:
    """Windows of a day, centred on the usual rest, so that each sample is used once."""
    heart_rate = binned(recording.signals.get("heart_rate", np.full(recording.minutes, np.nan)))
    return cut_windows(recording, habits, heart_rate, [habits.movement, habits.resting], days=1)


def cut_windows(
    recording: Recording, habits: Behaviour, heart_rate: Floats, covariates: list[Floats], days: int
) -> DailyWindows:
    """`days` about each day's usual rest. `heart_rate` is in bins, and `covariates` in minutes."""
    clock, half = clock_bins(recording, 0, len(heart_rate)), days * BINS_PER_DAY // 2
    filled = [np.where(np.isnan(c), usual(c, clock), c) for c in map(binned, covariates)]
    first = round(wrapped(quietest_hour(recording, habits)) * BINS_PER_HOUR)
    centres = np.arange(first, len(heart_rate) + BINS_PER_DAY // 2, BINS_PER_DAY)
    bins = centres[:, None] + np.arange(-half, half)

    def cut(values: Floats) -> Floats:
        return stretch(values, bins[0, 0], bins[-1, -1] - bins[0, 0] + 1)[bins - bins[0, 0]]

    parts = (
        (bins + 0.5) / BINS_PER_HOUR % 24,
        cut(heart_rate),
        np.nan_to_num(np.stack(list(map(cut, filled)), -1)),
    )
    return DailyWindows(centres / BINS_PER_HOUR, HeartRateWindow._make(parts))


def heart_rate_phases(
    daily: DailyWindows,
    settings: Settings,
    pooled: bool,
    on_progress: Callable[[float], None] = lambda _: None,
) -> HeartRatePhases:
    """With `pooled`, the days lend each other their amplitude and effects."""
    centres, windows = daily
    probabilities = np.full((len(centres), PHASE_CELLS), 1 / PHASE_CELLS)
    r_hat, samples = np.full((2, len(centres)), np.nan)
    phases = HeartRatePhases(centres, probabilities, r_hat, samples, hours_seen(windows))
    enough = np.isfinite(windows.heart_rate).sum(axis=1) >= FEWEST_BINS
    if not enough.any() or settings.method == "model":
        return phases
    windows = HeartRateWindow(*(part[enough] for part in windows))
    days, prior = summaries_and_prior(windows, pooled)
    if settings.hr_posterior == "exact":
        probabilities[enough] = map_padded(_exact, prior, days, DAYS_AT_ONCE, in_turn=True)
    else:
        shared, rows = (prior, np.uint32(settings.seed)), (days, np.flatnonzero(enough))
        found = map_padded(_sampled, shared, rows, DAYS_AT_ONCE, on_progress, in_turn=True)
        probabilities[enough], r_hat[enough], samples[enough] = found
    r_hat[~phases.known] = samples[~phases.known] = np.nan
    return phases


def _exact(prior: HeartRatePrior, day: Summary) -> Array:
    return integrated(day, prior, quick=True).probabilities


def _sampled(
    shared: tuple[HeartRatePrior, Array], row: tuple[Summary, Array]
) -> tuple[Array, Array, Array]:
    (prior, seed), (day, number) = shared, row
    posterior, r_hat, samples = sample_collapsed(
        day, prior, jax.random.fold_in(jax.random.key(seed), number)
    )
    return posterior.probabilities, r_hat, samples
