"""Telling a still wearer from a device on the shelf."""

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.recording.recording import SKIN
from cfjax.io.track import COUNTS, Mask

_LONGEST_REST = 16 * 60  # minutes without a count that a long night can still explain
_LONGEST_UNLISTED = 48 * 60  # beyond this the export has a hole, worn or not
_SHORTEST_SLEEP = 3 * 60
_LONGEST_WAKING = 22 * 60  # a longer break between episodes hides a night with no log
_SHORTEST_REMOVAL = 20  # still minutes, in which a device has time to cool
_COLD_C = 28.0  # benchmarks/studies/off_wrist.py says how these two were chosen
_WARM_C, _LEAST_WARM_REST = 31.0, 60  # degrees and still minutes that show a sensor to be on skin
_LONGEST_KNOCK = 10  # minutes in which a device on a table is moved about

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
    cooled = np.zeros(size, bool)
    if SKIN in signals and "activity" in signals:  # no step is no proof of stillness
        cooled = by_temperature(signals[SKIN], (signals["activity"] == 0) & ~moving, log) & ~worn
        off |= cooled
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
            if "light" in on_board:
                lost, why = voided & cooled, "was cold and still"
                _void(signals["light"], lost, "light", on_board["light"], log, why)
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
    if SKIN in on_board:
        signals[SKIN][found] = np.nan
    return found & ~(signals["asleep"] > 0) if "asleep" in signals else found


def _void(
    values: Floats,
    shelved: Mask,
    signal: str,
    source: str,
    log: Log,
    why: str = "lay still for over 16 hours",
) -> None:
    known, name = ~np.isnan(values), "sleep" if signal == "asleep" else signal
    lost = np.sum(known & shelved)
    (log.warn if lost > known.sum() / 4 else log.note)(
        f"{source}: minutes of {name} set aside, as the device {why}: {{n}}. "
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
    return worn, _unless_a_night(starts[is_off], stops[is_off], worn, moved, most_moves=15)


def by_temperature(skin: Floats, still: Mask, log: Log) -> Mask:
    """The still minutes in which the device went cold, as a sleeper's wrist does not."""
    size = len(skin)
    if np.sum(still & (skin >= _WARM_C)) < _LEAST_WARM_REST:
        log.note(
            f"{SKIN} is not used to judge wear, as the device was seldom warm at rest. It may "
            "hang on glasses or a pendant."
        )
        return np.zeros(size, bool)
    starts, stops = runs(still)
    long = stops - starts >= _SHORTEST_REMOVAL
    starts, stops = starts[long], stops[long]
    # Cooling takes time, so the second half of a spell speaks for all of it.
    middles = (starts + stops) // 2
    cold, warm = _running_count(skin < _COLD_C), _running_count(skin >= _COLD_C)
    is_cold = cold[stops] - cold[middles] > warm[stops] - warm[middles]
    off = mask_of(starts[is_cold], stops[is_cold], size)
    starts, stops = runs(~off)
    is_knock = (stops - starts <= _LONGEST_KNOCK) & (starts > 0) & (stops < size)
    spells = off | mask_of(starts[is_knock], stops[is_knock], size)
    # An actigraph counts a sleeper's turns, which a pedometer does not.
    worn, moved = ~spells & ~np.isnan(skin), _running_count(~still)
    return still & _unless_a_night(*runs(spells), worn, moved, most_moves=150)


def _unless_a_night(
    starts: Indices, stops: Indices, worn: Mask, moved: NDArray[np.int32], most_moves: int
) -> Mask:
    """The minutes of spells unworn, but for nights on the bedside table, which stand for rest."""
    is_off = (stops - starts < _SHORTEST_SLEEP) | (stops - starts > _LONGEST_REST)
    if not is_off.all():
        is_off |= _slept_nearby((starts + stops) // 2, worn, moved, most_moves)
    return mask_of(starts[is_off], stops[is_off], len(worn))


def _running_count(mask: Mask) -> NDArray[np.int32]:
    """How many true values lie before each index, and in all."""
    counts = np.zeros(len(mask) + 1, np.int32)
    np.cumsum(mask, dtype=np.int32, out=counts[1:])
    return counts


def _slept_nearby(minutes: Indices, worn: Mask, moved: NDArray[np.int32], most_moves: int) -> Mask:
    """Whether five quiet hours of wear lie within 16 hours: then that was the sleep."""
    window, reach = 300, 960
    unworn = _running_count(~worn)
    is_rest = (unworn[window:] == unworn[:-window]) & (
        moved[window:] - moved[:-window] <= most_moves
    )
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
