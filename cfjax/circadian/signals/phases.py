"""The temperature minima of a record, with their intervals."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats

LARGEST_KNOWN_SD = 4.5
LEAST_CLARITY = 2.0  # sds from the states that have no phase


class Phases(NamedTuple):
    """The temperature minimum of each cycle, in hours since the record's start."""

    time: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    unknown: np.ndarray  # whether the estimate covers states that have no phase

    def at(self, rows: np.ndarray) -> "Phases":
        return Phases(*(part[rows] for part in self))


def normal_phases(time: Floats, sd: Floats) -> Phases:
    reach = np.minimum(1.96 * sd, 12)
    return Phases(time, sd, time - reach, time + reach, ~(reach < 12))


def nearest_index(times: Floats, targets: Floats) -> np.ndarray:
    """For each target, the index of the nearest of the increasing `times`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, targets)


def even_normal_pairs(count: int) -> Floats:
    """Standard normal pairs on a sunflower spiral, each with its opposite."""
    index = np.arange(count // 2)
    radius = np.sqrt(-2 * np.log1p(-(index + 0.5) / len(index)))
    angle = index * np.pi * (3 - np.sqrt(5))
    pairs = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.concatenate([pairs, -pairs])
