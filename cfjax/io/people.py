"""Telling whose files are whose, when paths may hold one person or many."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from cfjax.errors import InputError
from cfjax.io.reading import read_people
from cfjax.io.recording import Recording

# Names inside one person's export, or of its folder.
_EXPORT = re.compile(
    r"takeout|fitbit|apple_health_export|global export data|physical activity|export\.xml"
    r"|(steps|heart_rate|sleep)-\d{4}-\d\d-\d\d\.json",
    re.IGNORECASE,
)
_SIGNAL = re.compile(
    r"(?<![a-z])(steps?|heart.?rate|hr|bpm|pulse|light|lux|a?sleep|diary|activity)(?![a-z])",
    re.IGNORECASE,
)
_SUFFIXES = re.compile(r"(?<=.)(\.[A-Za-z][A-Za-z2]{1,6}){1,2}$")
_NOT_RECORDINGS = re.compile(
    r"\..*|~\$.*|__MACOSX|readme.*|.*\.(md|pdf|docx?|png|html?)", re.IGNORECASE
)
_MOST_TABLES = 8  # more entries than this are people, and not tables that each hold many


def group_paths(paths: Sequence[str | Path]) -> dict[str, list[Path]]:
    """The paths of each person, by name, found without opening a file.

    The entries of a single folder, or several paths, are each a person. Those whose names differ
    only by a signal, as `p01_steps.csv` and `p01_hr.csv` do, are one, and so is a device's export.
    """
    given = [Path(path).expanduser() for path in paths]
    whole = {stem(given[0].resolve()): given}
    entries = given
    if len(given) == 1:
        if not given[0].is_dir() or _EXPORT.fullmatch(given[0].resolve().name):
            return whole
        entries = [
            path
            for path in sorted(given[0].iterdir())
            if not _NOT_RECORDINGS.fullmatch(path.name) and not (path / "run.json").exists()
        ]
        if not entries or any(_EXPORT.fullmatch(path.name) for path in entries):
            return whole
    groups: dict[str, list[Path]] = {}
    for path in entries:
        name = _SIGNAL.sub("", stem(path)).strip(" _-.") if path.is_file() else path.name
        groups.setdefault(name or path.resolve().parent.name, []).append(path)
    for name, members in list(groups.items()):
        if len({path.resolve().parent for path in members}) > 1:  # the same name in two folders
            del groups[name]
            for path in members:
                groups.setdefault(f"{path.resolve().parent.name}/{name}", []).append(path)
    return groups


def stem(path: Path) -> str:
    return path.name if path.is_dir() else _SUFFIXES.sub("", path.name)


def read_everyone(
    paths: Sequence[str | Path], skipped: dict[str, InputError], **options: Any
) -> Iterator[tuple[str, Recording]]:
    """Every person under `paths`. Those who cannot be read are put into `skipped`."""
    groups = group_paths(paths)
    if len(groups) == 1 or holds_many(groups, **options):
        yield from read_people(list(paths), skipped=skipped, **options)
        return
    for name, members in groups.items():
        try:
            people = list(read_people(members, **options))
        except InputError as error:
            skipped[name] = error
        else:
            yield from ((name if len(people) == 1 else f"{name}/{s}", r) for s, r in people)


def holds_many(groups: dict[str, list[Path]], **options: Any) -> bool:
    """Whether a few files each hold many people, so that they must be read together."""
    if len(groups) > _MOST_TABLES:
        return False
    for members in sorted(
        groups.values(), key=lambda paths: paths[0].stat().st_size if paths[0].exists() else 0
    ):
        try:
            people = read_people(members, skipped={}, **options)
            if next(people, None) and next(people, None):
                return True
        except InputError:
            continue
    return False
