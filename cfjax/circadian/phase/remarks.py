"""What the estimate of phase says in words."""

import numpy as np
import polars as pl

from cfjax.circadian.phase.accounts import ACCOUNTS
from cfjax.circadian.phase.outcome import Outcome
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.columns import clock_hours, iso_times
from cfjax.circadian.signals.grid import clock_label
from cfjax.circadian.signals.light import light_notes
from cfjax.circadian.signals.record import Record
from cfjax.io import Recording

FREE_RUNNING = "With no light or movement, the clock runs free and heart rate alone steers it."

_SETTLE = "A measured melatonin onset, or heart rate by day and night, would settle it."
NO_RHYTHM = (
    "Rest, movement and light show no daily rhythm, so they cannot tell the phase. Check that the "
    "times are right, and that the device was worn."
)


def assumptions(
    record: Record, parameters: Parameters, blind: bool, journey: float
) -> tuple[str, ...]:
    notes = list(record.habits.notes)
    if blind:
        notes.append("Light does not reach the clock, so it is held by other cues or runs free.")
    elif record.lit:
        notes += light_notes(record.habits, float(parameters.light_scale))
    else:
        notes.append(FREE_RUNNING)
    notes.append(onset_note(parameters))
    if journey:
        notes.append(
            f"The evidence moved the clock's start by {journey:+.0f} h from the first week's "
            "habits, as after a journey."
        )
    return tuple(notes)


def summary(outcome: Outcome, seen: pl.DataFrame, recording: Recording) -> str:
    def mostly(flag: str) -> bool:
        return seen["flags"].str.contains(flag).sum() >= len(seen) / 2

    words = [
        f"{'Or: ' * bool(rank)}{ACCOUNTS[name][:-1]} ({min(chance, 0.99):.0%} likely)."
        for rank, (name, chance) in enumerate(
            outcome.accounts * seen["account"].is_not_null().any()
        )
        if chance >= 0.1
    ]
    if mostly("two_modes") and (modes := outcome.cycles.modes) is not None:
        modes = modes[np.isfinite(modes[:, 1])][-1]
        first, second = map(clock_label, clock_hours(recording, modes))
        words.append(f"The temperature minimum may be near {first} or near {second}. {_SETTLE}")
    elif mostly("unknown_phase"):
        words.append(f"The record cannot tell the phase. {_SETTLE}")
    elif mostly("drifting"):
        rate = seen["drift_h_per_day"][0]
        way = "later" if rate > 0 else "earlier"
        words.append(f"It drifts {abs(rate):.1f} h {way} each day, so it has no average time.")
    if outcome.masked > 0.5:
        words.append("Heart rate does not seem to follow the clock, so it counts for little.")
    elif mostly("conflict") and seen["account"][0] == "follows_light":
        words.append("Heart rate and light disagree steadily. The record cannot say which is off.")
    return " ".join(words)


def onset_note(parameters: Parameters) -> str:
    return (
        f"Melatonin onset is taken to be {float(parameters.dlmo_offset):.1f} h before the "
        f"temperature minimum, with an sd of {float(parameters.dlmo_sd):.1f} h between people."
    )


def contradiction(
    recording: Recording, kind: str, hours: float, miss: float, slip: float, is_bound: bool
) -> str:
    measured, expected = (
        stamp[:16].replace("T", " ")
        for stamp in iso_times(recording, np.array([hours, hours - miss]), "")
    )
    outcome = "It was used, but check it."
    if slip >= 0.05:
        outcome = (
            f"Nothing bears it out, so it is weighed as {min(slip, 0.99):.0%} likely to be a slip"
            f"{', and all but left out' if slip > 0.9 else ''}. Check a.m. and p.m., and the time "
            "zone. If it is right, pass --certain."
        )
    side = ("after" if miss > 0 else "before") if is_bound else "of"
    if side == "after" and kind == "melatonin onset":
        outcome += " Some people make too little melatonin to reach the usual threshold."
    return (
        f"The record contradicts the measured {kind} {side} {measured}: it points to about "
        f"{expected[11:]}, which is {abs(miss):.1f} h {'earlier' if miss > 0 else 'later'}. "
        + outcome
    )
