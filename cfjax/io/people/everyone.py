"""Who is in a source of one person or many, and whether their data has changed."""

import hashlib
import itertools
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cfjax.errors import InputError, SeveralPeople, require_path
from cfjax.io.loading import name_of
from cfjax.io.log import Log, listed
from cfjax.io.options import Options
from cfjax.io.people.grouping import as_one_person, group_paths, split_tables, stem
from cfjax.io.people.manifest import manifest_at
from cfjax.io.privacy import anonymous
from cfjax.io.reading import Data, read, read_people
from cfjax.io.recording.recording import Recording
from cfjax.io.tables import Style, from_frame
from cfjax.io.tables.frames import is_frame
from cfjax.io.tables.table import same_form

People = Data | Recording | Mapping[str, Data | Recording]

_BY_SIGNAL = ("steps", "heart_rate", "light", "sleep", "core_temperature")
_ENOUGH_TO_TELL = 8


class Person(NamedTuple):
    """One person of a cohort, who may not have been read yet.

    Attributes:
        subject: Their name.
        data: Paths for a worker to read, a recording, or the error that reading gave.
        reading: The keywords of `read` for those paths.
        guessed: Whether the files were grouped by their names alone.
    """

    subject: str
    data: tuple[Path, ...] | Recording | InputError
    reading: dict[str, Any]
    guessed: bool = False

    def load(self) -> Recording:
        """Read the person.

        Returns:
            Their recording.

        Raises:
            InputError: If their data cannot be used.
        """
        if isinstance(self.data, InputError):
            raise self.data
        recording = (
            self.data if isinstance(self.data, Recording) else _read(self.data, self.reading)
        )
        return as_one_person(recording) if self.guessed else recording

    def files(self) -> set[str]:
        """The files, or for a recording that has been read, the names of its sources."""
        if isinstance(self.data, tuple):
            return {str(p.parent / name) for p in self.data for name, *_ in _stamps(p, p.parent)}
        return {s.name for s in self.data.sources} if isinstance(self.data, Recording) else set()

    def fingerprint(self) -> str:
        """Changes when the data does: by size and time for files, and by content otherwise."""
        digest = hashlib.sha256()
        if isinstance(self.data, Recording):
            digest.update(repr((self.data.start, self.data.clock)).encode())
            for name, values in sorted(self.data.signals.items()):
                digest.update(name.encode() + values.tobytes())
        elif not isinstance(self.data, InputError):
            files = [stamp for path in self.data for stamp in _stamps(path, path.parent)]
            shared = [self.reading.get(name) for name in _BY_SIGNAL]
            paths = [Path(path) for data in shared for path in _as_paths(data)]
            files += [stamp for path in paths for stamp in _stamps(path, path.parent)]
            frames = as_key([data for data in shared if is_frame(data)])
            described = [files, self.reading, frames]
            digest.update(json.dumps(described, sort_keys=True, default=str).encode())
        return digest.hexdigest()


def as_key(option: object) -> object:
    """An option as JSON can hold it, so that it changes when a file or a frame in it does."""
    if isinstance(option, str | os.PathLike):
        is_file = len(str(option)) < 4096 and os.path.isfile(option)
        return hashlib.sha256(Path(option).read_bytes()).hexdigest() if is_file else str(option)
    if isinstance(option, Mapping):
        return {str(name): as_key(value) for name, value in option.items()}
    if isinstance(option, list | tuple):
        return [as_key(item) for item in option]
    if is_frame(option):
        return from_frame(option, Style(), Log()).cells.write_json()
    return option if isinstance(option, int | float | None) else str(option)


def _read(paths: tuple[Path, ...], reading: dict[str, Any]) -> Recording:
    try:
        return read(paths, **reading)
    except InputError as error:
        if "subject" not in reading:
            raise
        # Several rows of a manifest may also name one file that has no subject column.
        with suppress(InputError):
            recording = read(paths, **{k: v for k, v in reading.items() if k != "subject"})
            if recording.name == anonymous(stem(paths[0])):
                return recording
        raise error from None


def _stamps(path: Path, root: Path) -> Iterator[tuple[str, int, int]]:
    inside = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    for file in sorted(inside) if path.is_dir() else [path]:
        try:
            status = file.stat()
        except OSError:  # reading will report it
            continue
        yield str(file.relative_to(root)), status.st_size, status.st_mtime_ns


