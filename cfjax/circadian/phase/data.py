"""From a record and its readings to the data that a filter takes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from cfjax.arrays import Floats
from cfjax.backend.devices import padded_size
from cfjax.circadian.phase.dial import Course, DialInputs
from cfjax.circadian.phase.evidence.base import Readings, of_known
from cfjax.circadian.phase.evidence.measured import MOST_DAYS_AWAY
from cfjax.circadian.phase.model import STEP, Exposure, PersonInputs, ReadingErrors
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.behaviour import quietest_hour
from cfjax.circadian.signals.grid import BINS_PER_DAY, BINS_PER_HOUR, mean_hour
from cfjax.circadian.signals.heart_rate import HEART_RATE_LEAD
from cfjax.circadian.signals.light import LEAD_HOURS, light_at_the_eye, steady_lux
from cfjax.circadian.signals.phases import nearest_index
from cfjax.circadian.signals.record import Record
from cfjax.circadian.signals.routine import Routine
from cfjax.circadian.signals.sun import is_night
from cfjax.core.data import Data, Signal
from cfjax.errors import InputError

SLOT_HOURS = 2  # between the times at which the state is kept
_WARM_UP_DAYS, _FREE_DAYS, _DAYS_AFTER = 10, 5, MOST_DAYS_AWAY + 1
_STEPS_PER_DAY, _BINS_PER_STEP = round(24 / STEP), round(STEP * BINS_PER_HOUR)
_LASTING_STEPS = 6
_HABITS_LAST_HOURS, _MOST_DOUBT = 72, 30
_MASKED_SCALE = 2.3  # usual offsets: how far masking moves the minimum from mid-sleep
_MASKED_NOISE = 1.5  # hours: where in a sleep heart rate is lowest varies by night
_PLANNED_DOUBT = 1.0  # of light that has not yet happened, where a gap's is 1
_DIARY_DOUBT = 2.0  # likewise, of light that is guessed from the times of sleep
_STEPS_BEFORE = (_WARM_UP_DAYS + 1) * _STEPS_PER_DAY


class Future(NamedTuple):
    """The light that is planned, in steps from the `first` after the record. See `Exposure`."""

    first: int
    response: Floats
    inferred: Floats
    night: Floats

    @property
    def end(self) -> float:
        return (self.first + len(self.response)) * STEP


def clock_data(
    record: Record,
    routine: Routine,
    readings: Sequence[Readings],
    parameters: Parameters,
    days: int,
    future: Future | None,
    unseen: Floats | None = None,
) -> Data:
    """As NumPy arrays with room for `days`. Light is as usual on the days about `unseen`."""
    parts = [reading.known() for reading in readings]
    _require_near(record, readings, parts)
    slots = np.arange(
        -LEAD_HOURS, future.end if future else record.hours + 36, SLOT_HOURS, dtype=float
    )
    times = np.concatenate([slots, *(part[0] for part in parts)])
    values, sds, slips, reach = (
        np.full((len(times), len(parts)), x) for x in (np.nan, 0.0, 0.0, 0.0)
    )
    end = len(slots)
    for column, (reading, (_, known, own_sds)) in enumerate(zip(readings, parts, strict=True)):
        rows, end = slice(end, end + len(known)), end + len(known)
        values[rows, column], sds[rows, column] = known, own_sds
        slips[rows, column] = of_known(reading, reading.slips) * reading.kind.is_time
        reach[rows, column] = of_known(reading, reading.reach)
    scales = np.broadcast_to([reading.offset_scale for reading in readings], sds.shape)
    rests = routine.rest if len(routine.rest) else np.array([_rest(record)])
    rest = rests[nearest_index(rests, times)] + HEART_RATE_LEAD
    errors = ReadingErrors._make((sds, scales, slips, reach, 0 * scales, rest))
    room = (days + 2) * 24 // SLOT_HOURS + days + 10
    times, values, errors = _in_rows(np.argsort(times, kind="stable"), room, times, values, errors)
    light = _exposure(record, parameters, days, future, unseen)
    steps = (np.arange(len(light.lux)) - _STEPS_BEFORE) * STEP
    inputs = PersonInputs._make((_on_host(Signal, steps, light), _on_host(Signal, times, errors)))
    return _on_host(Data, times, values, inputs, _start(record, parts[0], parameters))


def _in_rows(
    order: np.ndarray, room: int, times: Floats, values: Floats, errors: ReadingErrors
) -> Any:
    """Padded with copies of the last time, so that few programs need compiling."""
    rows = np.arange(room if len(order) <= room else padded_size(len(order)))
    picks = order[np.minimum(rows, len(order) - 1)]
    values = np.where((rows < len(order))[:, None], values[picks], np.nan)
    return times[picks], values, jax.tree.map(lambda leaf: leaf[picks], errors)


def dial_data(clock: Data, days: int) -> Data:
    """The same readings, with one other row a day. `on_course` completes it."""
    times, light = np.asarray(clock.times), clock.inputs.light
    daily = (times % 24 == 12) | (times == times[-1])
    daily &= np.diff(times, prepend=-np.inf) > 0
    kept = np.flatnonzero(daily | np.isfinite(clock.values).any(axis=1))
    times, values, errors = _in_rows(
        kept, 2 * days + 12, times, np.asarray(clock.values), clock.inputs.errors.values
    )
    steps = np.searchsorted(light.times, times, "right") - 1
    seen = jax.tree.map(lambda column: column[steps], light.values)
    inputs = DialInputs._make((*(_on_host(Signal, times, own) for own in (seen, errors)), None))
    return _on_host(Data, times, values, inputs, np.asarray(times[0]))


def on_course(dial: Data, *course: float) -> Data:
    signal = _on_host(Signal, np.zeros(1), Course._make(np.array(course)[:, None]))
    return _with(dial, inputs=dial.inputs._replace(course=signal))


def _with(module: Any, **changes: object) -> Any:
    return _on_host(type(module), *(vars(module) | changes).values())


def _on_host(kind: type, *fields: object) -> Any:
    """A module of NumPy arrays, which are cheaper than JAX's to change, stack and send."""
    module = object.__new__(kind)
    for field, value in zip(dataclasses.fields(kind), fields, strict=True):
        object.__setattr__(module, field.name, value)
    return module


