"""The arguments and options of every command that reads a recording."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfjax.errors import InputError

if TYPE_CHECKING:
    from cfjax.io import Recording


class ClockKind(StrEnum):
    local = "local"
    fixed = "fixed"
    utc = "utc"


def _option(*names: str, help: str, metavar: str | None = None, panel: str = "Reading") -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def _signal(name: str) -> Any:
    return _option(help=f"Take {name} from this file.", metavar="FILE")


def _hint(*names: str, help: str, metavar: str | None = None) -> Any:
    return _option(*names, help=help, metavar=metavar, panel="Where a file is ambiguous")


@dataclass(frozen=True)
class Reading:
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="PATH",
            help="Files, folders or archives, as the device gave them.",
            show_default=False,
        ),
    ] = None
    tz: Annotated[
        str | None, _option(help="The wearer's time zone, such as Europe/Berlin.", metavar="ZONE")
    ] = None
    steps: Annotated[Path | None, _signal("steps")] = None
    heart_rate: Annotated[Path | None, _signal("heart rate")] = None
    light: Annotated[Path | None, _signal("light, in lux,")] = None
    sleep: Annotated[Path | None, _signal("sleep, as scores or a diary,")] = None
    subject: Annotated[
        str | None, _option(help="The person to read from a table of many.", metavar="ID")
    ] = None
    since: Annotated[
        str | None, _option(help="The first day to keep, such as 2021-03-04.", metavar="DATE")
    ] = None
    until: Annotated[str | None, _option(help="The last day to keep.", metavar="DATE")] = None
    column: Annotated[
        list[str] | None,
        _hint(
            help="Name a column, or give its number, or nothing to ignore that role; may be "
            "repeated. Roles: time, date, start, end, "
            "subject, device, off_wrist, steps, activity, heart_rate, light, asleep.",
            metavar="ROLE=NAME",
        ),
    ] = None
    day_first: Annotated[
        bool | None, _hint("--day-first/--month-first", help="How to read 03/04/2021.")
    ] = None
    clock: Annotated[
        ClockKind | None,
        _hint(
            help="Times without a zone follow clock changes (local), ignore them (fixed), or are "
            "UTC (utc).",
            metavar="KIND",
        ),
    ] = None
    asleep_value: Annotated[
        list[str] | None,
        _hint(help="A sleep score that means asleep; may be repeated.", metavar="VALUE"),
    ] = None
    decimal: Annotated[str | None, _hint(help="The decimal mark: . or ,", metavar="MARK")] = None
    encoding: Annotated[
        str | None, _hint(help="The text encoding, such as cp1250.", metavar="NAME")
    ] = None

    @property
    def inputs(self) -> list[Path]:
        """Every path that is read."""
        given = (*(self.paths or ()), self.steps, self.heart_rate, self.light, self.sleep)
        return [path for path in given if path is not None]

    def keywords(self) -> dict[str, Any]:
        """The arguments that `cfjax.io.read` and `cfjax.io.read_people` share."""
        return {
            "source": self.paths,
            "steps": self.steps,
            "heart_rate": self.heart_rate,
            "light": self.light,
            "sleep": self.sleep,
            "tz": self.tz,
            "clock": self.clock and self.clock.value,
            "since": self.since,
            "until": self.until,
            "columns": dict(map(_role_and_name, self.column or ())),
            "asleep_values": self.asleep_value or (),
            "day_first": self.day_first,
            "decimal": self.decimal,
            "encoding": self.encoding,
        }

    def read(self) -> "Recording":
        from cfjax.io import read

        return read(subject=self.subject, **self.keywords())

    def protect(
        self, output: Path, also_read: Path | None = None, inside_folders: bool = True
    ) -> None:
        """Refuse an output that is one of the inputs, or a file in a folder that is read."""
        if not output.is_file():
            return
        for path in (path for path in (*self.inputs, also_read) if path and path.exists()):
            if path.samefile(output) or (
                inside_folders and path.resolve() in output.resolve().parents
            ):
                raise InputError(
                    f"{output}: is among the files that are read, and would be overwritten. "
                    "Choose another name."
                )


def _role_and_name(pair: str) -> tuple[str, str]:
    role, equals, name = pair.partition("=")
    if not equals:
        raise InputError(f"--column {pair}: give a role and a name, as in --column time=Stamp.")
    role = role.strip().lower().replace("-", "_")
    return {"sleep": "asleep"}.get(role, role), name
