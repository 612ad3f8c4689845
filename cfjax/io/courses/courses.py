"""Many series measured on the same samples."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

ONLY_CONDITION = "all"
_WIDTH, _MOST_SPELLED, _MOST_BLOCKS = 100, 24, 4


class Sample(NamedTuple):
    name: str
    time: float
    condition: str


def spell_design(samples: Sequence[Sample], unit: str | None) -> str:
    """The count of samples for each condition and time, as lines of text of a bounded width."""
    counts = Counter((sample.condition, sample.time) for sample in samples)
    conditions = list(dict.fromkeys(condition for condition, _ in counts))
    names = [f"Time ({unit})" if unit else "Time", *conditions[:_MOST_SPELLED]]
    margin, blocks = max(map(len, names)) + 2, []
    for time in sorted({time for _, time in counts}):
        cells = [f"{time:g}", *(str(counts[name, time] or "-") for name in names[1:])]
        width = max(map(len, cells)) + 2
        if not blocks or len(blocks[-1][0]) + width > _WIDTH:
            blocks.append([f"  {name}".ljust(margin) for name in names])
        blocks[-1] = [
            line + cell.rjust(width) for line, cell in zip(blocks[-1], cells, strict=True)
        ]
    lines = [line for block in blocks[:_MOST_BLOCKS] for line in block]
    if len(conditions) > _MOST_SPELLED or len(blocks) > _MOST_BLOCKS:
        times = len({time for _, time in counts})
        lines.append(f"  and so on, for {len(conditions):,} conditions and {times:,} times in all")
    return "\n".join(lines)


class Design(NamedTuple):
    """One condition. `columns[time, replicate]` is a column of the values, or -1 for none."""

    times: NDArray[np.float64]
    columns: NDArray[np.intp]

    @property
    def counts(self) -> dict[float, int]:
        """The number of samples at each time."""
        return dict(zip(self.times.tolist(), (self.columns >= 0).sum(axis=1).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Courses:
    """Many series that were measured on the same samples.

    Attributes:
        name: The file that they came from.
        layout: How its table was laid out, in words.
        series: Their unique names. Shape `(series,)`.
        annotations: The other columns that describe a series, as text.
        samples: The name, the time and the condition of each sample.
        values: NaN marks what is missing. Shape `(series, samples)`.
        time_unit: Such as "h", if the table gives one.
        cycles: Whether the table says that its values are qPCR cycle thresholds.
    """

    name: str
    layout: str
    series: pl.Series
    annotations: pl.DataFrame
    samples: list[Sample]
    values: NDArray[np.float64]
    time_unit: str | None
    cycles: bool = False

    @cached_property
    def designs(self) -> dict[str, Design]:
        """By condition, in the order in which they first appear."""
        groups: dict[str, dict[float, list[int]]] = {}
        for column, sample in enumerate(self.samples):
            groups.setdefault(sample.condition, {}).setdefault(sample.time, []).append(column)
        designs = {}
        for condition, group in groups.items():
            times, width = sorted(group), max(map(len, group.values()))
            columns = [group[time] + [-1] * (width - len(group[time])) for time in times]
            designs[condition] = Design(np.array(times, float), np.array(columns))
        return designs

    def replicates(
        self, condition: str, rows: slice | Sequence[int] | NDArray[np.intp]
    ) -> NDArray[np.float64]:
        """`[series, time, replicate]` for the series that a slice or an array of rows picks."""
        columns = self.designs[condition].columns
        return np.where(columns < 0, np.nan, self.values[rows][:, columns])

    def describe(self) -> dict[str, object]:
        """What was read, ready for JSON."""
        return {
            "name": self.name,
            "layout": self.layout,
            "series": len(self.series),
            "missing_share": float(np.isnan(self.values).mean()),
            "time_unit": self.time_unit,
            "conditions": {
                condition: {"times": list(design.counts), "replicates": [*design.counts.values()]}
                for condition, design in self.designs.items()
            },
            "samples": [sample._asdict() for sample in self.samples],
        }
