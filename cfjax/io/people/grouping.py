"""Telling whose files are whose, when paths may hold one person or many."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Unpack

from cfjax.errors import InputError
from cfjax.io.files import find_files
from cfjax.io.formats import FORMATS
from cfjax.io.log import listed
from cfjax.io.options import Keywords
from cfjax.io.ownership import OutputFolder
from cfjax.io.plain import temperatures
from cfjax.io.plain.names import role_named, signal_named
from cfjax.io.privacy import anonymous
from cfjax.io.reading import read_people
from cfjax.io.recording.recording import SIGNALS, TEMPERATURES, Recording
from cfjax.io.tables import decode
from cfjax.io.track import COUNTS

Groups = dict[str, list[Path]]


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_EXPORTS = [(_pattern(f.export.top), f.export.proof) for f in FORMATS if f.export]
_WRAPPER = _pattern(r"takeout|apple_health_export")
_PART = _pattern(r"^(takeout(-\d{8}T\d{6}Z)?)(-\d)?-\d{3}$")  # of one download
_SIGNAL = _pattern(
    r"(?<![a-z])(minute)?(steps?|heart.?rate|hr|bpm|pulse|light|lux|a?sleep|diary|activity)(?![a-z])"
)
# A table that was made from a device's file, as p1.cwa.csv is, keeps that suffix in its name.
_SUFFIXES = _pattern(
    r"(?<=.)((\.(csv|tsv|txt|xlsx|parquet|json|xml|awd|agd|zip|gz|bz2|xz))+"
    r"|\.(ods|mtn|cwa|gt3x|bin|fit)(\.(zip|gz|bz2|xz))*)$"
)
_NO_RECORDING = _pattern(
    r"\..*|~\$.*|__MACOSX|readme.*|(labels|manifest|melatonin|groups)\..*"
    r"|.*\.(md|pdf|docx?|png|html?)"
)
_OUR_OWN = _pattern(
    r"(phase|subjects|truth|onsets|period|shift|days|forecast)\.(csv|parquet)|(run|params)\.json"
    r"|cohort\.sqlite.*|samples_\d+\.csv|pages|figures"
)
_MOST_TABLES = 8  # more entries than this are people, and not tables that each hold many


def _is_output_folder(folder: Path) -> bool:
    """Whether cfjax wrote its results there."""
    return (folder / "run.json").is_file() or (folder / "cohort.sqlite").is_file()


def stem(path: Path) -> str:
    """The name of a folder, or of a file without the suffixes of its format."""
    return path.name if path.is_dir() else _SUFFIXES.sub("", path.name)


def group_paths(paths: Sequence[str | Path]) -> Groups:
    """The paths of each person, by name, found without opening a file.

    The entries of a single folder, or several paths, are each a person. Those whose names differ
    only by a signal, as `p01_steps.csv` and `p01_hr.csv` do, are one, and so is a device's export.
    """
    given = [Path(path).expanduser() for path in paths]
    if len(given) > 1:
        return _by_name(given)
    whole = {stem(given[0].resolve()): given}
    entries = entries_of(given[0]) if given[0].is_dir() else []
    for folder in (path for path in entries if path.name.lower() == "people" and path.is_dir()):
        if len(inner := group_paths([folder])) > 1:  # whatever lies beside it
            return inner
    if not entries or any(map(_tops_an_export, entries)):
        return whole
    products = [name for name in ("Fitbit", "Fit") if any(path.name == name for path in entries)]
    if given[0].name.lower() == "takeout" and products:
        # Google's other products are the same person's, and the reader knows which to skip.
        return {products[0]: entries if len(entries) == 1 else given}
    folders = [path for path in entries if path.is_dir()]
    if len(folders) == 1 and (len(entries) == 1 or _WRAPPER.fullmatch(folders[0].name)):
        inner = group_paths(folders)
        if len(inner) > 1 or len(entries) == 1:
            return inner
    return _by_name(entries)


def _tops_an_export(path: Path) -> bool:
    def holds(proof: str) -> bool:
        files = path.rglob("*") if path.is_dir() else [path]
        return any(_pattern(proof).search(file.name) for file in files)

    return any(top.fullmatch(path.name) and (not proof or holds(proof)) for top, proof in _EXPORTS)


def entries_of(folder: Path) -> list[Path]:
    return [path for path in _not_ours(folder) if not _holds_only_results(path)]


def _not_ours(folder: Path) -> list[Path]:
    paths = [path for path in sorted(folder.iterdir()) if not _NO_RECORDING.fullmatch(path.name)]
    if not _is_output_folder(folder):
        return paths
    written = OutputFolder(folder).names()
    return [p for p in paths if not (p.name in written or _OUR_OWN.fullmatch(p.name))]


def _holds_only_results(path: Path) -> bool:
    """A person's own folder may have been the output of `phase`, and is a person still."""
    return _is_output_folder(path) and not any(
        _tops_an_export(entry) or _is_recording(entry)
        for entry in _not_ours(path)
        if entry.name != "people" and not _is_output_folder(entry)
    )


