"""Means over people, and differences between groups, that allow for each person's uncertainty.

A person's value is their estimate plus an error of their own sd, independent of the others'. Times
of the clock are angles, with the standard error of Fisher (1993).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import stdtr, stdtrit

from cfjax.arrays import Floats
from cfjax.circadian.measures.tables import Measure
from cfjax.circadian.signals.grid import wrapped

_RADIANS = math.pi / 12
_GROUPS = {"measure": pl.String, "group": pl.String, "people": pl.Int64}
_NUMBERS = "mean", "sd", "lower", "upper", "difference", "difference_lower", "difference_upper"


class Mean(NamedTuple):
    people: int
    value: float
    sd: float  # between the people's estimates
    error: float  # the standard error of `value`
    is_circular: bool

    def reach(self, error: float | None = None, degrees: float | None = None) -> float:
        """To each end of the 95% interval. NaN if that is the whole clock, or cannot be told."""
        reach = stdtrit(degrees or self.people - 1, 0.975) * (
            self.error if error is None else error
        )
        if not self.is_circular:
            return float(reach)
        return math.asin(reach * _RADIANS) / _RADIANS if reach * _RADIANS < 1 else math.nan


def mean_of(values: Floats, sds: Floats, is_circular: bool) -> Mean:
    """Of the known values. An unknown sd counts as none."""
    sds, values = np.nan_to_num(sds[np.isfinite(values)]), values[np.isfinite(values)]
    people = len(values)
    if people < 2:
        return Mean(
            people, float(values[0]) if people else math.nan, math.nan, math.nan, is_circular
        )
    if not is_circular:
        variance = values.var(ddof=1)
        error = math.sqrt((variance + np.mean(sds**2)) / people)
        return Mean(people, float(values.mean()), math.sqrt(variance), error, False)
    turns, sureness = np.exp(1j * _RADIANS * values), np.exp(-((_RADIANS * sds) ** 2) / 2)
    resultant = np.mean(sureness * turns)
    if abs(resultant) < 1e-6:
        return Mean(people, math.nan, math.nan, math.nan, True)
    centre = float(np.angle(resultant))
    # The expected square of the sine of each deviation: as estimated, and from the person's error.
    twice, fading = np.cos(2 * (_RADIANS * values - centre)), sureness**4
    across = np.sum(fading * (1 - twice) / 2) / (people - 1) + np.mean(1 - fading) / 2
    spread = -2 * math.log(min(max(abs(turns.mean()), 1e-12), 1)) * people / (people - 1)
    error = math.sqrt(across / people) / abs(resultant)
    return Mean(
        people, centre / _RADIANS % 24, math.sqrt(abs(spread)) / _RADIANS, error / _RADIANS, True
    )


def units_of(subjects: pl.DataFrame, column: str, measure: Measure) -> list[str]:
    """Those that people's values are in, if that depends on their device."""
    if not measure.unit_in:
        return []
    return subjects.drop_nulls(column)[measure.unit_in].drop_nulls().unique().sort().to_list()


def comparable(subjects: pl.DataFrame, measures: Mapping[str, Measure]) -> dict[str, Measure]:
    """The measures that these people have in one unit, with that unit named."""
    units = {column: units_of(subjects, column, own) for column, own in measures.items()}
    return {
        column: own.in_unit(next(iter(units[column]), None))
        for column, own in measures.items()
        if len(units[column]) < 2
    }


def mean_in(subjects: pl.DataFrame, column: str, measure: Measure) -> Mean:
    values = subjects[column].cast(pl.Float64).to_numpy()
    sds = subjects[measure.sd].to_numpy() if measure.sd else np.zeros(len(values))
    found = mean_of(values, sds, measure.is_time or measure.wraps)
    if measure.wraps and found.people:  # on the turn of the clock where most of the values lie
        middle = float(np.nanmedian(values))
        return found._replace(value=middle + wrapped(found.value - middle))
    return found


def difference(own: Mean, reference: Mean) -> tuple[float, float, float]:
    """The difference, its reach to each end of the 95% interval, and Welch's p-value."""
    apart = own.value - reference.value
    apart = wrapped(apart) if own.is_circular else apart
    error = math.hypot(own.error, reference.error)
    if not error > 0:
        return apart, math.nan, math.nan
    degrees = error**4 / sum(mean.error**4 / (mean.people - 1) for mean in (own, reference))
    size = math.sin(min(abs(apart), 6) * _RADIANS) / _RADIANS if own.is_circular else abs(apart)
    return apart, own.reach(error, degrees), 2 * float(stdtr(degrees, -size / error))


def compare(
    subjects: pl.DataFrame, groups: Sequence[str], measures: Mapping[str, Measure]
) -> pl.DataFrame:
    """groups.csv. Each group is compared with the first."""
    rows = []
    for column, measure in comparable(subjects, measures).items():
        means = [mean_in(subjects.filter(group=group), column, measure) for group in groups]
        for group, mean in zip(groups, means, strict=True) if any(m.people for m in means) else ():
            apart, reach, p = (math.nan,) * 3 if mean is means[0] else difference(mean, means[0])
            own = mean.value, mean.sd, mean.value - mean.reach(), mean.value + mean.reach()
            numbers = np.round([*own, apart, apart - reach, apart + reach], 4).tolist()
            rows.append((column, group, mean.people, *numbers, float(f"{p:.3g}")))
    columns = {**_GROUPS, **dict.fromkeys((*_NUMBERS, "p_value"), pl.Float64)}
    return pl.DataFrame(rows, columns, orient="row").fill_nan(None)
