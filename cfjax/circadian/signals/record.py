"""A recording made ready for the clock: trimmed, with its habits, and checked to be enough."""

import dataclasses
from typing import NamedTuple

import numpy as np

from cfjax.circadian.signals.behaviour import Behaviour, behaviour
from cfjax.circadian.signals.nights import find_nights
from cfjax.errors import InputError
from cfjax.io import Recording

_LEAST_HOURS, _TYPED_LEVELS, _FEWEST_NIGHTS = 12, 12, 3


class Record(NamedTuple):
    recording: Recording
    habits: Behaviour
    lit: bool  # whether there is enough light, or movement or sleep to stand in for it

    @classmethod
    def of(
        cls, recording: Recording, method: str, place: tuple[float, float] | None = None
    ) -> "Record":
        recording = without_idle_ends(without_plans(recording))
        habits = behaviour(recording, place)
        lit = has_light(habits)
        if not lit and _has_nights(recording):
            habits, lit = dataclasses.replace(habits, has_only_sleep=True), True
        _require_enough(recording, lit, method)
        return cls(recording, habits, lit)

    @property
    def hours(self) -> float:
        return self.recording.minutes / 60

    @property
    def days(self) -> int:
        return -(-self.recording.minutes // 1440)


def without_plans(recording: Recording) -> Recording:
    """Cut light or sleep that goes on for days after the device's last movement and heart rate."""
    signals = recording.signals
    worn = [np.isfinite(v) for name, v in signals.items() if name not in ("asleep", "light")]
    end = np.max(np.flatnonzero(np.any(worn, axis=0)), initial=-1) + 1 if worn else 0
    later = [name for name, v in signals.items() if np.isfinite(v[end + 1440 :]).any()]
    # A sensor that outlasts the others reads many levels, and a typed plan has few.
    if "light" in later and len(np.unique(np.nan_to_num(signals["light"][end:]))) > _TYPED_LEVELS:
        return recording
    if not end or not later:
        return recording
    what = " and ".join(name.replace("asleep", "sleep") for name in later)
    warning = (
        f"Some {what} lies after the last movement and heart rate, and was left out. If it is a "
        "plan for the days ahead, give it to `cfjax plan` as --schedule."
    )
    return dataclasses.replace(
        _cut(recording, 0, int(end)), warnings=(*recording.warnings, warning)
    )


def _cut(recording: Recording, first: int, end: int) -> Recording:
    return dataclasses.replace(
        recording,
        start=recording.start + np.timedelta64(first, "m"),
        signals={name: values[first:end] for name, values in recording.signals.items()},
        off_wrist=None if recording.off_wrist is None else recording.off_wrist[first:end],
    )


def without_idle_ends(recording: Recording) -> Recording:
    """Cut whole days at either end that hold nothing but sleep scores."""
    others = [np.isfinite(v) for name, v in recording.signals.items() if name != "asleep"]
    known = np.flatnonzero(np.any(others, axis=0)) if others else []
    if not len(known) or (known[0] < 1440 and recording.minutes - known[-1] <= 1440):
        return recording
    note = "Days at the ends with no movement, light or heart rate were cut."
    kept = _cut(recording, known[0], known[-1] + 1)
    return dataclasses.replace(kept, notes=(*recording.notes, note))


def has_light(habits: Behaviour) -> bool:
    """Whether light was measured, or movement can stand in for it, for long enough to use."""
    return _hours_with(np.isfinite(habits.movement) | np.isfinite(habits.lux)) >= _LEAST_HOURS


def _has_nights(recording: Recording) -> bool:
    return "asleep" in recording.signals and len(find_nights(recording).edges) >= _FEWEST_NIGHTS


def _require_enough(recording: Recording, light: bool, method: str) -> None:
    """Refuse a record that cannot show a daily rhythm."""
    bodily = (recording.signals.get(name, []) for name in ("heart_rate", "core_temperature"))
    pulse = any(_hours_with(np.isfinite(values)) >= _LEAST_HOURS for values in bodily)
    holds = ", ".join(name.replace("_", " ") for name in recording.signals)
    found = f"{recording.name}: holds {holds} over {recording.minutes / 60:.1f} h"
    if not light and not pulse:
        raise InputError(
            f"{found}, which cannot show a daily rhythm. Give at least {_LEAST_HOURS} h, and "
            "better a week, of steps, activity or light that is not all zero, or of heart rate "
            f"or core temperature; or {_FEWEST_NIGHTS} nights of sleep."
        )
    if method == "model" and not light:
        raise InputError(
            f"{found}, but --method model needs {_LEAST_HOURS} h of steps, activity or light. "
            "Add them, or leave --method out."
        )


def _hours_with(known: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(np.flatnonzero(known) // 60)))