def _require_near(
    record: Record, readings: Sequence[Readings], parts: Sequence[tuple[Floats, ...]]
) -> None:
    if len({reading.kind.name for reading in readings}) < len(readings):
        raise InputError("Two kinds of evidence have one name. Join their readings, or rename one.")
    for reading, (times, values, sds) in zip(readings, parts, strict=True):
        near = np.abs(times - record.hours / 2) <= record.hours / 2 + 24 * _DAYS_AFTER
        if not (near.all() and np.isfinite(values).all() and np.isfinite(sds).all()):
            raise InputError(
                f"{record.recording.name}: a reading of {reading.kind.name} is not finite, or lies "
                f"over {MOST_DAYS_AWAY} days from the record. Give times in hours since its start."
            )


def _rest(record: Record) -> float:
    return quietest_hour(record.recording, record.habits, days=7)


def _start(record: Record, heart_rate: tuple[Floats, ...], parameters: Parameters) -> Floats:
    """A time at which the marker was probably lowest. Light then has ten days to correct it."""
    rest, days = _rest(record), _WARM_UP_DAYS
    if not record.lit:
        # Some days of running free make the start as doubtful as a guess from heart rate is.
        (_, minima, sds), days = heart_rate, _FREE_DAYS
        rest = mean_hour(minima[:5], sds[:5] ** -2) if len(minima) else rest
        rest -= (days + 2) * (float(parameters.pacemaker.period) - 24)
    minimum = rest + HEART_RATE_LEAD - parameters.pacemaker.marker_delay
    return np.asarray(-24 * days - (-24 * days - minimum) % 24)


