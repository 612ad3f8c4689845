"""What a format hands over: samples as the file has them, before any grid or zone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.io.files import File
from cfjax.io.log import Log
from cfjax.io.options import ClockKind, Options
from cfjax.io.tables import Times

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

    def __len__(self) -> int:
        return len(self.times.seconds)

    def __getitem__(self, rows: Any) -> "Track":
        columns = {name: getattr(self, name) for name in ("times", "ends", "delays", "off_wrist")}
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


@dataclass
class Context:
    """What a format is told, and where it leaves what it learns besides the samples."""

    options: Options
    signal: str | None = None  # what the user said that this file holds
    log: Log = field(default_factory=Log)
    zone: str | None = None
    offsets: list[tuple[float, int]] = field(default_factory=list)  # from a UTC second, minutes
    named_roles: set[str] = field(default_factory=set)  # those of `options.columns` that it used


@dataclass(frozen=True)
class Format:
    """`recognises` is given a file and the text of its head. Earlier tracks outrank later ones."""

    name: str
    recognises: Callable[[File, str], bool]
    read: Callable[[File, Context], Iterable[Track]]
    export_root: str | None = None  # finds the top folder of a whole export in a file's path
