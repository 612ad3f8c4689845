"""Whose readings and meals are whose, in a source of many people."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cfjax.errors import InputError, SeveralPeople
from cfjax.io.glucose.meals import read_meals
from cfjax.io.glucose.record import GlucoseRecord, read_glucose
from cfjax.io.glucose.sheets import Request
from cfjax.io.log import Log, listed
from cfjax.io.options import Options
from cfjax.io.people.everyone import Person
from cfjax.io.people.grouping import entries_of, stem
from cfjax.io.people.manifest import manifest_at

# A file such as p01_no_meals.csv holds readings.
_MEALS = r"(?<![ _.-]no[ _.-])(?:food.?log|food|meal.?log|meals?|nutrition|carbs?|diet)"
_READINGS = r"glucose|cgm|dexcom|clarity|libre(view)?|readings|(?<=[ _.-])no[ _.-]meals?"
_KIND = re.compile(rf"(?i)[ _.-]?({_MEALS}|{_READINGS})")


def find_glucose_people(source: object, reading: dict[str, Any], out: Path | None) -> list[Person]:
    """From a manifest, a table with a subject column, or a file, folder or pair of files each."""
    given = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in given):
        raise InputError("For many people's glucose, give paths: a folder, a table or a manifest.")
    paths = [Path(item).expanduser().absolute() for item in given]  # pyright: ignore[reportArgumentType]
    for path in (path for path in paths if not path.exists()):
        raise InputError(f"{path.name}: does not exist. Check the path.")
    if (manifest := manifest_at(paths, reading.get("encoding"))) is not None:
        people = [
            Person(name, entry.paths, reading | {"tz": entry.tz or reading.get("tz")})
            for name, entry in manifest.items()
        ]
    else:
        if len(paths) == 1 and paths[0].is_dir():
            paths = entries_of(paths[0])
        others = [Path(path).absolute() for path in (out, reading.get("meals")) if path]
        groups = _paired([path for path in paths if path not in others])
        people = [Person(name, own, reading) for name, own in groups.items()]
    if len(people) == 1:
        try:
            read_person(people[0])
        except SeveralPeople as several:
            people = [
                Person(name, people[0].data, reading | {"subject": name}) for name in several.people
            ]
    if reading.get("meals") is None or len(people) < 2:
        return people
    _require_subjects(reading)
    return [p._replace(reading=p.reading | {"subject": p.subject}) for p in people]


def _paired(paths: Sequence[Path]) -> dict[str, tuple[Path, ...]]:
    """Files whose names differ only as p01_cgm.csv and p01_meals.csv do are one person's."""
    groups: dict[str, list[Path]] = {}
    for path in paths:
        name = _KIND.sub("", stem(path)).strip(" _.-") if path.is_file() else path.name
        groups.setdefault(name, []).append(path)
    nameless = groups.pop("", [])  # such as glucose.csv and meals.csv, or two makers' exports
    is_one = len(nameless) == 1 or any(map(_is_meal_log, nameless))
    for path in nameless:
        groups.setdefault(path.parent.name if is_one else stem(path), []).append(path)
    return {name: tuple(own) for name, own in groups.items()}


def _is_meal_log(path: Path) -> bool:
    return bool(re.search(_MEALS, path.name, re.IGNORECASE))


def _require_subjects(reading: dict[str, Any]) -> None:
    style: dict[str, Any] = {
        name: reading.get(name) for name in ("day_first", "decimal", "encoding")
    }
    try:
        read_meals(
            reading["meals"], Request(Options(**style), reading.get("columns") or {}, None, Log())
        )
    except SeveralPeople:
        return
    raise InputError(
        "--meals: holds one person's meals, and the readings are of many. Give it a subject "
        "column, or put a file such as p01_meals.csv beside each person's readings."
    )


def read_person(person: Person) -> GlucoseRecord:
    assert isinstance(person.data, tuple)
    paths, reading = list(person.data), dict(person.reading)
    logs = list(filter(_is_meal_log, paths))
    if len(paths) == 2 and len(logs) == 1:
        paths.remove(logs[0])
        reading["meals"] = logs[0]
    if len(paths) > 1:
        raise InputError(
            f"{listed([path.name for path in person.data])}: cannot be told apart. Give each "
            "person one file of readings, and perhaps one with `meals` in its name."
        )
    return read_glucose(paths[0], **reading)
