"""The arguments and options of every command that reads a recording."""

import itertools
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
from cfjax.errors import SeveralPeople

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

    def seems_many(self) -> bool:
        """Whether the paths are plainly many people's, told without reading them all."""
        from cfjax.io.people.everyone import seems_many

        return not self.subject and seems_many(self.paths or [], self.keywords())

    def warn_if_joined(self, recording: "Recording") -> None:
        from cfjax.cli.runtime import warn
        from cfjax.io.people.grouping import as_one_person, group_paths

        entries = len(group_paths(self.paths)) if self.paths else 0
        if entries > 1 and as_one_person(recording) is not recording:
            warn(f"{entries} entries were joined as one person. If they are several, pass --each.")

    def only_person(self) -> dict[str, "Recording"]:
        """The person, as a cohort would name them. Raises SeveralPeople if there are more."""
        from cfjax.io.people.everyone import find_people

        if self.subject:
            return {(recording := self.read()).name: recording}
        keywords = self.keywords()
        people = list(itertools.islice(find_people(keywords.pop("source"), keywords)[0], 2))
        if len(people) > 1:
            raise SeveralPeople("There are several people.")
        return {person.subject: person.load() for person in people}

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
