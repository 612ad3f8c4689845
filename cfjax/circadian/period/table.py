"""One person's period, event by event, and how far to trust it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.circadian.period.chronotype import alarm_sign, mid_sleep
from cfjax.circadian.period.events import Events
from cfjax.circadian.period.sleep_filter import Sleeper, Trace
from cfjax.circadian.signals.columns import clock_hours, iso_times, number_columns
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.nights import Nights
from cfjax.io import Recording
from cfjax.io.flags import flag_column

FLAGS = {
    "start": "The event at which the model starts. It says nothing of the period yet.",
    "after_gap": "One or more events before this one are missing.",
    "broken_night": "The night holds half an hour or more awake.",
    "after_nap": "A nap, which the model does not know of, came before this night.",
    "outlier": "The event came more than 3 h from when the model foresaw it.",
    "low_ess": "Under 5% of the particles explain this event.",
    "collapsed": "The particles have lost their variety, and the interval is too narrow.",
}
_USUAL_PERIODS = 23.5, 24.9
# The doubts under which the interval seldom holds the truth.
_FATAL = {
    "alarm": "sleep is not free",
    "poor_fit": "the model does not follow its sleep",
    "unusual_period": "the answer is not a plausible one",
}


class PersonPeriod(NamedTuple):
    """`summary` is the person's row of subjects.csv."""

    table: pl.DataFrame
    summary: dict[str, float | str | None]
    warnings: tuple[str, ...]
    nights: Nights
    hours: Floats  # of each row, since the record's start


def tabulate(
    recording: Recording,
    nights: Nights,
    person: Sleeper,
    trace: Trace,
    fixed: Trace,
    particles: int,
) -> PersonPeriod:
    events, errors = person.events, person.events.times - trace.predicted
    before = np.append(-np.inf, events.times[:-1])
    napped = np.searchsorted(nights.naps[:, 0], events.times) > np.searchsorted(
        nights.naps[:, 0], np.maximum(before, events.times - 16)
    )
    starting = np.isnan(trace.predicted)
    raised = {
        "start": starting,
        "after_gap": ~np.append(True, events.seen[:-1]),
        "broken_night": events.broken,
        "after_nap": napped & ~events.waking,
        "outlier": (np.abs(errors) > 3) | (trace.lost > 0.9),
        "low_ess": trace.effective_size < 0.05 * particles,
        "collapsed": (trace.effective_size < 2) | (trace.sd < 0.004),
    }
    numbers = {
        "tau_h": trace.period,
        "sd_h": trace.sd,
        "lower_h": trace.lower,
        "upper_h": trace.upper,
        "ess": trace.effective_size.round(1),
    }
    minimum, spread = (
        np.where(events.waking & ~starting, part, np.nan)
        for part in (trace.minimum, trace.minimum_sd)
    )
    table = pl.DataFrame(
        [
            iso_times(recording, events.times, "time"),
            pl.Series("event", np.where(events.waking, "wake", "sleep_onset")),
            *number_columns(numbers),
            flag_column(raised),
            iso_times(recording, trace.predicted, "predicted"),
            *number_columns({"predicted_sd_h": trace.predicted_sd}),
            iso_times(recording, fixed.predicted, "fixed_predicted"),
            iso_times(recording, minimum, "cbt_min"),
            *number_columns({"phase_h": clock_hours(recording, minimum), "phase_sd_h": spread}),
        ]
    ).filter(events.seen)

    habit = _error_of_habit(recording, events)
    scored = events.seen & ~starting & np.isfinite(habit)
    middle, free_middle = mid_sleep(recording, nights)
    alarm = alarm_sign(recording, nights)
    doubts = _warnings_by_flag(table, person, alarm, float(np.mean(errors[scored][-14:])))
    figures = {
        "mid_sleep_h": middle,
        "weekend_mid_sleep_h": free_middle,
        "mae_h": np.abs(errors[scored]).mean(),
        "fixed_mae_h": np.abs(events.times - fixed.predicted)[scored].mean(),
        "habit_mae_h": np.abs(habit[scored]).mean(),
    }
    summary = {
        **table.select("tau_h", "sd_h", "lower_h", "upper_h").row(-1, named=True),
        **{name: value and round(float(value), 4) for name, value in figures.items()},
        "nights": len(nights.edges),
        "naps": len(nights.naps),
        "flags": ";".join(doubts),
    }
    return PersonPeriod(table, summary, tuple(doubts.values()), nights, events.times[events.seen])


def _error_of_habit(recording: Recording, events: Events) -> Floats:
    """Of foreseeing each event at the mean clock time of the last seven of its kind."""
    hours, errors = clock_hours(recording, events.times), np.full(len(events.times), np.nan)
    for waking in (False, True):
        own = np.flatnonzero(events.seen & (events.waking == waking))
        for count, index in enumerate(own[1:], 1):
            errors[index] = wrapped(hours[index] - hours[own[max(count - 7, 0) : count]]).mean()
    return errors


def _warnings_by_flag(
    table: pl.DataFrame, person: Sleeper, alarm: str | None, lag: float
) -> dict[str, str]:
    def share(flag: str) -> float:
        return float(table["flags"].str.contains(flag).to_numpy().mean())

    period, doubts = table["tau_h"][-1], {}
    if share("collapsed"):
        doubts["collapsed"] = (
            "The filter collapsed: almost no particle explained some event, so the interval is too "
            "narrow from there on. Try more --particles, or cut odd nights with --since or --until."
        )
    if alarm:
        doubts["alarm"] = (
            f"Sleep looks set by an alarm or a schedule: {alarm}. The model takes sleep to be "
            "free, so the period is likely to be too short."
        )
    if share("outlier") > 0.2 or abs(lag) > 1:
        fault = f"{share('outlier'):.0%} of events are over 3 h off"
        if abs(lag) > 1:
            side = "later" if lag > 0 else "earlier"
            fault = f"the last events came {abs(lag):.1f} h {side} than foreseen"
        doubts["poor_fit"] = (
            f"The model does not follow this sleep: {fault}. Do not rely on the period."
        )
    if not _USUAL_PERIODS[0] < period < _USUAL_PERIODS[1]:
        doubts["unusual_period"] = (
            f"A period of {period:.2f} h is outside what laboratories find. Check the time zone "
            "and the light."
        )
    if len(table) < 14:
        doubts["short_record"] = "With under 7 nights, the period leans on its prior of 24.2 h."
    if person.missing > 0.3:
        doubts["little_light"] = (
            f"{person.missing:.0%} of the time has neither light nor movement, and holds the "
            "person's usual light."
        )
    causes = [cause for name, cause in _FATAL.items() if name in doubts]
    if person.inferred > 0.5:
        causes.append("light was not measured, and a wrong guess at its level passes for a period")
    if not causes:
        return doubts
    return {"cannot_tell": f"This record cannot tell the period: {'; '.join(causes)}."} | doubts
