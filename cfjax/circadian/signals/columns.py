"""The columns that the tables share: local times and rounded numbers."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.io import Recording


def wall_seconds(recording: Recording, hours: Floats) -> np.ndarray:
    """What the local clock read, in seconds since 1970, from hours since the record's start."""
    seconds = recording.instants(hours).astype("datetime64[s]").astype(np.int64)
    if not seconds.size:
        return seconds
    return seconds + np.round(60 * recording.clock.offsets_at(seconds.astype(float))).astype(
        np.int64
    )


def clock_hours(recording: Recording, hours: Floats) -> Floats:
    """Local clock hours in [0, 24), from hours since the record's start."""
    wall = wall_seconds(recording, np.nan_to_num(hours).astype(float))
    return np.where(np.isnan(hours), np.nan, wall % 86400 / 3600)


def evenings(recording: Recording, hours: Floats) -> np.ndarray:
    """The date whose night each time belongs to. Nights run from noon to noon."""
    return ((wall_seconds(recording, hours.astype(float)) - 43200) // 86400).astype("datetime64[D]")


def iso_times(recording: Recording, hours: Floats, name: str) -> pl.Series:
    times = recording.clock.local(recording.instants(np.nan_to_num(hours).astype(float)))
    texts = [None if np.isnan(h) else t.isoformat() for h, t in zip(hours, times, strict=True)]
    return pl.Series(name, texts, pl.String)


def number_columns(numbers: Mapping[str, Floats]) -> list[pl.Series]:
    return [
        pl.Series(n, np.round(v, 4) + 0, pl.Float64, nan_to_null=True) for n, v in numbers.items()
    ]
