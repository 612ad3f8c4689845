"""From what the user gave to tracks: which format reads each file, and which are passed over."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cfjax.errors import InputError
from cfjax.io.files import File, find_files
from cfjax.io.formats import others
from cfjax.io.formats.daily import daily_steps
from cfjax.io.log import Log, listed
from cfjax.io.options import Options
from cfjax.io.plain import reader as plain
from cfjax.io.plain.names import signal_named
from cfjax.io.privacy import anonymous
from cfjax.io.recording.assembly import assemble
from cfjax.io.recording.recording import TEMPERATURES, Recording
from cfjax.io.tables import Unrecognised, Unusable, decode, from_frame, key
from cfjax.io.tables.frames import TableSource, is_frame
from cfjax.io.tables.text import is_binary
from cfjax.io.track import Context, Format, Track
from cfjax.progress import Progress, quietly

_FRAME = replace(plain.FORMAT, name="data frame")
_PATH = str | os.PathLike
_MOST_REFUSALS = 3
_MANY_FILES = 200  # from here on, progress is shown


@dataclass
class Found:
    """The tracks of all that was given, by person."""

    options: Options
    name: str
    people: dict[str, list[Track]] = field(default_factory=dict)
    unlabelled: list[Track] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)
    contexts: list[Context] = field(default_factory=list)

    def add(self, tracks: list[Track], format: Format, context: Context) -> None:
        """Keep all the tracks of one format, each under its person."""
        self.contexts.append(context)
        for track in format.finish(tracks, context) if format.finish else tracks:
            if context.signal is not None:
                if context.signal not in track.values:
                    continue
                values = {context.signal: track.values[context.signal]}
                track = replace(track, values=values, is_chosen=True)
            self.formats[track.source] = format.name
            if track.subject is None:
                self.unlabelled.append(track)
            else:
                self.people.setdefault(track.subject, []).append(track)

    def copy_as_other(self, name: str) -> bool:
        """Let the name of a temperature stand for a column. Tells whether any track has it."""
        signal = next((signal for signal in TEMPERATURES if key(signal) == key(name)), "")
        tracks = [t for own in (self.unlabelled, *self.people.values()) for t in own]
        for track in (holders := [track for track in tracks if signal in track.values]):
            track.values["other"] = track.values[signal]
        return bool(holders)

    def recording(self, subject: str | None) -> Recording:
        """The recording of one subject, or of the only person if that is None."""
        tracks = self.unlabelled if subject is None else self.people[subject] + self.unlabelled
        return assemble(subject or self.name, tracks, self.formats, self.contexts, self.options)


@dataclass
class _Item:
    """One path or frame that the user gave, and what came of it."""

    given: TableSource
    signal: str | None
    files: list[tuple[File, Format]] = field(default_factory=list)
    has_signal: bool = False
    passed_over: list[str] = field(default_factory=list)
    errors: list[Unrecognised] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # files passed over that the user may miss
    refusals: dict[str, str] = field(default_factory=dict)  # recordings passed over, and why
    side_files: int = 0  # an export's own, whose names may be personal

    @property
    def is_lone_file(self) -> bool:
        return len(self.files) == 1 and not self.files[0][0].folders


class _Exports:
    """Where the makers' downloads lie among the files, which tells their side files."""

    def __init__(self, files: list[tuple[File, Format]]) -> None:
        places = {(format.export, "/".join(file.folders)) for file, format in files}
        places = [(export, folder) for export, folder in places if export]
        self.exist = bool(places)
        self._side_files = {export.side_files for export, _ in places if export.side_files}
        self._folders = tuple(f"{folder}/" for _, folder in places if folder)
        self._roots = tuple(
            f"{match[0]}/"
            for export, folder in places
            if export.root and (match := re.match(export.root, folder, re.IGNORECASE))
        )

    def own(self, file: File) -> bool:
        """Whether it is one of an export's many tables that only look like recordings."""
        is_listed = any(re.search(side, file.path, re.IGNORECASE) for side in self._side_files)
        return is_listed or "/".join(file.folders).startswith(self._roots)

    def surround(self, file: File) -> bool:
        return file.path.startswith(self._folders)


def load(
    name: str,
    given: Sequence[tuple[TableSource, str | None]],
    formats: Sequence[Format],
    options: Options,
    progress: Progress,
) -> Found:
    """Read all that the user gave.

    Args:
        name: What to call a recording that has no subject.
        given: Each path or frame, with the one signal to take from it, or None for all.
        formats: The readers. The first that recognises a file reads it.
        options: What the user said.
        progress: Is told how far the reading is.

    Returns:
        The tracks, by person.

    Raises:
        InputError: If something that was named holds no recording, or a file of ours is broken.
    """
    # The order of the paths must not choose between two sensors.
    items = sorted((_Item(*pair) for pair in given), key=_order)
    totals = []
    groups: dict[tuple[Format, str | None], tuple[list[Track], Context]] = {}

    def keep(item: _Item, format: Format, tracks: list[Track], context: Context) -> None:
        kept, shared = groups.setdefault((format, item.signal), ([], Context(options, item.signal)))
        kept += tracks
        shared.absorb(context)
        item.has_signal |= any(item.signal in (None, *track.values) for track in tracks)

    with ExitStack() as stack:
        for item in items:
            files = find_files(item.given, stack) if isinstance(item.given, _PATH) else []
            item.files = [(file, _format_of(file, formats, options)) for file in files]
        files = [pair for item in items for pair in item.files]
        exports, done = _Exports(files), 0
        overall, own = (progress, quietly) if len(files) >= _MANY_FILES else (quietly, progress)
        for item in items:
            if is_frame(item.given):
                context = Context(options, item.signal)
                table = from_frame(item.given, options.style, context.log)
                keep(item, _FRAME, plain.read_table(table, context), context)
            for file, format in item.files:
                overall("Reading files", (done := done + 1) / len(files))
                is_named = item.is_lone_file and (item.signal or not exports.exist)
                is_one_of_many = len(files) > 1 and not is_named
                context = Context(options, item.signal, among_others=is_one_of_many, progress=own)
                if (tracks := _read(file, format, context, exports, item)) is not None:
                    keep(item, format, tracks, context)
                if len(files) > 1:
                    totals += daily_steps(file, options)
    found = Found(options, name)
    log = _account_for(items, exports)
    for (format, _), (tracks, context) in groups.items():
        found.add(tracks, format, context)
    found.contexts.append(Context(options, log=log, daily_steps=totals))
    return found


