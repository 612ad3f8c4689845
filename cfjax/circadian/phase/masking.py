"""Heart rate's offset has heavy tails: steadily far from light, it is probably masked."""

import math
from statistics import NormalDist

import numpy as np

from cfjax.circadian.phase.cycles import cloud_at, minima_of
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.solve import Solved
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.circadian.signals.record import Record
from cfjax.core.data import Data
from cfjax.core.results import RESULTS

# On a regular schedule, real people's heart rate differs from the light model with this sd in
# hours. In a few it is masked, and may lie anywhere.
_ORDINARY_GAP, _MASKED_SHARE = 1.2, 0.05
_MOST_NIGHTS_AWAKE = 0.1
_WIDEST_OFFSET = 4.0  # hours; beyond this the cubature points wrap round the day


def masking_doubt(
    record: Record, data: Data, column: int, alone: Solved, parameters: Parameters
) -> float:
    """The factor by which to widen the offset of heart rate, given the run on light `alone`."""
    times, rows = np.asarray(data.times), np.isfinite(data.values[:, column])
    if not (record.lit and rows.any() and alone.result == RESULTS.successful):
        return 1.0
    # In night work and travel it is light that misleads, by 2.9 h in Cheng et al. (2021).
    if _awake_share(record, minima_of(times, alone.smoothed)) > _MOST_NIGHTS_AWAKE:
        return 1.0
    doubts = data.inputs.doubts.values
    gaps = (times - np.asarray(alone.smoothed.minima))[rows]
    apart = wrapped(mean_hour(gaps, 1 / (1 + doubts.sd[rows, column] ** 2)))
    ordinary = (1 - _MASKED_SHARE) * NormalDist(0, _ORDINARY_GAP).pdf(apart)
    odds = _MASKED_SHARE / 24 / (ordinary + 1e-9)
    cloud = cloud_at(parameters.pacemaker, alone.smoothed, np.flatnonzero(rows), times[rows])
    offset_sd = max(float(parameters.hr_offset_sd) * doubts.offset_scale[0, column], 0.01)
    # The wider offset shrinks heart rate's pull by the chance that it is masked.
    factor = math.sqrt(1 + odds * (1 + np.mean(cloud.offsets**2) / offset_sd**2))
    return max(min(factor, _WIDEST_OFFSET / offset_sd), 1.0)


def _awake_share(record: Record, minima: np.ndarray) -> float:
    """Of the two hours about each temperature minimum."""
    minutes = np.round(60 * minima).astype(int)[:, None] + np.arange(-60, 60)
    asleep = record.habits.sleeping[minutes[(minutes >= 0) & (minutes < record.recording.minutes)]]
    return float(np.mean(asleep[np.isfinite(asleep)] == 0)) if np.isfinite(asleep).any() else 0.0
