"""Many series measured on the same samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

ONLY_CONDITION = "all"


class Sample(NamedTuple):
    name: str
    time: float
    condition: str


class Design(NamedTuple):
    """One condition. `columns[time, replicate]` is a column of the values, or -1 for none."""

    times: NDArray[np.float64]
    columns: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Courses:
    """`values[series, sample]`, with NaN for what is missing. Series have unique names."""

    name: str
    layout: str
    series: pl.Series
    annotations: pl.DataFrame  # the other columns that describe a series, as text
    samples: list[Sample]
    values: NDArray[np.float64]
    time_unit: str | None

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

    def replicates(self, condition: str, rows: Any) -> NDArray[np.float64]:
        """`[series, time, replicate]` for the series that a slice or an array of rows picks."""
        columns = self.designs[condition].columns
        return np.where(columns < 0, np.nan, self.values[rows][:, columns])

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "layout": self.layout,
            "series": len(self.series),
            "missing_share": float(np.isnan(self.values).mean()),
            "time_unit": self.time_unit,
            "conditions": {
                condition: {
                    "times": design.times.tolist(),
                    "replicates": (design.columns >= 0).sum(axis=1).tolist(),
                }
                for condition, design in self.designs.items()
            },
            "samples": [sample._asdict() for sample in self.samples],
        }
