"""From a record and its readings to the model and the data that a filter takes."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.evidence.measured import MOST_DAYS_AWAY
from cfjax.circadian.phase.model import (
    STATES,
    STEP,
    Doubts,
    Exposure,
    PersonInputs,
    PersonObservation,
)
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.behaviour import clock_bins, quietest_hour
from cfjax.circadian.signals.grid import BINS_PER_DAY, BINS_PER_HOUR, mean_hour
from cfjax.circadian.signals.heart_rate import HEART_RATE_LEAD
from cfjax.circadian.signals.light import (
    LEAD_HOURS,
    binned_light,
    is_night,
    likely_lux,
    steady_lux,
    with_usual_light,
)
from cfjax.circadian.signals.record import Record
from cfjax.core.data import Data, Signal
from cfjax.core.devices import padded_size
from cfjax.core.model import Model
from cfjax.errors import InputError

if TYPE_CHECKING:
    from cfjax.filters.level_set import LevelSetFilter

SLOT_HOURS = 2  # between the times at which the state is kept
_WARM_UP_DAYS, _FREE_DAYS, _DAYS_AFTER = 10, 5, MOST_DAYS_AWAY + 1
_STEPS_PER_DAY, _BINS_PER_STEP = round(24 / STEP), round(STEP * BINS_PER_HOUR)
_LASTING_STEPS = 6
_STEPS_BEFORE = (_WARM_UP_DAYS + 1) * _STEPS_PER_DAY


@dataclass(frozen=True, eq=False)
class PhaseProblem:
    """One person's phase as a filtering problem. Times are hours since the record's start.

    Attributes:
        method: The filter that `estimate_phase` uses.
        model: The model of a person. `model.observation.minimum(t, x, u)` is the time of the
            temperature minimum nearest to `t`.
        data: A row every two hours and one for each reading, with a column for each kind of
            evidence. It ends with copies of its last time, so that few programs need compiling.
    """

    method: "LevelSetFilter"
    model: Model
    data: Data

    @property
    def states(self) -> tuple[str, ...]:
        """The name of each state. All but the first three count sds from the population's value."""
        return *STATES, *(f"{name} offset" for name in self._observation.offset_states())

    @property
    def evidence(self) -> tuple[str, ...]:
        """The name of each column of the data."""
        return tuple(kind.name for kind in self._observation.kinds)

    @property
    def _observation(self) -> PersonObservation:
        assert isinstance(self.model.observation, PersonObservation)
        return self.model.observation


def prepare(
    record: Record, readings: Sequence[Readings], parameters: Parameters, days: int | None = None
) -> Data:
    """The data, as NumPy arrays with room for `days`, which may exceed the record."""
    days = days or padded_size(math.ceil(record.hours / 24))
    parts = [reading.known() for reading in readings]
    _require_near(record, readings, parts)
    slots = np.arange(-LEAD_HOURS, record.hours + 36, SLOT_HOURS, dtype=float)
    times = np.concatenate([slots, *(part[0] for part in parts)])
    values, sds = np.full((len(times), len(parts)), np.nan), np.ones((len(times), len(parts)))
    ends = len(slots) + np.cumsum([len(part[0]) for part in parts])
    for column, (end, (_, known, errors)) in enumerate(zip(ends, parts, strict=True)):
        values[end - len(known) : end, column], sds[end - len(known) : end, column] = known, errors

    usual_rows = (days + 2) * 24 // SLOT_HOURS + days + 10
    rows = usual_rows if len(times) <= usual_rows else padded_size(len(times))
    order = np.argsort(times, kind="stable")[np.minimum(np.arange(rows), len(times) - 1)]
    times, values, sds = times[order], values[order], sds[order]
    values[ends[-1] :] = np.nan
    # Rows at one time share one entry of the signal, so it holds the largest sd of each kind.
    stated, groups = np.zeros_like(sds), np.cumsum(np.diff(times, prepend=times[0]) > 0)
    np.maximum.at(stated, groups, np.where(np.isnan(values), 0, sds))
    scales = np.broadcast_to([reading.offset_scale for reading in readings], sds.shape)

    light = _exposure(record, parameters, days)
    steps = (np.arange(len(light.lux)) - _STEPS_BEFORE) * STEP
    inputs = PersonInputs._make(
        (
            _on_host(Signal, steps, light),
            _on_host(Signal, times, Doubts._make((stated[groups], scales))),
        )
    )
    return _on_host(Data, times, values, inputs, _start(record, parts[0], parameters))


def _on_host(kind: type, *fields: object):  # noqa: ANN202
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


def _start(record: Record, heart_rate: tuple[Floats, ...], parameters: Parameters) -> Floats:
    """A time at which the marker was probably lowest. Light then has ten days to correct it."""
    rest, days = quietest_hour(record.recording, record.habits, days=7), _WARM_UP_DAYS
    if not record.lit:
        # Some days of running free make the start as doubtful as a guess from heart rate is.
        (_, minima, sds), days = heart_rate, _FREE_DAYS
        rest = mean_hour(minima[:5], sds[:5] ** -2) if len(minima) else rest
        rest -= (days + 2) * (float(parameters.pacemaker.period) - 24)
    minimum = rest + HEART_RATE_LEAD - parameters.pacemaker.marker_delay
    return np.asarray(-24 * days - (-24 * days - minimum) % 24)


def _exposure(record: Record, parameters: Parameters, days: int) -> Exposure:
    recording, pacemaker, lead = record.recording, parameters.pacemaker, LEAD_HOURS * BINS_PER_HOUR
    bins = lead + (days + _DAYS_AFTER) * BINS_PER_DAY
    light = binned_light(record.habits.lux, likely_lux(recording, record.habits), pacemaker, bins)
    light = with_usual_light(light, recording)
    night = light.inferred * is_night(clock_bins(recording, -lead, bins))
    columns = np.stack([light.response, light.inferred, night, light.missing])
    columns = columns[:, lead:].reshape(4, -1, _BINS_PER_STEP).mean(axis=2)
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
    inputs = data.inputs._replace(
        light=_on_host(
            Signal, light.times, jax.tree.map(lambda column: column[picks], light.values)
        )
    )
    start = np.asarray(light.times[0] + (data.start + hours - light.times[0]) % 24)
    return _on_host(Data, data.times, data.values, inputs, start)


def with_values(data: Data, kept: np.ndarray) -> Data:
    """With only the readings that `kept` marks, by column or by entry."""
    return _on_host(Data, data.times, np.where(kept, data.values, np.nan), data.inputs, data.start)


def with_offset_scaled(data: Data, column: int, factor: float) -> Data:
    doubts = data.inputs.doubts
    scales = np.array(doubts.values.offset_scale)
    scales[:, column] *= factor
    inputs = data.inputs._replace(
        doubts=_on_host(Signal, doubts.times, doubts.values._replace(offset_scale=scales))
    )
    return _on_host(Data, data.times, data.values, inputs, data.start)