def _order(item: _Item) -> tuple[bool, str]:
    return item.signal is None, os.path.abspath(item.given) if isinstance(item.given, _PATH) else ""


def _read(
    file: File, format: Format, context: Context, exports: _Exports, item: _Item
) -> list[Track] | None:
    """A file's tracks, or None if it is passed over."""
    is_stray = format is plain.FORMAT and context.among_others
    is_in_export = is_stray and exports.surround(file)
    try:
        if not (is_stray and exports.own(file)):
            # A copy is read, so that a folder of many files does not keep all their heads.
            tracks = list(format.read(replace(file), context))
            if not is_in_export or _is_users_own(file, tracks):
                return tracks
            item.doubts.append(file.name)
    except Unrecognised as error:
        # The refusal of a maker that we know says more than that of a plain table.
        item.errors.insert(len(item.errors) if format is plain.FORMAT else 0, error)
        is_table = re.search(r"\.(csv|tsv|xlsx?|ods)$", file.name, re.IGNORECASE)
        if format is others.FORMAT:
            is_table = not exports.exist
        if isinstance(error, Unusable) or (format is others.FORMAT and is_table):
            item.refusals[file.name] = str(error)
        elif is_table and not (is_in_export or format.export):
            item.doubts.append(file.name)
    except InputError:
        if not is_in_export or signal_named(file.name):
            raise
    is_told = file.name in item.refusals or item.doubts[-1:] == [file.name]
    if not is_told and exports.own(file) and not re.search(r"\.(csv|json)$", file.name):
        item.side_files += 1
    else:
        item.passed_over.append(file.name)
    return None


def _is_users_own(file: File, tracks: list[Track]) -> bool:
    """Inside an export, only a diary or a run of samples is what the user put there."""
    if re.search("diary|tagebuch|dagboek|agenda", file.name, re.IGNORECASE):
        return True
    gaps = (np.diff(np.unique(track.times.seconds)) for track in tracks if track.ends is None)
    return any(
        len(gap) and np.median(gap[~np.isnan(gap)][:5000].tolist() or 1e9) <= 3600 for gap in gaps
    )


def _account_for(items: list[_Item], exports: _Exports) -> Log:
    """Refuse what was named in vain, and list the rest of what was passed over."""
    log, has_any = Log(), any(item.has_signal for item in items)
    for item in (item for item in items if not item.has_signal):
        is_a_part = item.signal is None and (exports.exist or not item.is_lone_file)
        if not (has_any and is_a_part):
            raise _nothing_in(item)
        if not item.is_lone_file:
            report = log.note if exports.exist else log.warn
            report(f"{name_of(item.given)}: holds no recording, and is passed over.")
    refusals = {name: why for item in items for name, why in item.refusals.items()}
    for why in list(refusals.values())[:_MOST_REFUSALS]:
        log.warn(f"{why} The other files were read.")
    doubts = [name for item in items for name in item.doubts] + list(refusals)[_MOST_REFUSALS:]
    told = {*doubts, *refusals}
    if passed_over := doubts + [n for item in items for n in item.passed_over if n not in told]:
        report = log.warn if doubts else log.note
        report(f"Files passed over, as no recording was found in them: {listed(passed_over)}.")
    log.note("Other files of the export, passed over: {n}.", sum(i.side_files for i in items))
    return log


def _nothing_in(item: _Item) -> InputError:
    if item.errors:
        error = next((e for e in item.errors if isinstance(e, Unusable)), item.errors[0])
        rest = [name for name in item.passed_over if not str(error).startswith(name)]
        more = f" Nor is any other file a recording: {listed(rest)}."
        return InputError(f"{error}{more * bool(rest and len(item.errors) > 1)}")
    return InputError(
        f"{'data frame' if is_frame(item.given) else anonymous(str(item.given))}: holds no "
        f"{item.signal or 'steps, activity, heart rate, light or sleep'} in a form that cfjax "
        "reads. Give a device's own export, or a table with a time column."
    )


def _format_of(file: File, formats: Sequence[Format], options: Options) -> Format:
    file = replace(file)
    is_text = not is_binary(file.head)
    head = decode(file.head, options.encoding) if is_text else file.head[:512].decode("latin-1")
    return next(format for format in formats if format.recognises(file, head))


def name_of(item: TableSource) -> str:
    """What a recording is called, from the path or frame that it came from."""
    if not isinstance(item, _PATH):
        return "data frame"
    name = Path(os.path.abspath(item)).name.encode(errors="replace").decode()
    return re.sub(r"(?<=.)(\.[A-Za-z][A-Za-z23]{1,6}){1,2}$", "", anonymous(name))
