"""One person's plan, from a recording and a schedule to the tables."""

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import polars as pl
from scipy.special import ndtri

from cfjax.circadian.phase import person
from cfjax.circadian.phase.accounts import COURSES
from cfjax.circadian.phase.given import Given, case_of, taken
from cfjax.circadian.phase.model import DRIVE_PER_LUX
from cfjax.circadian.phase.result import PhaseResult, result_of
from cfjax.circadian.phase.solve import run_with_journeys
from cfjax.circadian.phase.stored import configure
from cfjax.circadian.plan import tables
from cfjax.circadian.plan.advice import Advice, Aim, Draws, Limits, advise
from cfjax.circadian.plan.days import BRIGHT_LUX, Days
from cfjax.circadian.settings import Settings, Validity
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.light import steady_lux
from cfjax.circadian.signals.phases import nearest_index
from cfjax.circadian.signals.routine import Routine
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import Log
from cfjax.io.people.labels import Moment
from cfjax.io.reading import Data as Source
from cfjax.io.schedule import Spell, read_schedule
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource
from cfjax.progress import Progress, quietly

TABLES = "forecast.csv", "schedule.csv", "sampling.csv", "shifts.csv", "advice.csv"
_MOST_DAYS, _DRAWS = 60, 8
_SAFEST_SD, _LEAST_FOLLOWING = 2.0, 0.8
_LEAST_GAIN = 0.3  # hours of mean misalignment
_USUAL_LAG = 0.9  # hours from the middle of sleep to the temperature minimum
_BEFORE_FLYING = 0.25  # the weight of a night at home, beside one after a journey


