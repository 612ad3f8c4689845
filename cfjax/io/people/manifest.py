"""A cohort's manifest: a table with a `path` for each person, and perhaps `subject` and `tz`."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cfjax.errors import InputError
from cfjax.io.files import find_files
from cfjax.io.log import Log
from cfjax.io.people.grouping import stem
from cfjax.io.tables import Style, Table, key, read_tables

_PATH, _ZONE = ("path", "file", "folder", "filename"), ("tz", "zone", "timezone")
_SUBJECT = ("subject", "id", "subject id", "participant", "person", "name")
_LARGEST = 100_000_000  # bytes; a million people take less


class Entry(NamedTuple):
    """What a manifest says of one person.

    Attributes:
        paths: Their files or folders.
        tz: Their time zone, if it gives one.
    """

    paths: tuple[Path, ...]
    tz: str | None


def manifest_at(paths: Sequence[Path], encoding: str | None) -> dict[str, Entry] | None:
    """That of a single path which is a manifest, or a folder that holds one."""
    if len(paths) != 1:
        return None
    inside = sorted(paths[0].glob("manifest.*")) if paths[0].is_dir() else []
    return read_manifest((inside or paths)[0], encoding)


def read_manifest(path: Path, encoding: str | None = None) -> dict[str, Entry] | None:
    """Each subject's paths and zone, or None if `path` is no manifest.

    Relative paths start at the manifest's folder. A subject may have several rows.
    """
    table = _table(path, encoding)
    paths = table and table.find(_PATH)
    if not table or not paths or table.find(("time", "timestamp", "datetime")):
        return None
    for column in table.columns if table.find(_ZONE) is None else ():
        if re.search(r"tz|zone|utc|offset", column, re.IGNORECASE):
            raise InputError(
                f"{table.name}: '{column}' may hold zones. Name it tz, with zones such as "
                "Europe/Berlin, or remove it."
            )
    blank = [None] * len(table.cells)
    subjects, zones = (table.text(c) if (c := table.find(n)) else blank for n in (_SUBJECT, _ZONE))
    entries: dict[str, Entry] = {}
    for row, (text, subject, zone) in enumerate(
        zip(table.text(paths), subjects, zones, strict=True)
    ):
        if text is None and subject is None:
            continue
        if text is None:
            raise InputError(
                f"{table.place(row)}: {subject} has no path. Give one, or drop the row."
            )
        own = path.parent / Path(text).expanduser()
        name = subject or stem(own)
        earlier = entries.get(name, Entry((), zone))
        if earlier.paths and (subject is None or (zone and earlier.tz and zone != earlier.tz)):
            raise InputError(
                f"{table.place(row)}: {name} comes again, with another zone or with no subject. "
                "Give each person one subject and one zone."
            )
        entries[name] = Entry((*earlier.paths, own), zone or earlier.tz)
    return entries


def _table(path: Path, encoding: str | None) -> Table | None:
    names = {key(name) for name in (*_PATH, *_ZONE, *_SUBJECT)}
    if not path.is_file() or path.stat().st_size > _LARGEST:
        return None
    try:
        with ExitStack() as stack:
            files = find_files(path, stack)
            if len(files) != 1 or files[0].name != path.name:  # an archive holds recordings
                return None
            style = Style(encoding=encoding, units_row=False)
            tables = read_tables(files[0], style, Log(), lambda n: key(n) in names)
    except InputError:  # the readers of recordings will say what is wrong with it
        return None
    if not tables:
        return None
    cells = tables[0].cells
    if cells.width == 1 and len(cells) and key(str(cells[0, 0])) in _PATH:
        # A lone column's name is not told from its values when the table is read.
        return replace(tables[0], cells=cells[1:].rename({cells.columns[0]: "path"}))
    return tables[0]
