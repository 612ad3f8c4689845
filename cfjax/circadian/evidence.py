"""From a recording to the arrays that the filter takes."""

import dataclasses
import math
from typing import Any

import numpy as np

from cfjax.circadian.behaviour import Behaviour, quietest_hour
from cfjax.circadian.grid import BINS_PER_DAY, mean_hour, stretch
from cfjax.circadian.heart_rate import HeartRatePhases
from cfjax.circadian.light import light_input, warm_up_light
from cfjax.circadian.tracker import Evidence
from cfjax.core.devices import padded_size
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.models.pacemakers import AbstractPacemaker

_LEAST_HOURS = 12


def padded_days(recording: Recording, least: int = 32) -> int:
    return padded_size(math.ceil(recording.minutes / 1440), least)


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


def require_enough(recording: Recording, habits: Behaviour, method: str) -> None:
    """Refuse a record that cannot show a daily rhythm."""
    heart_rate = recording.signals.get("heart_rate", np.array([]))
    light, pulse = (
        has_light(habits),
        _hours_with(np.isfinite(heart_rate)) >= _LEAST_HOURS,
    )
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
    return len(np.unique(np.flatnonzero(known) // 60))


def gather_evidence(
    recording: Recording,
    habits: Behaviour,
    heart_rate: HeartRatePhases,
    pacemaker: AbstractPacemaker,
    paper: bool,
    days: int | None = None,
) -> Evidence:
    """Arrays for `days`, which may exceed the record, and for the forecast beyond them."""
    days = days or padded_days(recording)
    light = light_input(recording, habits, pacemaker, (days + 4) * BINS_PER_DAY, paper)
    rest_hour = quietest_hour(recording, habits, days=7)
    first = np.flatnonzero(np.isfinite(heart_rate.minimum))[:5]
    if len(first) and not has_light(habits):
        rest_hour = mean_hour(heart_rate.minimum[first], heart_rate.filter_sd[first] ** -2)
    arrays: list[Any] = [
        np.asarray(rest_hour),
        np.asarray(heart_rate.centre[0]),
        stretch(heart_rate.minimum, 0, days + 2),
        stretch(heart_rate.filter_sd, 0, days + 2),
    ]
    return Evidence(light, warm_up_light(light, recording.minutes // 1440), *arrays)
