"""The rhythm of movement. Each function takes a row a day of minutes, with NaN for unknown."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.measures.calendar import DAY, sums_of
from cfjax.circadian.signals.grid import ratio, runs_of

_LEAST_MINUTES = 30  # of an hour that counts
_LEAST_HOURS = 12  # over which a daily wave can be fitted
_ANGLES = 2 * np.pi * np.arange(DAY) / DAY
_WAVES = np.column_stack([np.ones(DAY), np.cos(_ANGLES), np.sin(_ANGLES)])
_PRODUCTS = (_WAVES[:, :, None] * _WAVES[:, None]).reshape(DAY, 9)


def stability_and_variability(days: Floats) -> dict[str, float]:
    """IS and IV of Witting et al. (1990), on hourly means."""
    total, count = sums_of(days, 60)
    hours = np.where(count >= _LEAST_MINUTES, ratio(total, count), np.nan)
    known = np.isfinite(hours)
    if known.any(axis=1).sum() < 2 or np.ptp(hours[known]) <= 1e-9 * np.abs(hours[known]).max():
        return {"is": np.nan, "iv": np.nan}
    centred = np.where(known, hours - hours[known].mean(), 0)
    variance = np.sum(centred**2) / known.sum()
    # Each hour of the mean day counts as often as it was seen, so that gaps cannot lift IS above 1.
    usual = np.nansum(ratio(centred.sum(axis=0) ** 2, known.sum(axis=0))) / known.sum()
    steps = np.diff(hours.ravel())
    steps = steps[np.isfinite(steps)]
    return {"is": usual / variance, "iv": np.mean(steps**2) / variance if len(steps) else np.nan}


def quietest_and_busiest(days: Floats) -> dict[str, float]:
    """L5, M10 and the relative amplitude of Van Someren et al. (1999), from the mean day."""
    known = np.isfinite(days)
    usual = ratio(np.where(known, days, 0).sum(axis=0), known.sum(axis=0))
    seen = np.flatnonzero(np.isfinite(usual))
    names = "l5", "l5_start_h", "m10", "m10_start_h", "ra"
    if not len(seen) or np.diff(seen, append=seen[0] + DAY).max() > 60 or not np.ptp(usual[seen]):
        return dict.fromkeys(names, np.nan)
    usual = np.interp(np.arange(DAY), seen, usual[seen], period=DAY)
    (low, low_start), (high, high_start) = _lowest(usual, 5), _lowest(-usual, 10)
    low, high = max(low, 0), -high
    found = low, low_start, high, high_start, (high - low) / (high + low)
    return dict(zip(names, found, strict=True))


def _lowest(usual: Floats, hours: int) -> tuple[float, float]:
    """The lowest mean over some hours, and when they start. Of many that tie, the middle one."""
    totals = np.cumsum(np.r_[0, usual, usual[: 60 * hours - 1]])
    means = (totals[60 * hours :] - totals[:DAY]) / (60 * hours)
    turn = int(np.argmax(means))
    ties = runs_of(np.roll(means, -turn) <= means.min() + 1e-9 * np.abs(usual).max())
    first, end = ties[np.argmax(np.diff(ties))]
    return float(means.min()), (turn + (first + end - 1) // 2) % DAY / 60


def cosinor(days: Floats, pooled: np.ndarray) -> dict[str, Floats]:
    """The least-squares wave of 24 h for each day, and last for the `pooled` days together."""
    known = np.isfinite(days)
    parts = known.astype(float) @ _PRODUCTS, np.where(known, days, 0) @ _WAVES
    products, moments = (np.vstack([part, pooled @ part]) for part in parts)
    spread = np.append(known.sum(axis=1), known[pooled].any(axis=0).sum()) >= 60 * _LEAST_HOURS
    waves = np.full((len(products), 3), np.nan)
    waves[spread] = np.linalg.solve(products[spread].reshape(-1, 3, 3), moments[spread, :, None])[
        ..., 0
    ]
    mesor, amplitude = waves[:, 0], np.hypot(waves[:, 1], waves[:, 2])
    peak = np.arctan2(waves[:, 2], waves[:, 1]) * 12 / np.pi % 24
    return {
        "mesor": mesor,
        "amplitude": amplitude,
        "acrophase_h": np.where(amplitude > 1e-9 * np.abs(mesor), peak, np.nan),
    }
