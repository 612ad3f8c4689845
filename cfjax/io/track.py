"""What a format hands over: samples as the file has them, before any grid or zone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.io.files import File
from cfjax.io.log import Log
from cfjax.io.options import ClockKind, Options
from cfjax.io.recording.recording import ActivityUnit
from cfjax.io.tables import Times
from cfjax.io.tables.times import Rows
from cfjax.progress import Progress, quietly

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
COUNTS = ("steps", "activity")


@dataclass(frozen=True, eq=False)
class Track:
    """Rows of one device and one person, in the file's order. A NaN value is missing."""

    source: str  # files that share this name are listed as one
    times: Times
    values: dict[str, Floats]
    ends: Times | None = None  # where rows are intervals; else the stamps give the epoch
    delays: Floats | None = None  # seconds that pass between a row's stamp and its start
    off_wrist: Mask | None = None
    epoch_s: float | None = None  # where the format fixes it; 0 for spot samples
    clock: ClockKind | None = None  # how unmarked times run; the stamps may overrule "fixed"
    sparse: bool | None = None  # whether stillness, or waking, goes unlisted
    averaged: bool = False  # whether `activity` is a mean over the epoch and not a count
    subject: str | None = None
    device: str = ""
    unit: ActivityUnit = "counts"  # of `activity`
    scale: str = ""  # which measure `activity` is, where known; two measures are never merged
    counters: Floats | None = None  # which running total, or which log of sleep, a row is of
    resets_daily: bool = False  # whether counts are known to be totals since local midnight
    is_fallback: bool = False  # whether it only fills in where the export has nothing better

    def __len__(self) -> int:
        return len(self.times.seconds)

    def __getitem__(self, rows: Rows) -> "Track":
        names = ("times", "ends", "delays", "off_wrist", "counters")
        columns = {name: getattr(self, name) for name in names}
        return replace(
            self,
            values={signal: values[rows] for signal, values in self.values.items()},
            **{name: column[rows] for name, column in columns.items() if column is not None},
        )

    def split(self, **labels: pl.Series) -> list["Track"]:
        """One track for each `subject` or `device` that the rows are labelled with."""
        if not labels:
            return [self]
        groups = pl.DataFrame(labels).with_row_index().group_by(*labels, maintain_order=True)
        return [
            replace(self[rows.to_numpy()], **dict(zip(labels, names, strict=True)))
            for names, group in groups
            for rows in [group["index"]]
        ]


class Whereabouts(NamedTuple):
    """The wearer's offset at one moment, which an export shows apart from its stamps."""

    second: float  # UTC
    offset: int  # minutes east of UTC
    zone: str | None = None
    slack: int = 0  # minutes by which the offset may be greater


@dataclass
class Context:
    """What a format is told, and where it leaves what it learns besides the samples."""

    options: Options
    signal: str | None = None  # what the user said that this file holds
    log: Log = field(default_factory=Log)
    zone: str | None = None  # the usual one, as from a profile; `offsets` overrule it
    offsets: list[Whereabouts] = field(default_factory=list)
    named_roles: set[str] = field(default_factory=set)  # those of `options.columns` that it used
    among_others: bool = False  # whether the file is one of several, and may be a side file
    progress: Progress = quietly

    def absorb(self, other: "Context") -> None:
        self.log.extend(other.log)
        self.zone = self.zone or other.zone
        self.offsets += other.offsets
        self.named_roles |= other.named_roles


@dataclass(frozen=True)
class Export:
    """The shape of a maker's download, in patterns that ignore letter case.

    Attributes:
        top: Matches the names at its top, which show that a folder is one person's export.
        side_files: Is found in the paths of tables that only look like recordings.
        root: Matches the start of a file's path. Tables in the folders below are side files.
    """

    top: str
    side_files: str | None = None
    root: str | None = None


@dataclass(frozen=True)
class Format:
    """How to tell a maker's files, and what they hold.

    Attributes:
        name: What `cfjax inspect` calls it.
        recognises: Is given a file and the text of its head.
        read: Gives a file's tracks, of which earlier ones outrank later ones. It raises
            `Unrecognised` for a file that holds none of our signals.
        finish: Is given the tracks of all its files, to settle what no one file can.
        export: The shape of the download, if that has many files.
    """

    name: str
    recognises: Callable[[File, str], bool]
    read: Callable[[File, Context], Iterable[Track]]
    finish: Callable[[list[Track], Context], list[Track]] | None = None
    export: Export | None = None


def joined(tracks: Sequence[Track]) -> Track:
    """The rows of tracks that have the same columns, as one track that is like the first."""

    def times(parts: list[Times]) -> Times:
        seconds = np.concatenate([part.seconds for part in parts])
        if all(part.offsets is None for part in parts):
            return replace(parts[0], seconds=seconds)
        offsets = [p.seconds * np.nan if p.offsets is None else p.offsets for p in parts]
        return replace(parts[0], seconds=seconds, offsets=np.concatenate(offsets))

    first = tracks[0]
    arrays = [n for n in ("delays", "off_wrist", "counters") if getattr(first, n) is not None]
    return replace(
        first,
        times=times([track.times for track in tracks]),
        ends=first.ends and times([track.ends for track in tracks if track.ends]),
        values={s: np.concatenate([track.values[s] for track in tracks]) for s in first.values},
        **{name: np.concatenate([getattr(track, name) for track in tracks]) for name in arrays},
    )
