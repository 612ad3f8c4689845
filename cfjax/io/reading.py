"""The way in: paths or frames to one person's Recording, or to many."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from cfjax.errors import InputError
from cfjax.io.files import File, find_files
from cfjax.io.formats import FORMATS, plain
from cfjax.io.log import listed
from cfjax.io.options import Keywords, Options
from cfjax.io.recording.assembly import assemble
from cfjax.io.recording.recording import SIGNALS, Recording
from cfjax.io.tables import Unrecognised, decode, from_frame
from cfjax.io.tables.frames import is_frame
from cfjax.io.track import Context, Format, Track

# A path, a pandas or Polars frame, or a list of them. pandas is optional, so it cannot be named.
Data = Any


def read(
    source: Data = None,
    *,
    steps: Data = None,
    heart_rate: Data = None,
    light: Data = None,
    sleep: Data = None,
    subject: str | int | None = None,
    **options: Unpack[Keywords],
) -> Recording:
    """One person's recording from files, folders, archives or data frames, found by content.

    `steps`, `heart_rate`, `light` and `sleep` each give data to take that one signal from, and
    `subject` picks a person from a table of many. The other options settle what content cannot:

    - `tz`: the wearer's time zone, such as "Europe/Berlin".
    - `clock`: how times without a zone run: "local", "fixed" (ignores clock changes) or "utc".
    - `since`, `until`: the first and the last local date to keep.
    - `columns`: column names by role, such as `{"time": "ts", "heart_rate": "pulse_avg"}`.
    - `asleep_values`: the values of a sleep column that mean asleep.
    - `day_first`, `decimal`, `encoding`: how dates, numbers and text are written.

    Raises `InputError`, which names the file, the cause and the cure.
    """
    found = _load(source, steps, heart_rate, light, sleep, Options(**options))
    people = list(found.people)
    if subject is None and len(people) > 1:
        raise InputError(
            f"{found.name}: holds {len(people)} people ({listed(people, 40)}). "
            "Choose one with --subject."
        )
    if subject is not None and not people:
        raise InputError(
            f"{found.name}: has no subject column to find {subject} in. Leave out --subject, or "
            "name the column with --column subject=NAME."
        )
    if subject is not None and str(subject) not in people:
        raise InputError(
            f"{found.name}: has no subject {subject}. Give --subject one of {listed(people, 40)}."
        )
    return found.recording(next(iter(people), None) if subject is None else str(subject))


def as_recording(source: Data, reading: dict[str, Any]) -> Recording:
    """A Recording as it is, and anything else as `read` gives it."""
    if not isinstance(source, Recording):
        return read(source, **reading)
    for name in (name for name, value in reading.items() if value is not None):
        raise InputError(f"A Recording has been read already, so `{name}` cannot apply to it.")
    return source


def read_people(
    source: Data = None,
    *,
    steps: Data = None,
    heart_rate: Data = None,
    light: Data = None,
    sleep: Data = None,
    skipped: dict[str, InputError] | None = None,
    **options: Unpack[Keywords],
) -> Iterator[tuple[str, Recording]]:
    """Each subject of tables that hold many, with the files read once. Options are as for `read`.

    Data with no subject column is one person, named for the file. A person with nothing usable
    raises `InputError`, unless a `skipped` dictionary is given to collect such errors.
    """
    found = _load(source, steps, heart_rate, light, sleep, Options(**options))
    if found.unlabelled and len(found.people) > 1:
        raise InputError(
            f"{found.unlabelled[0].source}: does not say whose rows it holds, though other files "
            "hold many people. Give it a subject column, or leave it out."
        )
    for subject in found.people or [None]:
        try:
            recording = found.recording(subject)
        except InputError as error:
            if skipped is None:
                raise
            skipped[subject or found.name] = error
        else:
            yield recording.name, recording


@dataclass
class _Found:
    """The tracks of all that was given, by person."""

    options: Options
    name: str = ""
    people: dict[str, list[Track]] = field(default_factory=dict)
    unlabelled: list[Track] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)
    contexts: list[Context] = field(default_factory=list)

    def add(self, tracks: list[Track], format_name: str, context: Context) -> None:
        self.contexts.append(context)
        for track in tracks:
            if context.signal is not None:
                if context.signal not in track.values:
                    continue
                track = replace(track, values={context.signal: track.values[context.signal]})
            self.formats[track.source] = format_name
            if track.subject is None:
                self.unlabelled.append(track)
            else:
                self.people.setdefault(track.subject, []).append(track)

    def recording(self, subject: str | None) -> Recording:
        tracks = self.unlabelled if subject is None else self.people[subject] + self.unlabelled
        return assemble(subject or self.name, tracks, self.formats, self.contexts, self.options)

    def __len__(self) -> int:
        return len(self.unlabelled) + sum(map(len, self.people.values()))


def _load(
    source: Data, steps: Data, heart_rate: Data, light: Data, sleep: Data, options: Options
) -> _Found:
    # What is given for one signal comes first, so that it outranks the same signal elsewhere.
    given = {"steps": steps, "heart_rate": heart_rate, "light": light, "asleep": sleep}
    items = [(item, signal) for signal, data in given.items() for item in _items(data)]
    items += [(item, None) for item in _items(source)]
    if not items:
        raise InputError("Nothing to read. Give a file, a folder or an archive.")
    found = _Found(options, name_of((_items(source) or [items[0][0]])[0]))
    for item, signal in items:
        before = len(found)
        if is_frame(item):
            context = Context(options, signal)
            table = from_frame(item, options.style, context.log)
            found.add(plain.read_table(table, context), "data frame", context)
        else:
            with ExitStack() as stack:
                _load_files(find_files(item, stack), signal, found)
        if len(found) == before:
            raise InputError(
                f"{'data frame' if is_frame(item) else item}: holds no "
                f"{signal or 'steps, activity, heart rate, light or sleep'} in a form that cfjax "
                "reads. Give a device's own export, or a table with a time column."
            )
    used = {role for context in found.contexts for role in context.named_roles}
    for role in options.columns.keys() - used:
        raise InputError(
            f"{found.name}: no plain table has a column '{options.columns[role]}'. "
            f"Check --column {role}=..., or leave it out."
        )
    return found


def _load_files(files: list[File], signal: str | None, found: _Found) -> None:
    formats = [_format_of(file, found.options) for file in files]
    exports = {
        match[0] + "/"
        for file, format in zip(files, formats, strict=True)
        if format.export_root
        and (match := re.match(format.export_root, "/".join(file.folders), re.IGNORECASE))
    }
    before, passed_over, errors = len(found), [], []
    for file, format in zip(files, formats, strict=True):
        # An export's subfolders hold many tables that only look like recordings.
        if format is plain.FORMAT and "/".join(file.folders).startswith(tuple(exports)):
            passed_over.append(file.name)
            continue
        context = Context(found.options, signal)
        try:
            found.add(list(format.read(file, context)), format.name, context)
        except Unrecognised as error:
            passed_over.append(file.name)
            errors.append(error)
    if errors and len(found) == before:
        others = f" Nor is any other file a recording: {listed(passed_over)}." * (len(errors) > 1)
        raise InputError(f"{errors[0]}{others}")
    if passed_over and found.contexts:
        log = found.contexts[-1].log
        report = (
            log.warn if any(re.search(r"\.(csv|tsv|xlsx?)\b", str(e)) for e in errors) else log.note
        )
        report(f"Files passed over, as they hold no recording: {listed(passed_over)}.")


def _format_of(file: File, options: Options) -> Format:
    # A copy is looked at, so that a folder of many files does not keep all their heads.
    file = replace(file)
    head = decode(file.head, options.encoding)
    return next(format for format in FORMATS if format.recognises(file, head))


def _items(data: Data) -> list[Any]:
    if data is None:
        return []
    items = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    for item in items:
        if not (is_frame(item) or isinstance(item, str | os.PathLike)) or str(item) == "":
            raise InputError(
                f"Cannot read {type(item).__name__} {str(item)[:40]!r}. "
                "Give a path, or a pandas or Polars frame."
            )
    return items


def name_of(item: Any) -> str:
    if is_frame(item):
        return "data frame"
    name = Path(os.path.abspath(item)).name.encode(errors="replace").decode()
    return re.sub(r"(?<=.)(\.[A-Za-z][A-Za-z2]{1,6}){1,2}$", "", name)


def signal_for(name: str) -> str:
    """The signal that goes by this name, and `other` for the name of any other column."""
    name = name.strip().lower().replace("-", "_").replace(" ", "_")
    return {"sleep": "asleep"}.get(name, name if name in SIGNALS else "other")