def _is_recording(path: Path) -> bool:
    with suppress(InputError):
        return any(read_people(path, skipped={}))
    return False


def _by_name(entries: list[Path]) -> Groups:
    groups: Groups = {}
    parts = Counter(_PART.sub(r"\1", stem(path)) for path in entries)
    for path in entries:
        name = _SIGNAL.sub("", stem(path)).strip(" _-.") if path.is_file() else path.name
        if parts[download := _PART.sub(r"\1", name)] > 1:
            name = download
        groups.setdefault(name or path.resolve().parent.name, []).append(path)
    for name, members in list(groups.items()):
        for other, paths in _other_people(name, members).items():
            groups[name] = [path for path in groups[name] if path not in paths]
            groups.setdefault(other, []).extend(paths)
    for name, members in list(groups.items()):
        if (owner := _owner_of_temperature(name, members, groups)) is not None:
            groups.setdefault(owner, []).extend(groups.pop(name))
    for name, members in list(groups.items()):
        if len({path.resolve().parent for path in members}) > 1:  # the same name in two folders
            del groups[name]
            for path in members:
                groups.setdefault(f"{path.resolve().parent.name}/{name}", []).append(path)
    return groups


def _owner_of_temperature(name: str, members: list[Path], groups: Groups) -> str | None:
    """p01_core.csv is p01's, while CBT01.csv may well be someone in a study of that name."""
    words = list(temperatures.WORDS.finditer(name))
    if not words or not all(signal_named(stem(p)) in TEMPERATURES and p.is_file() for p in members):
        return None
    before, after = name[: words[-1].start()], name[words[-1].end() :]
    owner = (before + after).strip(" _-.") or members[0].resolve().parent.name
    held = _signals_in(members)
    if held & set(COUNTS) or owner == name:
        return None
    return owner if owner in groups or (not after and held <= set(TEMPERATURES)) else None


def _other_people(name: str, members: list[Path]) -> Groups:
    """Beside 01.csv, HR01.csv may be that person's heart rate, or someone whose code is HR01."""

    def if_in_code(word: re.Match[str]) -> str:
        around = word.string[: word.start()][-1:] + word.string[word.end() :][:1]
        return word[0] if re.search(r"\d", around) else ""

    codes: Groups = {}
    for path in members:
        codes.setdefault(_SIGNAL.sub(if_in_code, stem(path)).strip(" _-."), []).append(path)
    plain, others = codes.pop(name, None), {}
    for code, paths in codes.items() if plain else ():
        if not (word := _SIGNAL.search(code)):
            continue
        held, is_code = _signals_in(paths), word[0].isupper()
        is_more = bool(held - {signal_named(word[0])})
        is_repeat = bool(held & _signals_in(plain or []))
        if (is_repeat and is_more) or (is_code and (is_repeat or is_more or not held)):
            others[code] = paths
    return others


def _signals_in(paths: list[Path]) -> set[str]:
    """Those that the top lines of the files name."""
    found: set[str | None] = set()
    for path in paths:
        with ExitStack() as stack, suppress(InputError):
            for file in find_files(path, stack)[:1]:
                cells = re.split(r"[,;\t|\n]", decode(file.head[:1000], None))
                found |= {role_named(cell) for cell in cells}
    return {signal for signal in SIGNALS if signal in found}


def split_tables(groups: Groups, **options: Unpack[Keywords]) -> tuple[list[Path], Groups]:
    """The tables that hold many people, which are read together, and everyone else."""
    if len(groups) == 1:
        return next(iter(groups.values())), {}
    names: dict[str, list[str]] = {}
    for name, members in groups.items() if len(groups) <= _MOST_TABLES else ():
        try:
            people = read_people(members, skipped={}, **options)
            names[name] = [subject for subject, _ in itertools.islice(people, 2)]
        except InputError:  # it fails again, as one person
            continue
    if all(len(found) < 2 for found in names.values()):
        return [], groups
    # Without a subject column, a recording is named for its file.
    tables = [
        n
        for n, found in names.items()
        if found[1:] or (found and found[0] not in anonymous(groups[n][0].name))
    ]
    others = {name: members for name, members in groups.items() if name not in tables}
    return [path for name in tables for path in groups[name]], others


def as_one_person(recording: Recording) -> Recording:
    """With a warning if its files may belong to several people, since nobody said they are one."""
    # An export's JSON files repeat each signal by month or day.
    files = [source for source in recording.sources if not source.name.endswith(".json")]
    counts = Counter(signal for source in files for signal in source.signals)
    names = [source.name for source in files if any(counts[s] > 1 for s in source.signals)]
    if not names:
        return recording
    warning = (
        f"{listed(names)} hold the same signals, and were joined as one person. If they are "
        "several people, name their folder itself, or give a manifest."
    )
    return dataclasses.replace(recording, warnings=(warning, *recording.warnings))
