"""What the user says where a file's content cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from difflib import get_close_matches
from typing import Literal, TypedDict
from zoneinfo import available_timezones

from cfjax.errors import InputError
from cfjax.io.recording.clock import is_zone
from cfjax.io.recording.recording import SIGNALS
from cfjax.io.tables import Style

ClockKind = Literal["local", "fixed", "utc"]
ROLES = ("time", "date", "start", "end", "subject", "device", "off_wrist", *SIGNALS)


class Keywords(TypedDict, total=False):
    """The fields of `Options`, as `read` takes them."""

    tz: str | None
    clock: ClockKind | None
    since: str | date | None
    until: str | date | None
    columns: Mapping[str, str]
    asleep_values: Sequence[str | float]
    day_first: bool | None
    decimal: str | None
    encoding: str | None


@dataclass(frozen=True)
class Options:
    """What the user said of the files. None leaves a matter to their content.

    Attributes:
        tz: The wearer's time zone, such as "Europe/Berlin".
        clock: How times without a zone run: "local", "fixed" or "utc".
        since: The first local date to keep.
        until: The last local date to keep.
        columns: The name or number of the column for each role. An empty name turns a role off.
        asleep_values: The values of a sleep column that mean asleep.
        day_first: Whether 03/04/2021 is in April.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of text that is not Unicode.

    Raises:
        InputError: If a value is no zone, clock, date, role or mark.
    """

    tz: str | None = None
    clock: ClockKind | None = None
    since: str | date | None = None
    until: str | date | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    asleep_values: Sequence[str | float] = ()
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.tz is not None and not is_zone(self.tz):
            zones = {
                zone.rpartition("/")[2].lower(): zone for zone in sorted(available_timezones())
            }
            near = get_close_matches(str(self.tz).rpartition("/")[2].lower(), zones, 1, 0.8)
            example = zones[near[0]] if near else "Europe/Berlin"
            raise InputError(f"--tz {self.tz}: no such time zone. Use a name such as {example}.")
        if self.clock not in (None, "local", "fixed", "utc"):
            raise InputError(f"--clock {self.clock}: no such clock. Use local, fixed or utc.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal {self.decimal}: no such mark. Use a point or a comma.")
        for role in self.columns.keys() - set(ROLES):
            raise InputError(f"--column {role}=...: no such role. Use one of {', '.join(ROLES)}.")
        self.window()

    @property
    def style(self) -> Style:
        """The options that say how tables are written."""
        return Style(self.day_first, self.decimal, self.encoding)

    def window(self) -> tuple[float, float]:
        """The local times to keep, in seconds since 1970, from `since` to the end of `until`."""
        return (
            -float("inf") if self.since is None else _midnight("--since", self.since),
            float("inf") if self.until is None else _midnight("--until", self.until) + 86400,
        )


def _midnight(flag: str, day: str | date) -> float:
    try:
        day = date.fromisoformat(day) if isinstance(day, str) else day
    except ValueError as error:
        raise InputError(f"{flag} {day}: is not a date. Write it as 2021-03-04.") from error
    return 86400.0 * (day.toordinal() - datetime(1970, 1, 1).toordinal())
