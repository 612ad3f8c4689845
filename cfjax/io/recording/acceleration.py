"""Raw acceleration to activity, light and wear by the minute, a block of samples at a time.

Activity is ENMO (van Hees et al. 2013, PLoS ONE 8: e61691), after the sensor is calibrated against
gravity in its still spells (van Hees et al. 2014, Journal of Applied Physiology 117: 738).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.recording.recording import SKIN
from cfjax.io.recording.wear import by_temperature, mask_of, runs
from cfjax.io.tables import Times
from cfjax.io.track import Context, Mask, Track

_WINDOW_S = 10
_STILL_G = 0.013  # the standard deviation of an axis at rest
_UNWORN_MINUTES = 90  # without a movement; a sleeper turns sooner
_LEAST_TILT_G = 0.3  # on both sides of each axis, for a calibration
_GOOD_ENOUGH_G = 0.002


class Block(NamedTuple):
    """Samples in the order of the file. Seconds are the device's clock, since 1970."""

    seconds: Floats  # (samples,)
    acceleration: NDArray[np.floating]  # (samples, 3), in g
    levels: Mapping[str, tuple[Floats, NDArray[np.floating]]] = {}  # seconds and values, by signal


@dataclass(frozen=True)
class _Windows:
    """Sums over each ten seconds."""

    index: NDArray[np.int64]  # (windows,), since 1970
    sums: Floats  # (windows, 8): samples, ENMO, the three axes, and their squares

    @property
    def means(self) -> Floats:
        return self.sums[:, 2:5] / self.sums[:, :1]

    @property
    def is_still(self) -> Mask:
        variances = self.sums[:, 5:] / self.sums[:, :1] - self.means**2
        return variances.max(axis=1) < _STILL_G**2


