"""How long each sample lasts, from stamps that may slip, skip or change their pace."""

from dataclasses import dataclass

import numpy as np

from cfjax.arrays import Floats
from cfjax.io import limits
from cfjax.io.track import Mask

_USUAL_S = (3600, 1800, 1200, 900, 600, 300, 180, 120, 60, 30, 20, 15, 10, 5, 2, 1)
_STEADY_ROWS = 6


@dataclass(frozen=True)
class Pace:
    """The usual seconds between stamps, and whether the stamps keep to multiples of that."""

    epoch_s: float
    is_regular: bool


def find_pace(stamps: Floats) -> Pace:
    """The pace of sorted stamps."""
    stride = max(len(stamps) - 1, 0) // 5000 * 2 + 1
    gaps = stamps[1::stride] - stamps[:-1:stride]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return Pace(60, True)
    median = float(np.quantile(gaps, 0.5, method="lower"))
    if median > limits.LONGEST_EPOCH_S + 10:
        whole = (epoch for epoch in _USUAL_S if epoch >= 60 and not (gaps % epoch).any())
        epoch = next(whole, None) if np.ptp(gaps) > 10 else None
        return Pace(epoch or median, epoch is not None)
    gaps = gaps[gaps <= 4 * max(median, 900)]
    usual = [epoch for epoch in _USUAL_S if epoch <= median + _tolerated_jitter(epoch)]
    is_usual = usual and abs(median - usual[0]) <= _tolerated_jitter(usual[0])
    for epoch in (
        usual
        if is_usual
        else [max(round(median, 3), 1e-3) if median < 1 else round(median), *usual]
    ):
        multiples = np.maximum(np.round(gaps / epoch), 1)
        fits = np.abs(gaps - multiples * epoch) <= _tolerated_jitter(epoch)
        if fits.mean() >= 0.9 and (multiples == 1).mean() >= (0.05 if epoch >= 60 else 0.5):
            return Pace(epoch, True)
    if np.mean(np.abs(gaps - median) <= _tolerated_jitter(median)) >= 0.7:
        return Pace(usual[0] if is_usual else median, True)
    return Pace(60, True) if not (gaps % 60).any() else Pace(median, False)


def spans(stamps: Floats, epoch_s: float) -> tuple[Floats, Floats]:
    """Where samples of a regular epoch start and end, in minutes, with slips taken out."""
    gaps = np.diff(stamps)
    unit = min(epoch_s, 60)
    fits_minutes = not (epoch_s % 60 and 60 % epoch_s)
    if len(gaps) and gaps.min() == gaps.max() == epoch_s and stamps[0] % unit == 0:
        starts = stamps / 60
        return starts, (stamps + epoch_s) / 60
    starts = _snapped(stamps, unit) if fits_minutes else stamps
    ends = starts + epoch_s
    # A row runs on to the next where that comes early, a slip late, or at a steady slower pace.
    joins = (gaps <= epoch_s + _tolerated_jitter(epoch_s)) | (
        _in_equal_run(gaps) & (gaps <= limits.LONGEST_EPOCH_S)
    )
    joins &= starts[1:] > starts[:-1]
    ends[:-1][joins] = starts[1:][joins]
    return starts / 60, ends / 60


def _tolerated_jitter(epoch_s: float) -> float:
    return min(max(2, 0.15 * epoch_s), 0.4 * epoch_s, 10)


def _snapped(stamps: Floats, unit: float) -> Floats:
    """Stamps on whole units. Those that hover about one second of the unit move as one."""
    turns = np.exp(2j * np.pi * (stamps[:: len(stamps) // 1000 + 1] % unit) / unit).mean()
    early = min(2.5, unit / 4)
    if abs(turns) < 0.8:
        return np.floor((stamps + early) / unit) * unit
    phase = (np.angle(turns) / (2 * np.pi) * unit + early) % unit - early
    return np.floor((stamps - phase) / unit + 0.5) * unit


def _in_equal_run(gaps: Floats) -> Mask:
    """Gaps that lie in a run of equal ones."""
    run = np.cumsum(np.abs(np.diff(gaps, prepend=-9)) > 2)
    return np.bincount(run)[run] >= _STEADY_ROWS if len(gaps) else np.zeros(0, bool)
