"""The five-minute grid on which the clock and the heart-rate model run."""

from typing import Any

import numpy as np

from cfjax.arrays import Floats

BIN_MINUTES = 5
BINS_PER_HOUR = 60 // BIN_MINUTES
BINS_PER_DAY = 24 * BINS_PER_HOUR
_LEAST_RESULTANT = 0.1


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, and NaN where the denominator is not positive."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), np.nan)


def wrapped(hours: Any) -> Any:
    """A difference of clock times, within 12 h of zero."""
    return (hours + 12) % 24 - 12


def mean_hour(hours: Floats, weights: Floats | float = 1.0) -> float:
    """The circular mean of the clock hours that are known."""
    return float(np.angle(np.nansum(weights * np.exp(1j * np.pi / 12 * hours))) * 12 / np.pi % 24)


def circular_mean(hours: Floats) -> float:
    """The same, but NaN if none is known, or if they lie evenly round the clock."""
    turns = np.exp(1j * np.pi / 12 * hours[np.isfinite(hours)])
    return mean_hour(hours) if abs(turns.sum()) > _LEAST_RESULTANT * len(turns) else np.nan


def clock_label(hours: float, _: object = None) -> str:
    minutes = round(hours * 60) % 1440
    return f"{minutes // 60:02}:{minutes % 60:02}"


def binned(minutes: Floats) -> Floats:
    """The mean of each bin's known minutes, and NaN where it has none."""
    if len(minutes) % BIN_MINUTES:
        minutes = np.pad(minutes, (0, -len(minutes) % BIN_MINUTES), constant_values=np.nan)
    known, ones = np.isfinite(minutes), np.ones(BIN_MINUTES)
    if known.all():
        return minutes.reshape(-1, BIN_MINUTES) @ ones / BIN_MINUTES
    totals = np.where(known, minutes, 0).reshape(-1, BIN_MINUTES) @ ones
    return ratio(totals, known.astype(float).reshape(-1, BIN_MINUTES) @ ones)


def stretch(values: Floats, first: int, count: int) -> Floats:
    """`values[first : first + count]`, with NaN beyond both ends."""
    indices = np.arange(first, first + count)
    inside = (indices >= 0) & (indices < len(values))
    return np.where(inside, values[np.clip(indices, 0, len(values) - 1)], np.nan)


def runs_of(marked: np.ndarray) -> np.ndarray:
    """For each run of true entries, its first index and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
