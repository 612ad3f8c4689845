"""How far one signal's daily rhythm has moved, from a recording to the table."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.columns import clock_hours, flag_column, number_columns
from cfjax.circadian.grid import Floats, wrapped
from cfjax.circadian.rhythm import DAY, Rhythm, follow_rhythm, scatter_sd
from cfjax.circadian.settings import ShiftSettings, Transform, Tuning
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import listed
from cfjax.io.reading import as_recording, signal_for
from cfjax.progress import Progress, quietly

FLAGS = {
    "gap": "Under half of the day has data, so its shift leans on the days before.",
    "no_data": "The day has no data, and no shift is given.",
    "settling": "The filter is still finding the rhythm.",
    "clock_change": "The local clock has changed since the reference day. Shifts are in elapsed "
    "time, so following the new clock counts as a shift.",
}
_PREFERRED = ("activity", "steps", "other", "heart_rate", "light", "asleep")
_SKEWED = ("activity", "steps", "light")
_LEAST_DAYS, _LEAST_AGREEMENT = 3, 0.5


@dataclass(frozen=True, eq=False)
class ShiftResult:
    """`table` is shift.csv. `shift_h` is between the two `days`, and positive is later."""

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
        return self.table["shift_h"][self.days[1] - 1]

    @property
    def sd_h(self) -> float | None:
        return self.table["sd_h"][self.days[1] - 1]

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
    source: Any,
    *,
    signal: str | None = None,
    days: tuple[int, int] | None = None,
    tuning: Tuning = "fixed",
    transform: Transform = "auto",
    memory: float = 48.0,
    harmonics: int | None = None,
    skip_zeros: bool = False,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Any,
) -> ShiftResult:
    """Estimate each day's phase shift against a reference day.

    `source` is a `Recording`, or anything that `cfjax.read` takes. The named arguments are the
    options of `cfjax shift`, and the others those of `cfjax.read`.
    """
    settings = ShiftSettings(tuning, transform, memory, harmonics, skip_zeros, seed)
    recording = _read(source, signal, reading)
    name = _choose_signal(recording, signal)
    raw = recording.signals[name]
    usable = np.isfinite(raw) & ~((raw == 0) & skip_zeros)
    _require_enough(recording, signal or name, raw[usable])
    if transform == "auto":
        transform = "log" if name in _SKEWED and tuning == "fixed" else "none"
        settings = dataclasses.replace(settings, transform=transform)
    values = _transformed(recording, raw, transform)
    progress("Filtering" if tuning == "fixed" else "Tuning the filter", 0)
    with jax.enable_x64(True):
        rhythm = follow_rhythm(values, usable, settings)
    if not np.isfinite(rhythm.peaks).all():
        raise InputError(f"{recording.name}: tuning found no stable filter. Use --tuning fixed.")
    days = _choose_days(recording, rhythm, days)
    table = _table(recording, rhythm, days[0] - 1, settling=tuning != "fixed")
    notes, warnings = _notes(rhythm, settings, days), _warnings(table, rhythm, days)
    label = signal if signal and name == "other" else name
    return ShiftResult(
        table,
        recording,
        settings,
        label,
        days,
        notes,
        recording.warnings + warnings,
        values,
        rhythm,
    )


def _read(source: Any, signal: str | None, reading: dict[str, Any]) -> Recording:
    named = signal is not None and signal_for(signal) == "other"
    if named and not isinstance(source, Recording):
        reading = reading | {"columns": {"other": signal} | dict(reading.get("columns", {}))}
    try:
        return as_recording(source, reading)
    except InputError as error:
        problem, misnamed, _ = str(error).partition("Check --column other=")
        if named and misnamed:
            raise InputError(f"{problem}Check --signal.") from error
        if "is named for a signal" in problem:
            raise InputError(f"{error} For any other measure, pass --signal NAME.") from error
        raise


def _choose_signal(recording: Recording, signal: str | None) -> str:
    if signal is None:
        present = [name for name in _PREFERRED if name in recording.signals]
        varied = [name for name in present if np.nanstd(recording.signals[name]) > 0]
        return (varied or present)[0]
    if signal_for(signal) not in recording.signals:
        raise InputError(
            f"{recording.name}: has no {signal}, only {listed(list(recording.signals))}. Give "
            "--signal one of those, or the name of a column."
        )
    return signal_for(signal)


def _require_enough(recording: Recording, name: str, usable: Floats) -> None:
    if recording.minutes < (_LEAST_DAYS - 0.5) * DAY or len(usable) < DAY / 4:
        raise InputError(
            f"{recording.name}: has {len(usable):,} usable minutes of {name} over "
            f"{recording.minutes / DAY:.1f} days. A shift needs {_LEAST_DAYS} days or more."
        )
    if np.ptp(usable) == 0:
        raise InputError(
            f"{recording.name}: {name} never changes, so it has no rhythm. Choose another --signal."
        )


def _transformed(recording: Recording, values: Floats, transform: Transform) -> Floats:
    if transform == "none":
        return values
    if np.any(values < 0):
        raise InputError(f"{recording.name}: has values below zero. Use --transform none.")
    # Against the signal's own mean, so that its unit does not matter.
    return np.sqrt(values) if transform == "sqrt" else np.log1p(10 * values / np.nanmean(values))


def _choose_days(
    recording: Recording, rhythm: Rhythm, days: tuple[int, int] | None
) -> tuple[int, int]:
    covered = np.flatnonzero(rhythm.coverage >= 0.5 * rhythm.coverage.max()) + 1
    if days is None:
        if len(covered) < 2:
            raise InputError(f"{recording.name}: only one day has enough data. A shift needs two.")
        return int(covered[min(7, len(covered) // 2) - 1]), int(covered[-1])
    for day in days:
        if not 1 <= day <= len(rhythm.coverage) or rhythm.coverage[day - 1] == 0:
            raise InputError(
                f"{recording.name}: day {day} has no data. Give --days two of those that have, "
                f"from {covered[0]} to {covered[-1]}."
            )
    return days[0], days[1]


def _table(recording: Recording, rhythm: Rhythm, reference: int, settling: bool) -> pl.DataFrame:
    starts: Floats = 24.0 * np.arange(len(rhythm.peaks))

    def wall(hours: Floats) -> np.ndarray:
        return recording.clock.wall(recording.instants(hours))

    empty = rhythm.coverage == 0
    offsets = wall(starts + 12) - recording.instants(starts + 12)
    marks = {
        "gap": ~empty & (rhythm.coverage < 0.5),
        "no_data": empty,
        "settling": settling & (24 * (np.cumsum(~empty) - 1) < 2 * rhythm.memory_h),
        "clock_change": offsets != offsets[reference],
    }
    numbers = {
        "shift_h": wrapped(rhythm.peaks - rhythm.peaks[reference]),
        "sd_h": scatter_sd(rhythm, reference),
        "unfiltered_shift_h": wrapped(rhythm.own_peaks - rhythm.peaks[reference]),
        "peak_h": clock_hours(recording, starts + rhythm.peaks),
    }
    return pl.DataFrame(
        [
            pl.Series("day", np.arange(len(starts)) + 1),
            pl.Series("date", wall(starts).astype("datetime64[D]")),
            *number_columns({name: np.where(empty, np.nan, v) for name, v in numbers.items()}),
            *number_columns({"coverage": rhythm.coverage}),
            flag_column(marks),
        ]
    )


def _notes(rhythm: Rhythm, settings: ShiftSettings, days: tuple[int, int]) -> tuple[str, ...]:
    seen = -np.expm1(-24 * max(abs(days[1] - days[0]) - 0.5, 0) / rhythm.memory_h)
    notes = [
        "A day is 24 hours, counted from the start of the record.",
        f"The filter forgets with a time constant of {rhythm.memory_h:.0f} h. Of a sudden shift "
        f"just after day {min(days)}, it shows about {seen:.0%} by day {max(days)}.",
        "Zeros are passed over as missing." if settings.skip_zeros else "Zeros count as data.",
    ]
    if settings.transform != "none":
        shape = "square root" if settings.transform == "sqrt" else "logarithm"
        notes.append(f"The filter follows the signal's {shape}, so that bursts count for less.")
    return tuple(notes)


def _warnings(table: pl.DataFrame, rhythm: Rhythm, days: tuple[int, int]) -> tuple[str, ...]:
    warnings = [
        f"Day {day} is flagged {flag}. {FLAGS[flag]}"
        for day in dict.fromkeys(days)
        for flag in table["flags"][day - 1].split(";")
        if flag
    ]
    turns = np.diff(rhythm.own_peaks) * np.pi / 12
    turns = turns[np.isfinite(turns)]
    if len(turns) < 3:
        warnings.append("Too few whole days follow each other to say how uncertain the shift is.")
    elif np.mean(np.cos(turns)) < _LEAST_AGREEMENT:
        warnings.append(
            "The signal peaks at very different times from one day to the next, so it has no "
            "clear daily rhythm and the shift means little. Try another --signal."
        )
    return tuple(warnings)