def find_people(
    source: People, reading: dict[str, Any], out: Path | None = None
) -> tuple[Iterator[Person], int | None]:
    """Find the people of a source, and read as little as possible.

    Args:
        source: Paths, a manifest, a frame, a recording, or a mapping from subjects to their data.
        reading: The keywords of `read`.
        out: The folder of the results, which is no person.

    Returns:
        The people, and their number if that is known before reading.

    Raises:
        InputError: If a path is missing, or an option or the manifest is wrong.
    """
    by_signal = [name for name in _BY_SIGNAL if reading.get(name) is not None]
    if by_signal:
        if isinstance(source, Recording | Mapping):
            raise InputError(
                f"`{by_signal[0]}` cannot be added to a Recording, or to a mapping of subjects. "
                "Pass it to `cfjax.read` for each person."
            )
        own = {name: value for name, value in reading.items() if name not in by_signal}
        people, total = find_people(source, own, out) if _as_paths(source) else (iter(()), None)
        if total is None:
            return _from_tables(source, reading), None
        shared = {name: reading[name] for name in by_signal}
        plain = {name: value for name, value in own.items() if name not in _BY_SIGNAL}
        tables = {Path(p).absolute() for data in shared.values() for p in _as_paths(data)}
        people = [p for p in people if not (isinstance(p.data, tuple) and tables >= {*p.data})]
        if len(people) < 2:
            return _from_tables(source, reading), None
        return iter(list(_with_shared(people, shared, plain))), len(people)
    reading = {name: value for name, value in reading.items() if name not in _BY_SIGNAL}
    Options(**reading)  # a bad option is one error, and not one for each person
    if isinstance(source, Recording):
        source = {source.name: source}
    if isinstance(source, Mapping):
        return (_person(str(s), data, reading) for s, data in source.items()), len(source)
    items = _as_paths(source)
    if not items:
        return _from_tables(source, reading), None
    paths = [Path(item).expanduser().absolute() for item in items]
    for path, item in zip(paths, items, strict=True):
        if not path.exists():
            raise InputError(f"{item}: does not exist. Check the path.")
    manifest = manifest_at(paths, reading.get("encoding"))
    if manifest is not None:
        uses = Counter(path for entry in manifest.values() for path in entry.paths)
        people = []
        for subject, entry in manifest.items():
            own = {"tz": entry.tz or reading.get("tz")}
            if any(uses[path] > 1 for path in entry.paths):  # a table that several people share
                own["subject"] = subject
            people.append(Person(subject, entry.paths, reading | own))
        return iter(people), len(people)
    written = out and out.absolute()
    groups = {n: g for n, g in group_paths(paths).items() if g[0] != written or g == paths}
    tables, others = split_tables(groups, **reading)
    people = [Person(name, tuple(group), reading, guessed=True) for name, group in others.items()]
    if not tables:
        return iter(people), len(people)
    if len(groups) == 1:  # one person's files are named for their folder, not for the first file
        name = anonymous(next(iter(groups)))
        return _from_tables(tables, reading, {name_of(tables[0]): name}), None
    return itertools.chain(_from_tables(tables, reading), people), None


def _with_shared(
    people: Iterable[Person], shared: dict[str, Any], reading: dict[str, Any]
) -> Iterator[Person]:
    """Each person, with the tables for one signal that have rows under their name."""
    subjects = {}
    for signal, data in shared.items():
        skipped: dict[str, InputError] = {}
        plain = {name: value for name, value in reading.items() if name != "columns"}
        found = [name for name, _ in read_people(**{signal: data}, skipped=skipped, **plain)]
        subjects[signal] = {*found, *skipped}
    seen = set()
    for person in people:
        name = same_form(person.subject)
        own = {signal: data for signal, data in shared.items() if name in subjects[signal]}
        seen |= own.keys()
        yield person._replace(reading=person.reading | own | {"subject": name}) if own else person
    for signal in shared.keys() - seen:
        raise InputError(
            f"--{signal.replace('_', '-')}: names none of the people, but "
            f"{listed(sorted(subjects[signal]))}. Give it a subject column with their names."
        )


def seems_many(paths: Sequence[Path], reading: dict[str, Any]) -> bool:
    """Whether these `paths` are a manifest, or so many that the first few cannot be one person's.

    `reading` is the keywords of `read`.
    """
    if not paths or not all(path.exists() for path in paths):
        return False
    if manifest_at(paths, reading.get("encoding")) is not None:
        return True
    groups = list(group_paths(paths).values())
    if len(groups) <= _ENOUGH_TO_TELL:
        return False
    try:
        first: dict[str, Any] = {"source": [p for own in groups[:_ENOUGH_TO_TELL] for p in own]}
        read(**reading | first)
    except InputError as error:
        return isinstance(error, SeveralPeople)
    return False


def read_everyone(
    source: People, skipped: dict[str, InputError], reading: dict[str, Any]
) -> dict[str, Recording]:
    """Read every person of a source.

    Args:
        source: As for `find_people`.
        skipped: Collects the errors of those who cannot be read.
        reading: The keywords of `read`.

    Returns:
        The recordings, by subject.

    Raises:
        InputError: If a path is missing, or an option or the manifest is wrong.
    """
    recordings = {}
    for person in find_people(source, reading)[0]:
        try:
            recordings[person.subject] = person.load()
        except InputError as error:
            skipped[person.subject] = error
    return recordings


def _person(subject: str, data: Data | Recording, reading: dict[str, Any]) -> Person:
    if isinstance(data, Recording):
        return Person(subject, data, {})
    if paths := _as_paths(data):
        return Person(subject, tuple(Path(path).absolute() for path in paths), reading)
    try:
        return Person(subject, read(data, **reading), {})
    except InputError as error:
        return Person(subject, error, {})


def _as_paths(data: Data) -> list[str | os.PathLike[str]]:
    """Empty unless everything is a path, since only a path can be left for a worker to read."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    for path in paths:
        require_path(path, "Nothing to read")
    return paths if len(paths) == len(items) else []


def _from_tables(
    source: Data, reading: dict[str, Any], names: Mapping[str, str] = {}
) -> Iterator[Person]:
    """Tables of many are read once, here, and not again by each worker."""
    skipped: dict[str, InputError] = {}
    for subject, recording in read_people(source, skipped=skipped, **reading):
        subject = names.get(subject, subject)
        yield Person(subject, replace(recording, name=subject), {}, guessed=True)
    yield from (Person(subject, error, {}) for subject, error in skipped.items())
