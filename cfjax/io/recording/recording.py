"""One person's signals on a common grid of minutes."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.io.recording.clock import Clock, Instants

CORE, SKIN = TEMPERATURES = ("core_temperature", "skin_temperature")
SIGNALS = ("steps", "activity", "heart_rate", "light", "asleep", *TEMPERATURES, "other")
ActivityUnit = Literal["counts", "mg", "MET"]


@dataclass(frozen=True)
class Source:
    """One file or frame that was read.

    Attributes:
        name: Its base name. An export's dated files share one, with `*` for the date.
        format: The name of its format.
        signals: The signals that it gave.
        rows: The number of its samples.
        epoch_s: Their length in seconds, or None if they are irregular.
    """

    name: str
    format: str
    signals: tuple[str, ...]
    rows: int
    epoch_s: float | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals of equal length, one value a minute from `start`. NaN is missing or off the wrist.

    Attributes:
        name: The subject, or the name of the file.
        start: The first minute, in UTC unless `clock` is a bare wall clock.
        signals: Arrays of shape `(minutes,)`. `steps` is the count in the minute, `activity` is
            in `activity_unit`, `heart_rate` in beats a minute, `light` in lux, and `asleep` is
            the share of the minute spent asleep. `core_temperature` and `skin_temperature` are in
            degrees Celsius, and the first is NaN between its samples. `other` is any level from a
            column that the user named. A signal with no value is left out.
        clock: Turns the timeline into the times that the wearer saw.
        sources: What was read.
        notes: What was assumed or set aside.
        warnings: What the user should act on.
        off_wrist: The minutes known or judged to be unworn, as against merely missing.
            Shape `(minutes,)`.
        activity_unit: "counts" for a device's own count in the minute, "mg" for the mean
            acceleration beyond gravity (ENMO), and "MET" for the mean metabolic equivalents above
            rest. Each is 0, or nearly so, for a person who is still.
    """

    name: str
    start: np.datetime64
    signals: dict[str, NDArray[np.float64]]
    clock: Clock = Clock()  # noqa: RUF009
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    off_wrist: NDArray[np.bool_] | None = None
    activity_unit: ActivityUnit = "counts"

    @property
    def minutes(self) -> int:
        """The length of each signal."""
        return len(next(iter(self.signals.values())))

    def instants(self, hours: NDArray[np.float64]) -> Instants:
        """Points of the timeline.

        Args:
            hours: Hours since `start`, of any shape.

        Returns:
            The instants, to the second, in that shape.
        """
        return self.start + np.round(hours * 3600).astype("timedelta64[s]")

    def to_table(self) -> pl.DataFrame:
        """The plain table: a row a minute, ISO 8601 local times, and null for what is missing."""
        columns = [_column(name, self.signals[name]) for name in SIGNALS if name in self.signals]
        return pl.DataFrame([self._local_times(np.arange(self.minutes)), *columns])

    def describe(self) -> dict[str, Any]:
        """What was read and assumed, ready for JSON. `end` is the last minute's start."""
        start, end = self._local_times(np.array([0, self.minutes - 1]))
        return {
            "name": self.name,
            "sources": [asdict(s) | {"signals": list(s.signals)} for s in self.sources],
            "start": start,
            "end": end,
            "days": round(self.minutes / 1440, 2),
            "zone": str(self.clock),
            "signals": {name: _summary(values) for name, values in self.signals.items()},
            **({"activity_unit": self.activity_unit} if "activity" in self.signals else {}),
            "off_wrist_minutes": 0 if self.off_wrist is None else int(self.off_wrist.sum()),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _local_times(self, minutes: NDArray[np.intp]) -> pl.Series:
        seconds = self.start.astype("datetime64[s]").astype(np.int64) + 60 * minutes
        offsets = self.clock.offsets_at(seconds.astype(float)).astype(np.int64)
        wall = pl.Series("time", (seconds + 60 * offsets) * 1000).cast(pl.Datetime("ms"))
        text = wall.dt.to_string("%Y-%m-%dT%H:%M:%S")
        if self.clock == Clock():
            return text
        distinct, index = np.unique(offsets, return_inverse=True)
        marks = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in distinct]
        return text + pl.Series(marks).gather(index)


def _column(name: str, values: NDArray[np.float64]) -> pl.Series:
    column = pl.Series(name, np.asarray(values, float), nan_to_null=True)
    is_whole = ((column == column.round()) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if is_whole else column


def _summary(values: NDArray[np.float64]) -> dict[str, float | None]:
    known = np.asarray(values, float)[~np.isnan(values)]
    return {
        "minutes": len(known),
        "coverage": round(len(known) / len(values), 4),
        "zero_minutes": int((known == 0).sum()),
        "total": round(float(known.sum()), 3),
        "mean": round(float(known.mean()), 3) if len(known) else None,
    }
