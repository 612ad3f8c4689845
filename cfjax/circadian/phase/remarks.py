"""What the estimate of phase says in words."""

import numpy as np

from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.columns import iso_times
from cfjax.circadian.signals.light import INDOOR_LUX, LUX_PER_STEP, MOST_LUX_AT_NIGHT
from cfjax.circadian.signals.record import Record
from cfjax.io import Recording

FREE_RUNNING = "With no light or movement, the clock runs free and heart rate alone steers it."


def assumptions(
    record: Record, inferred: bool, parameters: Parameters, journey: float
) -> tuple[str, ...]:
    notes, scale = list(record.habits.notes), float(parameters.light_scale)
    if not record.lit:
        notes.append(FREE_RUNNING)
    elif inferred:
        notes.append(
            f"Where light was not measured it comes from movement: {scale * INDOOR_LUX:.0f} lux "
            f"while awake and {scale * LUX_PER_STEP:.0f} more for each step a minute, but at most "
            f"{scale * MOST_LUX_AT_NIGHT:.0f} from 19:30 to 07:30. Sleep is dark."
        )
    notes += [
        "Gaps hold the person's usual light at that time of day, with more noise.",
        onset_note(parameters),
    ]
    if journey:
        notes.append(
            f"The evidence moved the clock's start by {journey:+.0f} h from the first week's "
            "habits, as after a journey."
        )
    return tuple(notes)


def onset_note(parameters: Parameters) -> str:
    return (
        f"Melatonin onset is taken to be {float(parameters.dlmo_offset):.1f} h before the "
        f"temperature minimum, with an sd of {float(parameters.dlmo_sd):.1f} h between people."
    )


def contradiction(recording: Recording, kind: str, hours: float, miss: float, used: bool) -> str:
    measured, expected = (
        stamp[:16].replace("T", " ")
        for stamp in iso_times(recording, np.array([hours, hours - miss]), "")
    )
    outcome = (
        "It was used, but check it."
        if used
        else "It was left out. Check a.m. and p.m., and the time zone."
    )
    return (
        f"The record contradicts the measured {kind} of {measured}: it points to about "
        f"{expected[11:]}, which is {abs(miss):.1f} h {'earlier' if miss > 0 else 'later'}. "
        + outcome
    )
