"""The arguments and options of every command that reads a recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.models import OptionInfo

from cfjax.cli.options import (
    Clock,
    DayFirst,
    Decimal,
    Encoding,
    Since,
    Subject,
    Until,
    Zone,
    column_option,
    hint_option,
    named_columns,
    reading_option,
)

if TYPE_CHECKING:
    from cfjax.io import Recording


def _signal(name: str) -> OptionInfo:
    return reading_option(f"Take {name} from this file.", metavar="FILE")


@dataclass(frozen=True)
class Reading:
    """What the user gave to read, and how. Each field is an option, with its own help."""

    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="PATH",
            help="Files, folders or archives, as the device gave them.",
            show_default=False,
        ),
    ] = None
    tz: Zone = None
    steps: Annotated[Path | None, _signal("steps")] = None
    heart_rate: Annotated[Path | None, _signal("heart rate")] = None
    light: Annotated[Path | None, _signal("light, in lux,")] = None
    sleep: Annotated[Path | None, _signal("sleep, as scores or a diary,")] = None
    core_temperature: Annotated[Path | None, _signal("core temperature, as from a capsule,")] = None
    subject: Subject = None
    since: Since = None
    until: Until = None
    column: Annotated[
        list[str] | None,
        column_option(
            "time, date, start, end, subject, device, off_wrist, steps, activity, heart_rate, "
            "light, asleep, core_temperature, skin_temperature, other"
        ),
    ] = None
    day_first: DayFirst = None
    clock: Clock = None
    asleep_value: Annotated[
        list[str] | None,
        hint_option("A sleep score that means asleep; may be repeated.", metavar="VALUE"),
    ] = None
    decimal: Decimal = None
    encoding: Encoding = None

    @property
    def inputs(self) -> list[Path]:
        """Every path that is read."""
        by_signal = (self.steps, self.heart_rate, self.light, self.sleep, self.core_temperature)
        return [path for path in (*(self.paths or ()), *by_signal) if path is not None]

    def keywords(self) -> dict[str, Any]:
        """The arguments that `cfjax.io.read` and `cfjax.io.read_people` share."""
        return {
            "source": self.paths,
            "steps": self.steps,
            "heart_rate": self.heart_rate,
            "light": self.light,
            "sleep": self.sleep,
            "core_temperature": self.core_temperature,
            "tz": self.tz,
            "clock": self.clock and self.clock.value,
            "since": self.since,
            "until": self.until,
            "columns": named_columns(self.column),
            "asleep_values": self.asleep_value or (),
            "day_first": self.day_first,
            "decimal": self.decimal,
            "encoding": self.encoding,
        }

    def everyone(self) -> dict[str, Any]:
        """The arguments of a call that takes one person or many."""
        return {"source": self.read()} if self.subject else self.keywords()

    def read(self) -> "Recording":
        """Read one person, with progress shown.

        Returns:
            The recording.

        Raises:
            InputError: If the files cannot be used.
        """
        from cfjax.cli.runtime import progress_bars
        from cfjax.io import read

        with progress_bars() as progress:
            return read(subject=self.subject, progress=progress, **self.keywords())
