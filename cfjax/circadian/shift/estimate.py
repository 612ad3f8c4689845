"""How far one signal's daily rhythm has moved, from a recording to the table."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Unpack

import jax
import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.circadian.settings import ShiftSettings, Transform, Tuning
from cfjax.circadian.shift.cleaning import bridged, transformed, without_strays
from cfjax.circadian.shift.rhythm import DAY, Rhythm, by_day, follow_rhythm
from cfjax.circadian.shift.table import remark, shift_table
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import Log, listed
from cfjax.io.reading import Data as Source
from cfjax.io.reading import ReadKeywords, as_recording, signal_for
from cfjax.io.recording.recording import TEMPERATURES
from cfjax.io.track import COUNTS
from cfjax.progress import Progress, quietly

_PREFERRED = ("activity", "steps", "other", "heart_rate", "light", "asleep", *TEMPERATURES)
_SKEWED = ("activity", "steps", "light")
_LEAST_DAYS = 3


@dataclass(frozen=True, eq=False)
class ShiftResult:
    """What `estimate_shift` found.

    Attributes:
        table: The table of shift.csv, with a row for each day.
        recording: What was read.
        settings: The settings, with those that were chosen automatically filled in.
        signal: The name of the signal that was followed.
        days: The reference day and the reported day, counted from 1.
        notes: What was assumed, in sentences.
        warnings: Reasons to doubt the result, in sentences.
    """

    table: pl.DataFrame
    recording: Recording
    settings: ShiftSettings
    signal: str
    days: tuple[int, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    values: Floats = dataclasses.field(repr=False)
    rhythm: Rhythm = dataclasses.field(repr=False)

    @property
    def shift_h(self) -> float:
        """The shift between the two `days`, in hours within ±12. Positive is later."""
        return self.table["shift_h"][self.days[1] - 1]

    @property
    def sd_h(self) -> float | None:
        """The sd of that shift in hours, or None if too few whole days follow each other."""
        return self.table["sd_h"][self.days[1] - 1]

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """`table`, by the name of its file."""
        return {"shift.csv": self.table}

    @property
    def findings(self) -> dict[str, Any]:
        """The person's cells of subjects.csv, when there are many."""
        chosen = {"signal": self.signal, "from_day": self.days[0], "to_day": self.days[1]}
        return {"shift_h": self.shift_h, "sd_h": self.sd_h} | chosen

    def describe(self) -> dict[str, Any]:
        """The settings, the shift, and what was read and assumed, ready for JSON."""
        chosen = {"signal": self.signal, "days": list(self.days)}
        return {
            "settings": chosen | dataclasses.asdict(self.settings),
            "shift_h": self.shift_h,
            "sd_h": self.sd_h,
            "read": self.recording.describe(),
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def estimate_shift(
    source: Source | Recording,
    *,
    signal: str | None = None,
    days: tuple[int, int] | None = None,
    tuning: Tuning = "fixed",
    transform: Transform = "auto",
    memory: float | None = None,
    harmonics: int | None = None,
    skip_zeros: bool = False,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Unpack[ReadKeywords],
) -> ShiftResult:
    """Estimate how far one signal's daily rhythm has moved, on each day, from a reference day.

    Args:
        source: A `Recording`, or anything that `cfjax.read` takes.
        signal: `activity`, `steps`, `heart_rate`, `light`, `asleep`, or the name of any other
            column. The default is movement, if there is any.
        days: The reference day and the day to report, counted from 1. By default they are day 7, or
            the middle of a shorter record, and the last day.
        tuning: How the gain is chosen: `fixed`, `spectral`, `likelihood`, `evolution` or
            `observer`.
        transform: `none`, `sqrt` or `log`. `auto` is the logarithm for counts and light with the
            fixed gain, and otherwise none.
        memory: The fixed gain's time constant, from 12 to 1,000 hours. By default it is 48, or a
            third of the data between the two days if that is less.
        harmonics: The harmonics of 24 hours in the model, from 1 to 6. The default is 1, or 3 for
            the observer.
        skip_zeros: Whether to take zeros as missing.
        seed: The random seed of the tuning.
        progress: Called with the name of a stage and the share of it that is done.
        **reading: The keywords of `cfjax.read`, such as `tz`.

    Returns:
        The shift of each day in hours, with its sd, flags and warnings.

    Raises:
        InputError: If the source cannot be read, if the signal is absent or constant, if the record
            has under 3 days, if a chosen day has no data, if a setting is out of range, or if
            tuning finds no stable filter.

    References:
        Ike, C. O., Wen, J. T., Oishi, M. M. K., Brown, L. K. and Julius, A. A. (2023). Efficient
        estimation of the human circadian phase via Kalman filtering. 45th Annual International
        Conference of the IEEE Engineering in Medicine and Biology Society.

        Ike, C. O., Wen, J. T., Oishi, M. M. K., Brown, L. K. and Julius, A. A. (2022). Fast tuning
        of observer-based circadian phase estimator using biometric data. Heliyon 8(12).
    """
    settings = ShiftSettings(tuning, transform, memory, harmonics, skip_zeros, seed)
    recording = _read(source, signal, dict(reading))
    name = _choose_signal(recording, signal)
    log, values = Log(), recording.signals[name]
    kept = ~((values == 0) & skip_zeros)
    _require_enough(recording, signal or name, values[kept & np.isfinite(values)])
    if transform == "auto":
        transform = "log" if name in _SKEWED and tuning == "fixed" else "none"
    if transform != "none" and np.any(values < 0):
        raise InputError(f"{recording.name}: has values below zero. Use --transform none.")
    if name in ("other", *TEMPERATURES) and transform == "none":
        values = without_strays(np.where(kept, values, np.nan), log)
        kept = np.ones_like(kept)
    values = transformed(values if name in COUNTS else bridged(values, log), transform)
    usable = kept & np.isfinite(values)

    days = _choose_days(recording, np.isfinite(by_day(values)).mean(axis=1), days)
    # The hours of data with which the filter can catch up between the two days.
    hours = np.nansum(by_day(usable), axis=1)[min(days) : max(days)] / 60
    between = hours.sum() - hours[-1:].sum() / 2
    settings = dataclasses.replace(
        settings,
        transform=transform,
        memory=memory or float(np.clip(round(between / 3), 12, 48)),
        harmonics=harmonics or (3 if tuning == "observer" else 1),
    )
    progress("Filtering" if tuning == "fixed" else "Tuning the filter", 0)
    with jax.enable_x64(True):
        rhythm = follow_rhythm(values, usable, settings)
    if not np.isfinite(rhythm.peaks).all():
        raise InputError(f"{recording.name}: tuning found no stable filter. Use --tuning fixed.")
    table = shift_table(recording, rhythm, days[0] - 1, starts_flat=tuning != "fixed")
    remark(table, rhythm, settings, days, between, log)
    label = signal if signal and name == "other" else name
    warnings = recording.warnings + log.warnings
    return ShiftResult(table, recording, settings, label, days, log.notes, warnings, values, rhythm)


def reading_for(signal: str | None, reading: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `read`, with the column of a signal that has no role of its own."""
    if signal is None or signal_for(signal) != "other":
        return reading
    return reading | {"columns": {"other": signal} | dict(reading.get("columns", {}))}


def _read(source: Source | Recording, signal: str | None, reading: dict[str, Any]) -> Recording:
    named = signal is not None and signal_for(signal) == "other"
    try:
        is_read = isinstance(source, Recording)
        return as_recording(source, reading if is_read else reading_for(signal, reading))
    except InputError as error:
        problem, misnamed, _ = str(error).partition("Check --column other=")
        if named and misnamed:
            raise InputError(f"{problem}Check --signal.") from error
        if "is named for a signal" in problem:
            if named:
                columns = problem.partition(" is named for")[0]
                raise InputError(f"{columns} is named {signal}. Check --signal.") from error
            raise InputError(f"{error} For any other measure, pass --signal NAME.") from error
        raise


def _choose_signal(recording: Recording, signal: str | None) -> str:
    if signal is None:
        present = [name for name in _PREFERRED if name in recording.signals]
        varied = [name for name in present if np.nanstd(recording.signals[name]) > 0]
        return (varied or present)[0]
    if signal in recording.signals and signal_for(signal) not in recording.signals:
        return signal
    if signal_for(signal) not in recording.signals:
        raise InputError(
            f"{recording.name}: has no {signal}, only {listed(list(recording.signals))}. Give "
            "--signal one of those, or the name of a column."
        )
    return signal_for(signal)


def _require_enough(recording: Recording, name: str, usable: Floats) -> None:
    if recording.minutes < (_LEAST_DAYS - 0.5) * DAY or len(usable) < 24:
        raise InputError(
            f"{recording.name}: has {len(usable):,} usable minutes of {name} over "
            f"{recording.minutes / DAY:.1f} days. A shift needs {_LEAST_DAYS} days or more."
        )
    if np.ptp(usable) == 0:
        raise InputError(
            f"{recording.name}: {name} never changes, so it has no rhythm. Choose another --signal."
        )


def _choose_days(
    recording: Recording, coverage: Floats, days: tuple[int, int] | None
) -> tuple[int, int]:
    covered = np.flatnonzero(coverage >= 0.5 * coverage.max()) + 1
    if days is None:
        if len(covered) < 2:
            raise InputError(f"{recording.name}: only one day has enough data. A shift needs two.")
        middle = min(covered[0] + 6, (covered[0] + covered[-1]) // 2)
        return int(covered[covered <= middle][-1]), int(covered[-1])
    for day in days:
        if not 1 <= day <= len(coverage) or coverage[day - 1] == 0:
            raise InputError(
                f"{recording.name}: day {day} has no data. Give --days two of those that have, "
                f"from {covered[0]} to {covered[-1]}."
            )
    return days[0], days[1]
