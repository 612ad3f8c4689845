"""The intrinsic period from light and sleep, for one person or many."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.behaviour import behaviour
from cfjax.circadian.evidence import has_light, without_idle_ends
from cfjax.circadian.light import LUX_PER_STEP
from cfjax.circadian.nights import Nights, events_of, find_nights
from cfjax.circadian.period_table import PersonPeriod, tabulate
from cfjax.circadian.settings import PeriodSettings, Preset
from cfjax.circadian.sleep_filter import Sleeper, prepare, run_filters
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.everyone import read_everyone
from cfjax.progress import Progress, quietly

_FEWEST_NIGHTS = 3


@dataclass(frozen=True, eq=False)
class PeriodResult:
    """`table` is period.csv, with a `subject` column if several people were given.

    `subjects` is subjects.csv: each person's last estimate, chronotype and errors of prediction.
    """

    table: pl.DataFrame
    subjects: pl.DataFrame
    settings: PeriodSettings
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    recordings: dict[str, Recording] = dataclasses.field(repr=False)
    estimates: dict[str, PersonPeriod] = dataclasses.field(repr=False)

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read and assumed, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "read": {name: recording.describe() for name, recording in self.recordings.items()},
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def estimate_period(
    source: Any,
    *,
    preset: Preset = "default",
    particles: int = 800,
    mask_light: bool = False,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Any,
) -> PeriodResult:
    """Learn each person's intrinsic period from when they fall asleep and wake.

    `source` is paths, a data frame, a `Recording`, or a mapping from subject to `Recording`. The
    named arguments are the options of `cfjax period`, and the others those of `cfjax.read`.
    """
    settings = PeriodSettings(preset, particles, mask_light, seed)
    skipped: dict[str, InputError] = {}
    recordings = {
        n: without_idle_ends(r) for n, r in read_everyone(source, skipped, reading).items()
    }
    several = len(recordings) + len(skipped) > 1
    nights: dict[str, Nights] = {}
    for name, recording in recordings.items():
        try:
            nights[name] = _nights(recording)
        except InputError as error:
            skipped[name] = error
    if not nights:
        raise next(iter(skipped.values()), InputError("Nothing to read. Give a recording."))
    with jax.enable_x64(True):
        people = [
            prepare(recordings[n], own, events_of(own), settings) for n, own in nights.items()
        ]
        traces = run_filters(people, settings, lambda done: progress("Learning the period", done))
        fixed = run_filters(
            [person.with_fixed_period() for person in people],
            settings,
            lambda done: progress("Comparing with a fixed period", done),
        )
    estimates = {}
    for name, person, trace, plain in zip(nights, people, traces, fixed, strict=True):
        if np.isfinite([trace.period, plain.period]).all():
            estimates[name] = tabulate(
                recordings[name], nights[name], person, trace, plain, particles
            )
        else:
            skipped[name] = InputError(f"{name}: the sleep model broke down. Check its light.")
    if not estimates:
        raise next(iter(skipped.values()))
    table = pl.concat(
        e.table.select(pl.lit(n).alias("subject"), pl.all()) for n, e in estimates.items()
    )
    warnings = [
        f"{name}: {warning}" if several else warning
        for name, estimate in estimates.items()
        for warning in (*recordings[name].warnings, *estimate.warnings)
    ]
    return PeriodResult(
        table if several else table.drop("subject"),
        pl.DataFrame(
            [{"subject": name} | estimate.summary for name, estimate in estimates.items()],
            schema_overrides={"weekend_mid_sleep_h": pl.Float64},
        ),
        settings,
        _notes(people, settings),
        (*warnings, *(f"Left out {name}. {error}" for name, error in skipped.items())),
        {name: recordings[name] for name in estimates},
        estimates,
    )


def _nights(recording: Recording) -> Nights:
    if "asleep" not in recording.signals:
        raise InputError(
            f"{recording.name}: has no sleep. Add a tracker's scores or a diary with --sleep FILE."
        )
    if not has_light(behaviour(recording)):
        raise InputError(
            f"{recording.name}: has neither light nor movement to stand in for it. Add one with "
            "--light FILE or --steps FILE."
        )
    nights = find_nights(recording)
    if len(nights.whole) < _FEWEST_NIGHTS:
        raise InputError(
            f"{recording.name}: has {len(nights.whole)} whole nights of 3 to 16 hours' sleep "
            f"beside its light or movement. A period needs {_FEWEST_NIGHTS}, and is worth little "
            "under 7. If sleep was misread, pass --asleep-value."
        )
    return nights


def _notes(people: list[Sleeper], settings: PeriodSettings) -> tuple[str, ...]:
    notes = [
        "The longest sleep of each day is its night. Breaks of up to 2 hours are bridged, and "
        "other sleep counts as a nap.",
        "Gaps hold the person's usual light at that time of day.",
    ]
    if any(person.inferred > 0.05 for person in people):
        notes.append(
            f"Where light was not measured it comes from movement, at about {LUX_PER_STEP:.0f} "
            "lux for each step a minute, and is dark during sleep."
        )
    if settings.preset != "paper":
        notes.append("Only the timing of sleep is weighed, and not its usual length.")
    if settings.mask_light:
        notes.append("Measured light counts as darkness during sleep.")
    return tuple(notes)
