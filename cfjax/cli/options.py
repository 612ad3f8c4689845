"""Options that mean the same in every command that reads a table."""

from enum import StrEnum
from typing import Annotated, Any

import typer
from typer.models import OptionInfo

from cfjax.errors import InputError


class ClockKind(StrEnum):
    local = "local"
    fixed = "fixed"
    utc = "utc"


def option(panel: str, help: str, *names: str, **more: Any) -> OptionInfo:
    return typer.Option(*names, help=help, rich_help_panel=panel, **more)


def reading_option(help: str, *names: str, **more: Any) -> OptionInfo:
    return option("Reading", help, *names, show_default=False, **more)


def hint_option(help: str, *names: str, **more: Any) -> OptionInfo:
    return option("Where a file is ambiguous", help, *names, show_default=False, **more)


def method_option(help: str, *names: str, **more: Any) -> OptionInfo:
    return option("Method", help, *names, **more)


def column_option(roles: str) -> OptionInfo:
    return hint_option(
        "Name a column, or give its number, or nothing to ignore that role; may be repeated. "
        f"Roles: {roles}.",
        metavar="ROLE=NAME",
    )


Zone = Annotated[
    str | None, reading_option("The person's time zone, such as Europe/Berlin.", metavar="ZONE")
]
Place = Annotated[
    str | None,
    method_option(
        "Degrees north and east, for the sun.", metavar="LAT,LON", show_default="the zone's city"
    ),
]
Subject = Annotated[
    str | None, reading_option("The person to read from a table of many.", metavar="ID")
]
Since = Annotated[
    str | None, reading_option("The first day to keep, such as 2021-03-04.", metavar="DATE")
]
Until = Annotated[str | None, reading_option("The last day to keep.", metavar="DATE")]
Clock = Annotated[
    ClockKind | None,
    hint_option(
        "Times without a zone follow clock changes (local), ignore them (fixed), or are UTC (utc).",
        metavar="KIND",
    ),
]
DayFirst = Annotated[
    bool | None, hint_option("How to read 03/04/2021.", "--day-first/--month-first")
]
Decimal = Annotated[str | None, hint_option("The decimal mark: . or ,", metavar="MARK")]
Encoding = Annotated[str | None, hint_option("The text encoding, such as cp1250.", metavar="NAME")]


def named_columns(pairs: list[str] | None) -> dict[str, str]:
    """`--column ROLE=NAME` as the library's `columns`."""
    columns = {}
    for pair in pairs or ():
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"--column {pair}: give a role and a name, as in --column time=Stamp.")
        role = role.strip().lower().replace("-", "_")
        columns[{"sleep": "asleep"}.get(role, role)] = name
    return columns
