"""A recording made ready for the clock: trimmed, with its habits, and checked to be enough."""

import dataclasses
from typing import NamedTuple

import numpy as np

from cfjax.circadian.signals.behaviour import Behaviour, behaviour
from cfjax.errors import InputError
from cfjax.io import Recording

_LEAST_HOURS = 12


class Record(NamedTuple):
    recording: Recording
    habits: Behaviour
    lit: bool  # whether there is enough light, or movement to stand in for it

    @classmethod
    def of(cls, recording: Recording, method: str) -> "Record":
        recording = without_idle_ends(recording)
        habits = behaviour(recording)
        lit = has_light(habits)
        _require_enough(recording, lit, method)
        return cls(recording, habits, lit)

    @property
    def hours(self) -> float:
        return self.recording.minutes / 60


def without_idle_ends(recording: Recording) -> Recording:
    """Cut whole days at either end that hold nothing but sleep scores."""
    others = [np.isfinite(v) for name, v in recording.signals.items() if name != "asleep"]
    known = np.flatnonzero(np.any(others, axis=0)) if others else []
    if not len(known) or (known[0] < 1440 and recording.minutes - known[-1] <= 1440):
        return recording
    kept = slice(known[0], known[-1] + 1)
    return dataclasses.replace(
        recording,
        start=recording.start + np.timedelta64(known[0], "m"),
        signals={name: values[kept] for name, values in recording.signals.items()},
        off_wrist=None if recording.off_wrist is None else recording.off_wrist[kept],
        notes=(
            *recording.notes,
            "Days at the ends with no movement, light or heart rate were cut.",
        ),
    )


def has_light(habits: Behaviour) -> bool:
    """Whether light was measured, or movement can stand in for it, for long enough to use."""
    return _hours_with(np.isfinite(habits.movement) | np.isfinite(habits.lux)) >= _LEAST_HOURS


def _require_enough(recording: Recording, light: bool, method: str) -> None:
    """Refuse a record that cannot show a daily rhythm."""
    heart_rate = recording.signals.get("heart_rate", np.array([]))
    pulse = _hours_with(np.isfinite(heart_rate)) >= _LEAST_HOURS
    holds = ", ".join(name.replace("_", " ") for name in recording.signals)
    found = f"{recording.name}: holds {holds} over {recording.minutes / 60:.1f} h"
    if not light and not pulse:
        raise InputError(
            f"{found}, which cannot show a daily rhythm. Give at least {_LEAST_HOURS} h, and "
            "better a week, of steps, activity or light that is not all zero, or of heart rate."
        )
    if method == "model" and not light:
        raise InputError(
            f"{found}, but --method model needs {_LEAST_HOURS} h of steps, activity or light. "
            "Add them, or leave --method out."
        )


def _hours_with(known: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(np.flatnonzero(known) // 60)))
