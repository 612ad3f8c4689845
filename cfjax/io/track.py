"""What a format hands over: samples as the file has them, before any grid or zone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.io.files import File
from cfjax.io.log import Log
from cfjax.io.options import ClockKind, Options
from cfjax.io.recording.recording import ActivityUnit
from cfjax.io.tables import Times
from cfjax.io.tables.times import Rows
from cfjax.progress import Progress, quietly

Mask = NDArray[np.bool_]
COUNTS = ("steps", "activity")
_ARRAYS = ("delays", "off_wrist", "counters", "days")


@dataclass(frozen=True, eq=False)
class Track:
    """Rows of one device and one person, in the file's order. Arrays have shape `(rows,)`.

    Attributes:
        source: What the file is listed as. Files that share this name are listed as one.
        times: The stamp of each row.
        values: The samples of each signal, NaN where missing.
        ends: Where rows are intervals, their ends. Otherwise the stamps give the epoch.
        delays: Seconds that pass between a row's stamp and its start.
        off_wrist: The rows that the file marks as not worn.
        epoch_s: The seconds of a row, where the file fixes them, and 0 for spot samples.
        clock: How unmarked times run. The stamps may overrule "fixed".
        sparse: Whether stillness, or waking, goes unlisted. None has it judged from the rows.
        averaged: Whether `activity` is a mean over the epoch and not a count.
        subject: Whose rows they are, if the file says.
        device: Which device recorded them.
        unit: The unit of `activity`.
        scale: Which measure `activity` is, where known. Two measures are never merged.
        counters: Which running total, or which log of sleep, a row belongs to.
        resets_daily: Whether counts are known to be totals since local midnight.
        days: The local day of each row by the device's own clock, in days since 1970.
        is_fallback: Whether it only fills in where the export has nothing better.
        is_chosen: Whether the user named its file for its signal.
        stands_for_sleep: What its rows are, such as "time in bed", if they are no scored sleep.
    """

    source: str
    times: Times
    values: dict[str, Floats]
    ends: Times | None = None
    delays: Floats | None = None
    off_wrist: Mask | None = None
    epoch_s: float | None = None
    clock: ClockKind | None = None
    sparse: bool | None = None
    averaged: bool = False
    subject: str | None = None
    device: str = ""
    unit: ActivityUnit = "counts"
    scale: str = ""
    counters: Floats | None = None
    resets_daily: bool = False
    days: Floats | None = None
    is_fallback: bool = False
    is_chosen: bool = False
    stands_for_sleep: str = ""

    def __len__(self) -> int:
        return len(self.times.seconds)

    def __getitem__(self, rows: Rows) -> "Track":
        columns = {name: getattr(self, name) for name in ("times", "ends", *_ARRAYS)}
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
    """The wearer's offset at one moment, which an export shows apart from its stamps.

    Attributes:
        second: The moment, in seconds since 1970 in UTC.
        offset: Minutes east of UTC.
        zone: The zone, if the export names it.
        slack: Minutes by which the offset may be greater.
    """

    second: float
    offset: int
    zone: str | None = None
    slack: int = 0


class DailySteps(NamedTuple):
    """An export's own totals, which ours are checked against.

    Attributes:
        source: The file that lists them.
        subject: Whose they are, if it says.
        steps: The total of each local day, by its number since 1970.
    """

    source: str
    subject: str | None
    steps: dict[int, float]


@dataclass
class Context:
    """What a format is told, and where it leaves what it learns besides the samples.

    Attributes:
        options: What the user said.
        signal: What the user said that this file holds.
        log: Where assumptions and warnings go.
        zone: The usual zone, as from a profile. `offsets` overrule it.
        offsets: Where the export shows the wearer to have been.
        daily_steps: The export's own totals.
        named_roles: The roles of `options.columns` that were used.
        among_others: Whether the file is one of several, and may be a side file.
        progress: Is told how far a long read is.
    """

    options: Options
    signal: str | None = None
    log: Log = field(default_factory=Log)
    zone: str | None = None
    offsets: list[Whereabouts] = field(default_factory=list)
    daily_steps: list[DailySteps] = field(default_factory=list)
    named_roles: set[str] = field(default_factory=set)
    among_others: bool = False
    progress: Progress = quietly

    def absorb(self, other: "Context") -> None:
        """Take over what was learned from another file."""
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
        proof: Is found in the name of some file at or under `top`. It is needed where a study
            might give the same name to a folder of its own.
    """

    top: str
    side_files: str | None = None
    root: str | None = None
    proof: str | None = None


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
    arrays = [n for n in _ARRAYS if getattr(first, n) is not None]
    return replace(
        first,
        times=times([track.times for track in tracks]),
        ends=first.ends and times([track.ends for track in tracks if track.ends]),
        values={s: np.concatenate([track.values[s] for track in tracks]) for s in first.values},
        **{name: np.concatenate([getattr(track, name) for track in tracks]) for name in arrays},
    )
