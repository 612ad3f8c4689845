"""Fourteen days of made-up activity counts, whose schedule moves from the eighth day on."""

import numpy as np
from scipy.signal import lfilter

import cfjax


def activity_record(seed, noisy):
    """Counts for each minute, and the true shift in hours."""
    rng, hours = np.random.default_rng([seed, noisy]), np.arange(14 * 1440) / 60
    shift, days = seed % 5 - 2, np.arange(-1, 15)[:, None]
    edges = 24 * days + [7, 23] + shift * (days >= 7) + noisy * rng.normal(0, 0.5, (16, 2))
    awake = np.searchsorted(edges.ravel(), hours, side="right") % 2 == 1
    sizes = rng.exponential(size=len(hours))
    if noisy:
        keep = np.exp(-1 / 30)
        slow = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(hours) + 300))[300:]
        sizes *= np.exp(0.6 * slow - 0.18)
    moving = rng.random(len(hours)) < np.where(awake, 0.9, 0.15)
    return np.where(awake, 2000, 200) * sizes * moving, shift


def as_recording(**signals):
    return cfjax.Recording("made up", np.datetime64("2021-03-01T00:00:00"), signals)