def by_the_minute(
    name: str,
    blocks: Callable[[str], Iterable[Block]],
    context: Context,
    offset: float | None = None,
    sleeps_when_idle: bool = False,
) -> Track:
    """Turn raw acceleration into activity, light, temperature and wear.

    Args:
        name: The file's name.
        blocks: Reads the file from its start. It is given the name of a stage, for the progress.
        context: The options and the log.
        offset: The minutes east of UTC of the device's clock, if the file states them.
        sleeps_when_idle: Whether the device writes nothing while it lies still.

    Returns:
        A track with a row a minute, and ENMO in mg.

    Raises:
        InputError: If there are no samples, or they span too long.
    """
    windows, levels = _summed(name, blocks(f"Reading {name}"), np.zeros(3), np.ones(3))
    calibration = _calibration(windows)
    if calibration is None:
        context.log.note(
            f"{name}: the maker's calibration is kept, as the still spells show no better one."
        )
    else:
        shift, gain, before, after = calibration
        windows, levels = _summed(name, blocks(f"Calibrating {name}"), shift, gain)
        context.log.note(
            f"{name}: calibrated against gravity, which took the error at rest from "
            f"{1000 * before:.1f} to {1000 * after:.1f} mg."
        )
    first = int(windows.index[0] // 6)
    minute = windows.index // 6 - first
    samples, enmo, moving = (
        np.bincount(minute, weights) for weights in (*windows.sums[:, :2].T, ~windows.is_still)
    )
    values = {"activity": 1000 * enmo / np.where(samples > 0, samples, np.nan)}
    if sleeps_when_idle:
        idle = samples == 0
        values["activity"] = 1000 * enmo / np.maximum(samples, 1)
        values["activity"][1:-1] *= (samples / np.quantile(samples[~idle], 0.95)).clip(0, 1)[1:-1]
        context.log.note(
            f"{name}: minutes in which the device idled, read as still: {{n}}.", idle.sum()
        )
    for signal, sums in levels.items():
        own = sums[:, 0].astype(np.int64) // 6 - first
        inside = (own >= 0) & (own < len(samples))
        count, total = (np.bincount(own[inside], sums[inside, i], len(samples)) for i in (1, 2))
        values[signal] = total / np.where(count > 0, count, np.nan)
    still = (moving == 0) & ~np.isnan(values["activity"])
    starts, stops = runs(still)
    is_long = stops - starts >= _UNWORN_MINUTES
    off_wrist = mask_of(starts[is_long], stops[is_long], len(samples))
    if SKIN in values:
        off_wrist |= by_temperature(values[SKIN], still, context.log)
    context.log.note(f"{name}: activity is ENMO, the mean acceleration beyond gravity, in mg.")
    seconds = 60 * (first + np.arange(len(samples), dtype=np.float64))
    times = Times(seconds) if offset is None else Times(seconds, seconds * 0 + offset, is_own=True)
    return Track(name, times, values, off_wrist=off_wrist, epoch_s=60, averaged=True, unit="mg")


def _summed(
    name: str, blocks: Iterable[Block], shift: Floats, gain: Floats
) -> tuple[_Windows, dict[str, Floats]]:
    parts, levels = [], {}
    for block in blocks:
        for signal, (seconds, values) in block.levels.items():
            if len(values):
                levels.setdefault(signal, []).append(_by_window(seconds, [values]))
        if len(block.seconds):
            axes = [(block.acceleration[:, i].astype(float) + shift[i]) * gain[i] for i in range(3)]
            squares = [axis * axis for axis in axes]
            enmo = np.maximum(np.sqrt(sum(squares)) - 1, 0)
            parts.append(_by_window(block.seconds, [enmo, *axes, *squares]))
    rows = np.concatenate(parts) if parts else np.zeros((0, 9))
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(
            f"{name}: holds no samples of acceleration. Download it from the device again."
        )
    if np.ptp(rows[:, 0]) / 6 > limits.RAW_MINUTES:
        raise InputError(
            f"{name}: its stamps span more than the limit of {limits.RAW_MINUTES // 1440} days, so "
            "its clock was reset or it is damaged. Download it from the device again."
        )
    index, window = np.unique(rows[:, 0].astype(np.int64), return_inverse=True)
    sums = np.column_stack([np.bincount(window, column) for column in rows[:, 1:].T])
    by_signal = {signal: np.concatenate(own) for signal, own in levels.items()}
    return _Windows(index, sums.astype(np.float64)), by_signal


def _by_window(seconds: Floats, columns: list[NDArray[np.floating]]) -> Floats:
    """A row for each run of samples in one window: its index, their number, and their sums."""
    index = np.floor(seconds / _WINDOW_S)
    firsts = np.flatnonzero(np.diff(index, prepend=np.nan))
    sums = [np.add.reduceat(column, firsts, dtype=float) for column in columns]
    return np.column_stack([index[firsts], np.diff(firsts, append=len(index)), *sums])


def _calibration(windows: _Windows) -> tuple[Floats, Floats, float, float] | None:
    """The shift and gain that put the still means on the unit sphere, and the errors, in g."""
    points = windows.means[windows.is_still & (windows.sums[:, 0] >= 20)]
    points = points[np.abs(np.linalg.norm(points, axis=1) - 1) < 0.25]
    # Each posture counts once, or a night on the shelf would outweigh the rest.
    points = points[np.unique(np.round(points * 50), axis=0, return_index=True)[1]]
    if len(points) < 20 or min(points.max(0).min(), -points.min(0).max()) < _LEAST_TILT_G:
        return None
    shift, gain = np.zeros(3), np.ones(3)
    for _ in range(10):  # Gauss-Newton, with less weight on outliers
        moved = (points + shift) * gain
        lengths = np.linalg.norm(moved, axis=1, keepdims=True)
        slopes = np.hstack([moved / lengths * gain, moved / lengths * (points + shift)])
        weights = 1 / np.sqrt(np.maximum(np.abs(lengths - 1), 0.01))
        step = np.linalg.lstsq(slopes * weights, ((1 - lengths) * weights)[:, 0])[0]
        shift, gain = shift + step[:3], gain + step[3:]
    before, after = (
        float(np.abs(np.linalg.norm(p, axis=1) - 1).mean())
        for p in (points, (points + shift) * gain)
    )
    is_sound = after < 0.01 and np.abs([*shift, *(gain - 1)]).max() < 0.25
    return (shift, gain, before, after) if is_sound and before - after > _GOOD_ENOUGH_G else None