@dataclass(frozen=True, eq=False)
class PlanResult:
    """The days after one person's record.

    Attributes:
        table: forecast.csv, with the columns of phase.csv, under the schedule alone.
        schedule: schedule.csv: the rows given, and the sleep that was `filled` in.
        sampling: sampling.csv: each night's hours that hold the melatonin onset 9 times in 10.
        shifts: shifts.csv: how much of each shift lies in the biological night.
        advice: advice.csv, a schedule of light and dark. None unless it was asked for.
        advised: The forecast if that advice is followed, or None if there is none.
        verdict: In plain words, what the advice should gain, or why there is none.
        warnings: What the user should act on.
    """

    table: pl.DataFrame
    schedule: pl.DataFrame
    sampling: pl.DataFrame
    shifts: pl.DataFrame
    advice: pl.DataFrame | None
    advised: pl.DataFrame | None
    verdict: str | None
    warnings: tuple[str, ...]
    phases: tuple[PhaseResult, ...] = field(repr=False)  # without the advice, and with any
    spells: tuple[Spell, ...] = field(repr=False)
    found: Advice | None = field(repr=False)

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The tables that this plan has, by the names of their files."""
        shifts = self.shifts if len(self.shifts) else None
        found = self.table, self.schedule, self.sampling, shifts, self.advice
        return {name: own for name, own in zip(TABLES, found, strict=True) if own is not None}

    @property
    def findings(self) -> dict[str, Any]:
        """The person's cells of subjects.csv, when many are planned for."""
        last, shifts = self.table.tail(1), self.shifts["hours_in_night"]
        return {
            "cycles": len(self.table),
            "last_phase_h": last["phase_h"].first(),
            "last_sd_h": last["sd_h"].first(),
            "work_in_night_h": round(float(shifts.sum()), 4) if len(shifts) else None,
            "verdict": self.verdict,
        }

    def calendar(self) -> bytes:
        """The advice as the content of advice.ics."""
        return tables.calendar_of(self.phases[0].recording, self.found.spells if self.found else ())

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read, assumed and advised, ready for JSON."""
        hours = self.found and {
            k: round(v, 4) for k, v in self.found._asdict().items() if k != "spells"
        }
        own = {"notice": tables.CAUTION, "verdict": self.verdict, "misalignment_h": hours}
        return self.phases[0].describe() | own | {"warnings": list(self.warnings)}


def plan(
    source: Source | Recording,
    schedule: TableSource | Sequence[TableSource] | None = None,
    *,
    days: int | None = None,
    fly: Sequence[tuple[Moment, str]] | tuple[Moment, str] = (),
    advise: bool = False,
    bedtime: str | None = None,
    light_hours: float = 4.0,
    dark_hours: float = 6.0,
    lux: float = BRIGHT_LUX,
    progress: Progress = quietly,
    **options: Any,
) -> PlanResult:
    """Forecast the clock in the days after a record, and perhaps advise on light. For research.

    Args:
        source: A `Recording`, or anything that `cfjax.read` takes.
        schedule: A table of `start`, `end` and `kind`, as a path or a data frame, or a list of
            them. Without one, the person's usual week is repeated.
        days: How far to look, from 1 to 60. The default is 14, or to the schedule's end.
        fly: A time on the clock that is left, and the zone that holds from then; or a list of them.
        advise: Whether to choose light and dark that bring the clock to the planned sleep.
        bedtime: A wanted bedtime, such as `"22:30"`, at which sleep is then filled in.
        light_hours: The most hours of bright light to advise in a day.
        dark_hours: The same for dark.
        lux: How bright that light is.
        progress: Called with the name of a stage and its share done.
        **options: Those of `estimate_phase` and of `read`.

    Returns:
        The forecast, the times to sample melatonin, each shift's share of night, and any advice.

    Raises:
        InputError: As `estimate_phase` does; or if the schedule has a row in the past, an overlap
            or an unknown kind.
    """
    limits = _limits(light_hours, dark_hours, lux)
    settings, parameters = configure(options.pop("params", None), **taken(Settings, options))
    if settings.is_paper or settings.method == "hr":
        raise InputError("--preset paper and --method hr cannot look ahead. Leave them out.")
    given, validity = Given(**taken(Given, options)), Validity(**taken(Validity, options))
    reading = options
    style, log = Style(reading.get("day_first"), encoding=reading.get("encoding")), Log()
    if isinstance(source, Recording):  # these still serve the schedule
        reading |= {"day_first": None, "encoding": None} if schedule is not None or fly else {}
    case = case_of(source, settings, given, reading)
    record, clock = case.record, parameters.pacemaker
    sources = (
        schedule if isinstance(schedule, list | tuple) else [schedule] * (schedule is not None)
    )
    flights: Any = [fly] if fly and not isinstance(fly[0], list | tuple) else fly
    spells, local = read_schedule(sources, flights, record.recording, style, log)  # pyright: ignore[reportArgumentType]
    days, travelling = (
        _days(days, spells, record.hours, log),
        dataclasses.replace(record.recording, clock=local),
    )
    until = record.hours + 24 * days

    with jax.enable_x64(not settings.float32):
        ahead = Days.of(record, travelling, spells, days, clock, _hour(bedtime))
        future = ahead.future(clock)
        prepared = person.prepare_person(
            case._replace(future=future), settings, parameters, progress
        )
        models = person.models_for(prepared, settings, parameters)

        def foreseen(prepared: person.Prepared) -> PhaseResult:
            (runs,) = run_with_journeys(models, [prepared.rivals])
            outcome = person.conclude(prepared, models, runs, settings, parameters)
            shown = case._replace(record=record._replace(recording=travelling))
            return result_of(shown, outcome, settings, parameters, validity)

        progress("Looking ahead", 0)
        phases, found, verdict = [foreseen(prepared)], None, None
        if advise and not (verdict := _why_none(phases[0])):
            progress("Choosing light", 0)
            seen = float(parameters.sensitivity) * steady_lux(clock, future.response)
            found, verdict = _advice(phases[0], prepared.routine, ahead, seen, limits, until)
            if found.spells:
                phases.append(
                    foreseen(
                        person.under(
                            prepared, ahead.future(clock, found.spells), settings, parameters
                        )
                    )
                )

    reported, planned = phases[0].reported, [s for s in ahead.spells if s.start < until]
    rows = reported.forecast & (reported.final.time < until)
    nights = (reported.onset >= record.hours) & (reported.onset < until)
    listed = tables.schedule_table(travelling, planned).with_columns(
        pl.Series("zone", [s.zone for s in planned], pl.String),
        pl.Series("filled", [not s.place for s in planned], pl.Boolean),
    )
    forecasts = [
        own.table.filter(own.reported.forecast & (own.reported.final.time < until))
        for own in phases
    ]
    if np.mean(reported.final.unknown[rows]) > 0.5:
        log.warn("The clock's phase in these days cannot be told, so do not rely on these times.")
    return PlanResult(
        forecasts[0],
        listed,
        tables.sampling_table(travelling, reported.onset[nights], reported.onset_sd[nights]),
        tables.shift_table(travelling, planned, reported.onset, reported.onset_sd),
        tables.schedule_table(travelling, found.spells if found else ()) if advise else None,
        forecasts[1] if len(forecasts) > 1 else None,
        verdict,
        (*phases[0].warnings, *log.warnings),
        tuple(phases),
        tuple(planned),
        found,
    )


def _limits(light_hours: float, dark_hours: float, lux: float) -> Limits:
    if not (0 <= light_hours <= 16 and 0 <= dark_hours <= 16 and 100 <= lux <= 100_000):
        raise InputError(
            f"Cannot advise {light_hours:g} h of {lux:g} lux and {dark_hours:g} h of dark. Give "
            "--light-hours and --dark-hours from 0 to 16, and --lux from 100 to 100,000."
        )
    return Limits(light_hours, dark_hours, float(lux))


def _hour(bedtime: str | None) -> float | None:
    if bedtime is None:
        return None
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(bedtime).strip())):
        raise InputError(f"--bedtime {bedtime}: is no time of day. Write it as 22:30.")
    return int(found[1]) + int(found[2]) / 60


def _days(days: int | None, spells: Sequence[Spell], now: float, log: Log) -> int:
    needed = math.ceil((max((spell.end for spell in spells), default=now) - now) / 24)
    days = min(max(14, needed), _MOST_DAYS) if days is None else days
    if not 1 <= days <= _MOST_DAYS:
        raise InputError(f"Cannot look {days} days ahead. Give --days from 1 to {_MOST_DAYS}.")
    if late := [spell for spell in spells if spell.start >= now + 24 * days]:
        log.warn(
            f"{late[0].place}: this row and any after it lie over {days} days past the record's "
            "end, and are not used. Check the dates, or raise --days."
        )
    return days


def _why_none(phase: PhaseResult) -> str | None:
    row, outcome = phase.reported.seen.stop - 1, phase.outcome
    following = sum(chance for name, chance in outcome.accounts if name not in COURSES)
    if outcome.cycles.model is None or following < _LEAST_FOLLOWING:
        return (
            "There is no advice, since the record does not show that this clock follows its light."
        )
    if phase.reported.final.sd[row] > _SAFEST_SD:
        return (
            "There is no advice, since the phase is too unsure, and light at the wrong hour moves "
            "the clock the wrong way. A measured melatonin onset would help."
        )
    return None


def _advice(
    phase: PhaseResult, routine: Routine, ahead: Days, lux: np.ndarray, limits: Limits, until: float
) -> tuple[Advice, str]:
    final, row = phase.reported.final, phase.reported.seen.stop - 1
    rests = routine.rest[routine.by_day < 0.5][-14:]
    lags = wrapped(final.time[nearest_index(final.time, rests)] - rests)
    lag = np.clip(np.median(lags), -0.5, 2.5) if len(lags) > 2 else _USUAL_LAG
    sleeps = [
        s for s in ahead.spells if s.kind == "sleep" and s.end - s.start >= 4 and s.start < until
    ]
    times = np.array([(s.start + s.end) / 2 + lag for s in sleeps])
    if not len(times):
        return Advice([], 0.0, 0.0, 0.0), "There is no advice, since no sleep is planned."
    flown = min((s.end for s in ahead.spells if s.kind == "travel"), default=-np.inf)
    weights = np.where(times < flown, _BEFORE_FLYING, 1.0)

    # Evenly spaced draws, in an order that differs for each trait.
    rng, own, usual = np.random.default_rng(0), phase.personal, phase.parameters.as_numbers()
    scores = [rng.permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)) for _ in range(3)]
    period = own.get("period_h", usual["period"]) - usual["period"]
    period += own.get("period_h_sd", usual["period_sd"]) * scores[1]
    gain = own["log_sensitivity"] - math.log(usual["sensitivity"]) if own else 0
    gain += own.get("log_sensitivity_sd", usual["sensitivity_sd"]) * scores[2]
    minimum = final.time[row] + final.sd[row] * scores[0]
    draws = Draws._make((minimum, period, np.exp(DRIVE_PER_LUX * gain)))
    other = "forger" if phase.settings.pacemaker == "jewett" else "jewett"
    clocks = phase.parameters.pacemaker, configure(pacemaker=other)[1].pacemaker
    # Each night counts as a seventh, so that a short change is not lost in a long plan.
    found = advise(ahead, lux, Aim(times, weights / 7), draws, clocks, limits, until)
    hours = [score * 7 / weights.sum() for score in found[1:]]
    if hours[0] - hours[2] < _LEAST_GAIN:
        return Advice([], hours[0], hours[1], hours[0]), (
            "It is better not to try to shift the clock: within the limits on light and dark, "
            "that would gain too little."
        )
    return Advice(found.spells, *hours), (
        f"Following the advice should bring the clock from {hours[0]:.1f} h to {hours[2]:.1f} h "
        "from its usual place in sleep, on an average night."
    )