def _exposure(
    record: Record, parameters: Parameters, days: int, future: Future | None, unseen: Floats | None
) -> Exposure:
    recording, pacemaker, lead = record.recording, parameters.pacemaker, LEAD_HOURS * BINS_PER_HOUR
    bins, habits = lead + (days + _DAYS_AFTER) * BINS_PER_DAY, record.habits
    if unseen is not None:
        hours = np.arange(recording.minutes) / 60
        gone = np.where(np.abs(hours - unseen[nearest_index(unseen, hours)]) < 14, np.nan, 1)
        minutes = {name: getattr(habits, name) * gone for name in ("movement", "sleeping", "lux")}
        habits = dataclasses.replace(habits, **minutes)
    light = light_at_the_eye(recording, habits, pacemaker, bins)
    hours = (np.arange(bins) + 0.5) / BINS_PER_HOUR - LEAD_HOURS
    night, missing = light.inferred * is_night(recording, habits.place, hours), light.missing
    if record.lit and unseen is None:
        # Habits may have changed in a gap, and the more so the further from any record of them.
        seen = hours[missing < 1]
        away = np.abs(hours - seen[nearest_index(seen, hours)]) / _HABITS_LAST_HOURS
        missing = missing * (1 + np.minimum(away**4, _MOST_DOUBT))
    if habits.has_only_sleep:
        missing = np.maximum(missing, _DIARY_DOUBT)
    columns = np.stack([light.response, light.inferred, night, missing])
    columns = columns[:, lead:].reshape(4, -1, _BINS_PER_STEP).mean(axis=2)
    if future:
        planned = np.stack([*future[1:], np.full(len(future.response), _PLANNED_DOUBT)])
        columns[:, future.first : future.first + planned.shape[1]] = planned
    # The days before the record repeat its first week, so that a weekly rota is kept.
    repeat = int(np.clip(record.hours // 24, 1, 7)) * _STEPS_PER_DAY
    before = columns[:, np.arange(-_STEPS_BEFORE, 0) % repeat]
    before[3] = 1
    response, inferred, night, missing = np.concatenate([before, columns], axis=1)
    reach = max(round(pacemaker.marker_smoothing / 2 / STEP), 1)
    nearby = np.convolve(response, np.ones(2 * reach) / (2 * reach))[reach - 1 : -reach]
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(nearby, _LASTING_STEPS, "edge"), 2 * _LASTING_STEPS + 1
    )
    return Exposure._make(
        (steady_lux(pacemaker, response), inferred, night, missing, nearby, windows.min(axis=1))
    )


def after_journey(data: Data, hours: float) -> Data:
    """Had the person lived `hours` later by the record's clock until the day that it begins."""
    light, steps = data.inputs.light, np.arange(len(data.inputs.light.times))
    moved = (
        steps - round(hours / STEP)
    ) % _STEPS_PER_DAY + steps // _STEPS_PER_DAY * _STEPS_PER_DAY
    picks = np.where(steps < _STEPS_BEFORE, moved, steps)
    light = _with(light, values=jax.tree.map(lambda column: column[picks], light.values))
    start = np.asarray(light.times[0] + (data.start + hours - light.times[0]) % 24)
    return _with(data, inputs=data.inputs._replace(light=light), start=start)


def with_values(data: Data, kept: np.ndarray) -> Data:
    """With only the readings that `kept` marks, by column or by entry."""
    return _with(data, values=np.where(kept, data.values, np.nan))


def with_masked(data: Data, noise: float) -> Data:
    """Heart rate, the first column, is lowest in sleep, or anywhere on a share of days."""
    errors = data.inputs.errors
    masked = np.zeros_like(errors.values.masked)
    masked[:, 0] = 1
    scales = np.hypot(errors.values.offset_scale, masked * _MASKED_SCALE)
    slips = np.maximum(errors.values.slips, 0.99 * noise * masked)
    sds = np.hypot(errors.values.sd, masked * _MASKED_NOISE)
    changed = errors.values._replace(sd=sds, masked=masked, offset_scale=scales, slips=slips)
    errors = _with(errors, values=changed)
    return _with(data, inputs=data.inputs._replace(errors=errors))
