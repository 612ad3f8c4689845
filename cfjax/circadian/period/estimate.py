"""The intrinsic period from light and sleep, for one person or many."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import jax
import numpy as np
import polars as pl

from cfjax.circadian.period.nights import Nights, events_of, find_nights
from cfjax.circadian.period.sleep_filter import (
    eyelids_of,
    prepare,
    run_filters,
    sleep_behaviour,
)
from cfjax.circadian.period.table import PersonPeriod, tabulate
from cfjax.circadian.settings import PeriodSettings, Preset, Where, as_place
from cfjax.circadian.signals.light import light_notes
from cfjax.circadian.signals.record import has_light, without_idle_ends
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import listed
from cfjax.io.people.everyone import read_everyone
from cfjax.io.reading import Data as Source
from cfjax.io.reading import ReadKeywords
from cfjax.progress import Progress, quietly

_FEWEST_NIGHTS = 3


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

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read and assumed, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "read": {name: recording.describe() for name, recording in self.recordings.items()},
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def estimate_period(
    source: Source | Recording | Mapping[str, Source | Recording],
    *,
    preset: Preset = "default",
    particles: int = 800,
    mask_light: bool = False,
    place: Where | None = None,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Unpack[ReadKeywords],
) -> PeriodResult:
    """Learn each person's intrinsic period from their light and the times of their sleep.

    Do not rely on the period of a person whose `flags` hold `cannot_tell`.

    Args:
        source: Paths, a data frame, a `Recording`, or a mapping from subject to `Recording`. Each
            person needs three whole nights of sleep, and light or movement.
        preset: `paper` for the paper's settings, or `default` for those that real records need.
        particles: The number of particles, from 50 to 100,000.
        mask_light: Whether to take measured light as darkness during sleep, and not at 3%.
        place: Degrees north and east, for the sun. The default is the time zone's own city.
        seed: The random seed, from 0 to `2**32 - 1`.
        progress: Called with the name of a stage and the share of it that is done.
        **reading: The keywords of `cfjax.read`, such as `tz`.

    Returns:
        The period in hours after each event, and a summary of each person. One person's failure is
        recorded in `subjects`, and does not stop the others.

    Raises:
        InputError: If a setting is out of range, or nobody's period can be estimated.

    References:
        Bonarius, J., Papatsimpa, C. and Linnartz, J.-P. (2021). Parameter estimation in a model of
        the human circadian pacemaker using a particle filter. IEEE Transactions on Biomedical
        Engineering 68(4).
    """
    settings = PeriodSettings(preset, particles, mask_light, seed, as_place(place))
    skipped: dict[str, InputError] = {}
    given = read_everyone(source, skipped, dict(reading))
    recordings = {name: _trimmed(recording, settings.place) for name, recording in given.items()}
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
        _subjects(estimates, skipped),
        settings,
        _notes([recordings[name] for name in estimates], settings),
        (
            *warnings,
            *(f"Left out {listed(list(skipped))}: subjects.csv says why.",) * bool(skipped),
        ),
        {name: recordings[name] for name in estimates},
        estimates,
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


def _subjects(estimates: dict[str, PersonPeriod], skipped: dict[str, InputError]) -> pl.DataFrame:
    rows = [
        {"subject": n, "status": "ok", "reason": None} | e.summary for n, e in estimates.items()
    ]
    rows += [{"subject": n, "status": "failed", "reason": str(e)} for n, e in skipped.items()]
    types = {"reason": pl.String, "weekend_mid_sleep_h": pl.Float64}
    return pl.DataFrame(rows, schema_overrides=types, infer_schema_length=None)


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


def _notes(recordings: list[Recording], settings: PeriodSettings) -> tuple[str, ...]:
    notes = [
        "The longest sleep of each day is its night. Breaks of up to 2 hours are bridged, and "
        "other sleep counts as a nap.",
    ]
    for recording in recordings:
        notes += light_notes(
            sleep_behaviour(recording, settings.place), eyelids=eyelids_of(settings)
        )
    if settings.preset != "paper":
        notes.append("Only the timing of sleep is weighed, and not its usual length.")
    return tuple(dict.fromkeys(notes))
