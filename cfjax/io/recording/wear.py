"""Telling a still wearer from a device on the shelf."""

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.track import COUNTS, Mask

_LONGEST_REST = 16 * 60  # minutes without a count that a long night can still explain
_LONGEST_UNLISTED = 48 * 60  # beyond this the export has a hole, worn or not
_SHORTEST_SLEEP = 3 * 60
_LONGEST_WAKING = 22 * 60  # a longer break between episodes hides a night with no log

Indices = NDArray[np.intp]


def settle_zeros(
    signals: dict[str, Floats], unlisted: dict[str, Mask], on_board: dict[str, str], log: Log
) -> Mask:
    """Fill zeros in where worn and take them out where not, in place. Gives the minutes off.

    `on_board` has the file of each signal that the device which counts activity gives too.
    """
    size = len(next(iter(signals.values())))
    if "asleep" in unlisted:
        _fill_waking(signals["asleep"], unlisted["asleep"], log)
    counts = [name for name in COUNTS if name in signals]
    if not counts:
        return np.zeros(size, bool)
    moving = np.logical_or.reduce([signals[name] > 0 for name in counts])
    worn, off = np.zeros(size, bool), np.zeros(size, bool)
    if "heart_rate" in signals:
        worn, off = _by_heart_rate(~np.isnan(signals["heart_rate"]), moving)
        if "asleep" in signals and off.any():
            off &= ~(signals["asleep"] > 0)
    starts, stops = runs(~moving)
    long = stops - starts > _LONGEST_REST
    shelved = mask_of(starts[long], stops[long], size) & ~worn
    off = (off | shelved) & ~moving
    found = np.zeros(size, bool)
    for name in counts:
        values = signals[name]
        voided = off & (values == 0)
        values[voided] = np.nan
        found |= voided | (off & unlisted.get(name, False))
        log.note(f"Minutes of zero {name} taken as off the wrist: {{n}}.", voided.sum())
        if name == "activity" and moving.any():
            # An actigraph on the shelf goes on to score sleep and to measure the light there.
            for other in sorted(on_board.keys() & {"light", "asleep"}):
                _void(signals[other], voided & shelved, other, on_board[other], log)
        if name in unlisted:
            hole = stops - starts > _LONGEST_UNLISTED
            edge = (starts == 0) | (stops == size)
            filled = unlisted[name] & ~off & ~mask_of(starts[hole], stops[hole], size)
            filled &= worn | ~mask_of(starts[edge], stops[edge], size)
            values[filled] = 0
            log.note(
                f"Minutes without a row of {name}, taken as 0 since the device seems worn: {{n}}.",
                filled.sum(),
            )
    return found & ~(signals["asleep"] > 0) if "asleep" in signals else found


def _void(values: Floats, shelved: Mask, signal: str, source: str, log: Log) -> None:
    known, name = ~np.isnan(values), "sleep" if signal == "asleep" else signal
    lost = np.sum(known & shelved)
    (log.warn if lost > known.sum() / 4 else log.note)(
        f"{source}: minutes of {name} set aside, as the device lay still for over 16 hours: {{n}}. "
        f"If it was meant to stand still, give the file as --{name} to keep them.",
        lost,
    )
    values[shelved] = np.nan


def _by_heart_rate(beating: Mask, moving: Mask) -> tuple[Mask, Mask]:
    """Minutes surely worn, and minutes surely not; heart rate is silent on the rest."""
    size = len(beating)
    if beating.all() or not beating.any():
        return beating, np.zeros(size, bool)
    starts, stops = runs(~beating)
    spacings = np.diff(np.flatnonzero(beating))
    usual = np.quantile(spacings[:: len(spacings) // 5000 + 1], 0.9) if len(spacings) else size
    long = stops - starts >= max(60, 4 * usual)
    starts, stops = starts[long], stops[long]
    worn = ~mask_of(starts, stops, size) if usual <= 120 else beating
    if not len(starts):
        return worn, np.zeros(size, bool)
    # Steps that go on through a gap come from a device that is still worn.
    moved = _running_count(moving)
    is_still = moved[stops] - moved[starts] <= np.minimum(5 + 0.01 * (stops - starts), 15)
    is_off = is_still & (starts > 0) & (stops < size)
    could_be_sleep = (stops - starts >= _SHORTEST_SLEEP) & (stops - starts <= _LONGEST_REST)
    if (is_off & could_be_sleep).any():
        is_off &= ~could_be_sleep | _slept_nearby((starts + stops) // 2, worn, moved)
    return worn, mask_of(starts[is_off], stops[is_off], size)


def _running_count(mask: Mask) -> NDArray[np.int32]:
    """How many true values lie before each index, and in all."""
    counts = np.zeros(len(mask) + 1, np.int32)
    np.cumsum(mask, dtype=np.int32, out=counts[1:])
    return counts


def _slept_nearby(minutes: Indices, worn: Mask, moved: NDArray[np.int32]) -> Mask:
    """Whether five still hours with a heart rate lie within 16 hours: then that was the sleep."""
    window, reach = 300, 960
    unworn = _running_count(~worn)
    is_rest = (unworn[window:] == unworn[:-window]) & (moved[window:] - moved[:-window] <= 15)
    centres = np.flatnonzero(is_rest) + window // 2
    return np.searchsorted(centres, minutes + reach) > np.searchsorted(centres, minutes - reach)


def _fill_waking(asleep: Floats, unlisted: Mask, log: Log) -> None:
    starts, stops = runs(unlisted)
    inside = (starts > 0) & (stops < len(asleep))
    waking = inside & (stops - starts <= _LONGEST_WAKING)
    asleep[mask_of(starts[waking], stops[waking], len(asleep))] = 0
    log.note("Sleep is listed as episodes; the time between neighbouring ones is taken as awake.")
    log.note(
        "Breaks of over 22 hours between sleep episodes, left missing: {n}.",
        (inside & ~waking).sum(),
    )


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """Where each run of true values starts, and where it stops, one past its last."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def mask_of(starts: Indices, stops: Indices, size: int) -> Mask:
    """The reverse of `runs`, for a mask of `size` values."""
    mask = np.zeros(size, bool)
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        mask[start:stop] = True
    return mask
