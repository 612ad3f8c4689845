"""The intrinsic period from light and sleep."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.period.events import events_of
from cfjax.circadian.period.sleep_filter import (
    eyelids_of,
    prepare,
    run_filter,
    sleep_behaviour,
)
from cfjax.circadian.period.table import PersonPeriod, tabulate
from cfjax.circadian.settings import PeriodSettings
from cfjax.circadian.signals.light import light_notes
from cfjax.circadian.signals.nights import Nights, find_nights
from cfjax.circadian.signals.record import has_light, without_idle_ends
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import listed
from cfjax.progress import Progress, quietly

_FEWEST_NIGHTS = 3
_HOURS = "tau_h", "sd_h", "lower_h", "upper_h", "mid_sleep_h", "weekend_mid_sleep_h"
FINDINGS = dict.fromkeys((*_HOURS, "mae_h", "fixed_mae_h", "habit_mae_h"), pl.Float64) | {
    "nights": pl.Int64,
    "naps": pl.Int64,
    "flags": pl.String,
}
_SUBJECTS = dict.fromkeys(("subject", "status", "reason"), pl.String) | FINDINGS


@dataclass(frozen=True, eq=False)
class PeriodResult:
    """What `estimate_period` found.

    Attributes:
        table: The table of period.csv, with a row for each sleep onset and waking. It has a
            `subject` column if there are several people.
        subjects: The table of subjects.csv: each person's last estimate in hours, chronotype,
            errors of prediction and `flags`, or the `reason` why they failed.
        settings: The settings that were used.
        notes: What was assumed, in sentences.
        warnings: Reasons to doubt the result, in sentences.
    """

    table: pl.DataFrame
    subjects: pl.DataFrame
    settings: PeriodSettings
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    recordings: dict[str, Recording] = dataclasses.field(repr=False)
    estimates: dict[str, PersonPeriod] = dataclasses.field(repr=False)

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """`table`, by the name of its file."""
        return {"period.csv": self.table}

    @property
    def findings(self) -> dict[str, Any]:
        """The first person's cells of subjects.csv."""
        return next(iter(self.estimates.values())).summary

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read and assumed, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "read": {name: recording.describe() for name, recording in self.recordings.items()},
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def period_of(
    recording: Recording, settings: PeriodSettings, progress: Progress = quietly
) -> PeriodResult:
    recording, name = _trimmed(recording, settings.place), recording.name
    nights = _nights(recording)
    with jax.enable_x64(True):
        person = prepare(recording, nights, events_of(nights), settings)
        trace = run_filter(person, settings, lambda done: progress("Learning the period", done))
        fixed = run_filter(
            person.with_fixed_period(),
            settings,
            lambda done: progress("Comparing with a fixed period", done),
        )
    if not np.isfinite([trace.period, fixed.period]).all():
        raise InputError(f"{name}: the sleep model broke down. Check its light.")
    found = tabulate(recording, nights, person, trace, fixed, settings.particles)
    return PeriodResult(
        found.table,
        pl.DataFrame([{"subject": name, "status": "ok"} | found.summary], _SUBJECTS),
        settings,
        _notes(recording, settings),
        (*recording.warnings, *found.warnings),
        {name: recording},
        {name: found},
    )


def joined(results: Mapping[str, PeriodResult], failures: Mapping[str, str]) -> PeriodResult:
    """Several people's results as one, with why each of the others failed."""
    own = list(results.values())
    failed = [{"subject": n, "status": "failed", "reason": why} for n, why in failures.items()]
    warnings = [f"{name}: {w}" for name, result in results.items() for w in result.warnings]
    warnings += [f"Left out {listed(list(failures))}: subjects.csv says why."] * bool(failures)
    return PeriodResult(
        pl.concat(r.table.select(pl.lit(n).alias("subject"), pl.all()) for n, r in results.items()),
        pl.concat([*(result.subjects for result in own), pl.DataFrame(failed, _SUBJECTS)]),
        own[0].settings,
        tuple(dict.fromkeys(note for result in own for note in result.notes)),
        tuple(warnings),
        {name: result.recordings[name] for name, result in results.items()},
        {name: result.estimates[name] for name, result in results.items()},
    )


def _trimmed(recording: Recording, place: tuple[float, float] | None) -> Recording:
    """Cut to where there is light or movement, with warnings of what is then not used."""
    kept, warnings = without_idle_ends(recording), []
    before, after = (np.nansum(r.signals.get("asleep", 0)) / 60 for r in (recording, kept))
    if before - after > 3:
        warnings.append(
            f"{before - after:.0f} h of sleep lie outside the light and movement, and are not used."
        )
    warnings += sleep_behaviour(kept, place).warnings
    return dataclasses.replace(kept, warnings=(*kept.warnings, *warnings))


def _nights(recording: Recording) -> Nights:
    if "asleep" not in recording.signals:
        raise InputError(
            f"{recording.name}: has no sleep. Add a tracker's scores or a diary with --sleep FILE."
        )
    if not has_light(sleep_behaviour(recording)):
        raise InputError(
            f"{recording.name}: has neither light nor movement to stand in for it. Add one with "
            "--light FILE or --steps FILE."
        )
    nights = find_nights(recording)
    if len(nights.whole) < _FEWEST_NIGHTS:
        raise InputError(
            f"{recording.name}: has {len(nights.whole)} whole nights of 3 to 16 hours' sleep "
            f"beside its light or movement. A period needs {_FEWEST_NIGHTS}, and is worth little "
            "under 7. Check with `cfjax inspect` that both cover the same dates, and that sleep "
            "was read the right way round."
        )
    return nights


def _notes(recording: Recording, settings: PeriodSettings) -> tuple[str, ...]:
    notes = [
        "The longest sleep of each day is its night. Breaks of up to 2 hours are bridged, and "
        "other sleep counts as a nap.",
        *light_notes(sleep_behaviour(recording, settings.place), eyelids=eyelids_of(settings)),
    ]
    if settings.preset != "paper":
        notes.append("Only the timing of sleep is weighed, and not its usual length.")
    return tuple(notes)
