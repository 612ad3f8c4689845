"""What readings and meal logs share: finding their table, the person, and the times."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from cfjax.errors import InputError, SeveralPeople
from cfjax.io.files import File, find_files
from cfjax.io.glucose.nightscout import is_json, json_table
from cfjax.io.log import Log, listed
from cfjax.io.options import Options
from cfjax.io.plain.roles import settle_times, with_joined_time
from cfjax.io.plain.stamps import with_twin
from cfjax.io.tables import Table, Times, Unrecognised, from_frame, key, read_tables, read_times
from cfjax.io.tables.frames import TableSource, is_frame
from cfjax.io.tables.table import same_form, words
from cfjax.io.tables.zones import with_offsets
from cfjax.io.track import Context, Mask, Track

ROLES = ("time", "date", "glucose", "meal_time", "meal_date", "carbs", "subject")
_TIME = (
    *("time begin", "timestamp", "device timestamp", "datetime", "display time", "date string"),
    *("meal time", "start time", "start", "time", "time of day", "zeit", "uhrzeit", "heure"),
    *("hora", "tijd", "ora"),
)
_DATE = ("date", "day", "datum", "fecha")
_SUBJECT = ("subject", "subject id", "participant", "participant id", "patient id", "patient", "id")

_DATED = r"\d[-/.]\d\d?[-/.]\d"

Matcher = Callable[[str], bool]


class Absent(Unrecognised):
    """A sound table that lacks what is sought, as an export with no meals does."""


@dataclass(frozen=True)
class Request:
    """What the user said of the files."""

    options: Options
    columns: Mapping[str, str]
    subject: str | None
    log: Log

    def __post_init__(self) -> None:
        for role in self.columns.keys() - set(ROLES):
            raise InputError(f"--column {role}=...: no such role. Use one of {', '.join(ROLES)}.")

    def named(self, table: Table, role: str) -> str | None:
        """The column that the user gave for a role, by name or number."""
        name = self.columns.get(role)
        if not name:
            return None
        if column := table.named(name):
            return column
        raise Unrecognised(
            f"{table.name}: has no column '{name}' for --column {role}. "
            f"Choose from {listed(table.columns, 20)}."
        )


def matcher(wanted: str, unwanted: str) -> Matcher:
    """For names with a word that is `wanted`, and none that is `unwanted`."""

    def holds(pattern: str, name: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words(name))

    return lambda name: holds(wanted, name) and not holds(unwanted, name)


_is_stamp = matcher(
    r"ts|\w*(timestamp|zeitstempel|tijdstempel)|horodatage|sello|marca|carimbo|tiempo",
    r"transmit\w*|transmisor|end|new",
)
_is_serial = matcher(r"serial|serie|seriennummer|serienummer|sn|uuid", r"time\w*|date")


def read_one(
    source: TableSource, request: Request, is_value: Matcher, read: Callable[[Table], Track]
) -> Track:
    """`read` of the one table in a frame, file, folder or archive that it recognises."""
    style, log = request.options.style, request.log
    found, failures, others = [], [], []
    times = {key(name) for name in (*_TIME, *_DATE)}

    def is_name(name: str) -> bool:
        return is_value(name) or key(name) in times or _is_stamp(name)

    def tables_of(file: File) -> list[Table]:
        try:
            if is_json(file, style):
                return [json_table(file, style, log)]
            return read_tables(file, style, log, is_name)
        except Unrecognised as error:
            others.append(error)
            return []

    def attempt(table: Table) -> None:
        try:
            found.append(read(_of_one_person(with_joined_time(table), request)))
        except Unrecognised as error:
            failures.append(error)

    if is_frame(source):
        attempt(from_frame(source, style, log))
    with ExitStack() as stack:
        for file in find_files(source, stack) if isinstance(source, str | os.PathLike) else []:
            for table in tables_of(file):
                attempt(table)
    if not found:
        # A table that came close says most, and a file of another kind least.
        errors = sorted(failures, key=lambda error: isinstance(error, Absent)) + others
        raise errors[0] if errors else InputError(f"{source}: holds no table. Check the path.")
    if len(found) > 1:
        names = listed([track.source for track in found])
        raise SeveralPeople(
            f"{source}: holds several tables that could be meant ({names}), perhaps of several "
            "people. Name one file, or join them into one."
        )
    return found[0]


def _of_one_person(table: Table, request: Request) -> Table:
    named = request.columns.get("subject")
    column = table.find(_SUBJECT if named is None else [named])
    if column is None or named == "":
        return table
    labels = table.text(column)
    people = labels.drop_nulls().unique(maintain_order=True).to_list()
    if not people or (key(column) == "id" and not named and 2 * len(people) > labels.count()):
        return table  # it numbers the rows
    if request.subject is None and len(people) == 1:
        return table
    subject = request.subject and same_form(request.subject)
    if subject not in people:
        problem = (
            f"{table.name}: column '{column}' holds {listed(people)}. Choose one with --subject, "
            "or pass --column subject= if they are not people."
        )
        raise InputError(problem) if subject else SeveralPeople(problem, people)
    return table.only((labels == subject).fill_null(False).to_numpy())


def fullest(table: Table, columns: list[str], role: str) -> str:
    """Of several columns that could hold a role, the one with most values."""
    counts = {column: table.text(column).count() for column in columns}
    best = max(counts, key=counts.__getitem__)
    if rivals := [column for column in columns if column != best and counts[column]]:
        is_close = any(2 * counts[column] > counts[best] for column in rivals)
        (table.log.warn if is_close else table.log.note)(
            f"{table.name}: column '{best}' is used, and not {listed(rivals)}. "
            f"To change that, pass --column {role}=NAME."
        )
    return best


def times_of(table: Table, request: Request, needed: Mask, prefix: str = "") -> Times:
    """Each row's time. `needed` marks the rows with a value; `prefix` starts the roles' names."""
    try:
        roles = _time_roles(table, request, needed, prefix)
        # Every dated row helps to tell the day from the month, and not only those with a value.
        dated = table.text(roles.get("date", roles["time"])).str.contains(_DATED).fill_null(False)
        table = table.only(needed | dated.to_numpy())
        times = read_times(table, roles["time"], roles.get("date"))
    except InputError as error:
        raise type(error)(str(error).replace("--column ", f"--column {prefix}")) from None
    if twinned := with_twin(table, roles, "time", times):
        times = twinned
    elif offsets := table.find(("utc offset", "offset", "time zone", "tz")):
        times = with_offsets(table, offsets, times)
    untimed = needed & np.isnan(times.seconds)
    if untimed.sum() == needed.sum() or np.all(times.seconds[needed & ~untimed] % 86400 == 0):
        raise InputError(
            f"{table.name}: column '{roles['time']}' has no times of day. Write them as "
            f"2021-03-04 12:30, or name the right column with --column {prefix}time=NAME."
        )
    if untimed.any():
        first = table.place(int(untimed.argmax()))
        table.log.warn(f"{first}: has no time. Rows like it, left out: {untimed.sum():,}.")
    return times


def _time_roles(table: Table, request: Request, needed: Mask, prefix: str) -> dict[str, str]:
    """The `time` column, and the `date` if it has one, judged by the rows that have a value."""
    named = {
        role: name for role in ("time", "date") if (name := request.named(table, prefix + role))
    }
    stamps = [column for column in table.columns if _is_stamp(column)]
    usual = {"time": table.find(_TIME) or next(iter(stamps), None), "date": table.find(_DATE)}
    roles = {role: column for role, column in usual.items() if column} | named
    serials = [c for c in table.columns if _is_serial(c) and c not in roles.values()]
    filled = replace(table, cells=table.cells.drop(serials).filter(needed))
    if settle_times(filled, roles, Context(Options(columns=named))):
        roles["time"] = roles["start"]
    return roles
