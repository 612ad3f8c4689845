"""What a model hands on to the tables, whichever model it is."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.glucose.portrait import Portrait
from cfjax.io.glucose import GlucoseRecord

OUTLOOK = np.arange(10.0, 181, 10)  # minutes after the last reading
FEWEST_TO_TUNE = 20
_MOST_TO_TUNE, _LONGEST_TO_TUNE = 2100, 28 * 1440  # readings and minutes, to bound the time

Noise = dict[str, float | list[float]]


class Estimate(NamedTuple):
    """`expected` has a row of means and a row of sds.

    Its columns are the readings, then those that have an origin, then the outlook.
    """

    expected: Floats
    parameters: pl.DataFrame
    noise: Noise
    nominal: dict[str, float]
    notes: tuple[str, ...]
    portrait: Portrait | None = None


def tuning_count(record: GlucoseRecord) -> int:
    """How many of the first readings are tuned on."""
    return min(len(record.times) // 2, _MOST_TO_TUNE, int(np.sum(record.times <= _LONGEST_TO_TUNE)))
