"""Whether a series changes over time at all, in which direction, and by how much.

The test is the moderated F-test of Smyth (2004), "Linear models and empirical Bayes methods for
assessing differential expression in microarray experiments", Statistical Applications in Genetics
and Molecular Biology 3, article 3, on logarithms and with a prior variance that follows the level.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import chdtrc, digamma, fdtrc, polygamma

from cfjax.arrays import Floats
from cfjax.expression.settings import LEVEL
from cfjax.expression.statistics import false_discovery_rates, mean_of

_ROWS_AT_ONCE = 4096
_FEWEST_TO_MODERATE, _SERIES_A_KNOT, _MOST_KNOTS = 10, 200, 20
_MOST_PRIOR_DEGREES = 8  # so that a series' own scatter always counts
_CAUTION = 3  # standard errors, taken off a fold change before it is ranked


class Responses(NamedTuple):
    """`table` has a row for each series. `is_technical` is true if its replicates seem to be."""

    table: pl.DataFrame
    is_technical: bool


class _Sums(NamedTuple):
    """For each series: sums of squares of its logarithms, and its means on the linear scale."""

    between: Floats
    within: Floats
    times: NDArray[np.int_]
    samples: Floats
    degrees: Floats  # of freedom of `within`; replicates that are all zero say nothing of the noise
    level: Floats
    shape: Floats  # a column for each series: its centred means, scaled to a length of 1
    span: Floats  # from the lowest time to the highest
    relative: Floats  # `between` on the linear scale, over the mean squared
    change: Floats  # at the time that is furthest from the first
    fold: Floats
    furthest: Floats
    fold_range: Floats


def find_responses(
    replicates: Callable[[slice], Floats],
    times: Floats,
    scored: NDArray[np.bool_],
    noise_cv: float | None,
) -> Responses:
    """`replicates(rows)` gives `values[series, time, replicate]`. Only `scored` ones are tested."""
    batches = (slice(i, i + _ROWS_AT_ONCE) for i in range(0, len(scored), _ROWS_AT_ONCE))
    with np.errstate(all="ignore"):  # the series that are not scored give NaN
        parts = zip(*(_sums(replicates(rows), times) for rows in batches), strict=True)
        sums = _Sums(*(np.where(scored, np.concatenate(part, axis=-1), np.nan) for part in parts))
        p_values, variance = _test(sums, noise_cv)
        assured = sums.span - _CAUTION * np.sqrt(2 * variance * sums.times / sums.samples)
    q_values, ranks = false_discovery_rates(p_values), np.empty(len(scored))
    # Discoveries come first, by the change that is assured. The rest follow by their p-values.
    ranks[np.lexsort((p_values, np.where(q_values <= LEVEL, -assured, np.inf)))] = range(len(ranks))
    directions = pl.Series(["down", "up", None]).gather(np.where(scored, sums.change > 0, 2))
    columns = {
        "response_rank": np.where(scored, ranks + 1, np.nan),
        "response_p_value": p_values,
        "response_q_value": q_values,
        "direction": directions,
        "fold_change": sums.fold,
        "fold_time": sums.furthest,
        "fold_range": sums.fold_range,
    }
    table = pl.DataFrame(columns, nan_to_null=True).cast({"response_rank": pl.Int64})
    return Responses(table, noise_cv is None and _look_technical(p_values, sums.shape))


def _sums(values: Floats, times: Floats) -> _Sums:
    flat, rows = values.reshape(len(values), -1), np.arange(len(values))
    lowest = np.fmin.reduce(flat, axis=1)
    is_signed = lowest < 0  # such values are no amounts, and are tested as they are
    # Zeros have no logarithm, so a series with any is raised by one count, or by its least value.
    least_step = np.fmin.reduce(np.where(flat > 0, flat, 1), axis=1, initial=1)
    lift = np.where(lowest == 0, least_step, 0)
    logs = np.where(is_signed[:, None, None], values, np.log(values + lift[:, None, None]))
    counts, means, amounts = (~np.isnan(values)).sum(axis=2), mean_of(logs), mean_of(values)
    level, seen = mean_of(logs.reshape(flat.shape)), counts > 0
    overall = mean_of(flat)[:, None]
    centred = means - mean_of(means)[:, None]

    first, least = amounts[rows, seen.argmax(axis=1)], np.fmin.reduce(amounts, axis=1)
    floor = np.where(is_signed, np.nan, np.where(least == 0, lift, 0))
    ratios = (amounts + floor[:, None]) / (first + floor)[:, None]
    distances = np.where(is_signed[:, None], amounts - first[:, None], np.log(ratios))
    furthest = np.nan_to_num(np.abs(distances), nan=-1).argmax(axis=1)
    return _Sums(
        between=np.nansum(counts * (means - level[:, None]) ** 2, axis=1),
        within=np.nansum((logs - means[..., None]) ** 2, axis=(1, 2)),
        times=seen.sum(axis=1),
        samples=counts.sum(axis=1),
        degrees=np.maximum(np.sum((counts - 1) * (np.abs(values) > 0).any(axis=2), axis=1), 1),
        level=np.where(is_signed, np.nan, level),
        shape=centred.T / np.sqrt(np.nansum(centred**2, axis=1)),
        span=np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1),
        relative=np.nansum(counts * (amounts - overall) ** 2, axis=1) / mean_of(np.abs(flat)) ** 2,
        change=distances[rows, furthest],
        fold=ratios[rows, furthest],
        furthest=times[furthest],
        fold_range=(np.fmax.reduce(amounts, axis=1) + floor) / (least + floor),
    )


def _test(sums: _Sums, noise_cv: float | None) -> tuple[Floats, Floats]:
    """Each series' p-value, and the variance of its noise."""
    if noise_cv is not None:
        # The noise may be normal or log-normal, so both must find the change.
        variance = np.full(len(sums.level), noise_cv**2)
        squares = np.where(np.isnan(sums.level), np.inf, sums.between)
        return chdtrc(sums.times - 1, np.minimum(squares, sums.relative) / variance), variance
    degrees = sums.degrees
    prior, prior_degrees = _prior(sums.within / degrees, degrees, sums.level)
    variance = (sums.within + prior_degrees * prior) / (degrees + prior_degrees)
    ratio = sums.between / (sums.times - 1) / variance
    return fdtrc(sums.times - 1, degrees + prior_degrees, ratio), variance


def _prior(variances: Floats, degrees: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The variance that series of each level have, and how many degrees of freedom it is worth."""
    known = (variances > 1e-20) & np.isfinite(levels)
    if known.sum() < _FEWEST_TO_MODERATE:
        return np.zeros(len(levels)), np.zeros(len(levels))
    half = degrees[known] / 2
    logs = np.log(variances[known]) - digamma(half) + np.log(half)
    knots = np.clip(known.sum() // _SERIES_A_KNOT, 1, _MOST_KNOTS)
    groups = np.array_split(np.argsort(levels[known], kind="stable"), knots)
    centres, heights = ([part[rows].mean() for rows in groups] for part in (levels[known], logs))
    trend = np.interp(levels, centres, heights)
    excess = np.var(logs - trend[known], ddof=int(knots)) - np.mean(polygamma(1, half))
    halves = np.geomspace(_MOST_PRIOR_DEGREES / 2, 0.01, 200)
    worth = np.interp(excess, polygamma(1, halves), halves)
    prior = np.exp(trend + digamma(worth) - np.log(worth))
    # Where more series scatter widely than the prior allows, it counts for less with them
    # (Phipson, Lee, Majewski, Alexander and Smyth 2016).
    tails, trust = fdtrc(degrees, 2 * worth, variances / prior)[known], np.isfinite(levels) * 1.0
    order = np.argsort(tails)
    expected = tails[order] * len(order) / (np.arange(len(order)) + 0.5)
    trust[np.flatnonzero(known)[order]] = np.minimum.accumulate(expected.clip(max=1)[::-1])[::-1]
    return np.nan_to_num(prior), 2 * worth * trust


def _look_technical(p_values: Floats, shapes: Floats) -> bool:
    """Most series differ between times, yet neighbouring times are no more alike than others.

    A sharp response of many genes looks so too. But they share a shape, and many others stay flat.
    """
    shapes = shapes[np.isfinite(shapes).any(axis=1)]
    known = np.isfinite(p_values) & np.isfinite(shapes).all(axis=0)
    shapes, count, freedom = shapes[:, known], known.sum(), len(shapes) - 1
    if count < _FEWEST_TO_MODERATE:
        return False
    roughness = np.sum(np.diff(shapes, axis=0) ** 2) / (2 * count)  # 1 for noise
    # The largest share of one shape, over what noise gives (Marchenko and Pastur 1967).
    shared = np.linalg.eigvalsh(shapes @ shapes.T)[-1] * freedom / count
    shared /= (1 + np.sqrt(freedom / count)) ** 2
    median, upper = np.quantile(p_values[known], [0.5, 0.75])
    is_rough = roughness > 0.92 - 0.5 / np.sqrt(count)
    return bool(is_rough and (upper < 0.02 or (median < 0.15 and shared < 1.3)))


def spell_change(row: Mapping[str, Any], unit: str | None) -> str:
    """A row of the scores in words, such as "up 12-fold at 30 min"."""
    size, time = "", row["fold_time"]
    if (ratio := row["fold_change"]) is not None:
        size = f" {spell_fold(max(ratio, 1 / ratio))}"
    return f"{row['direction']}{size} at " + (f"{time:g} {unit}" if unit else f"time {time:g}")


def spell_fold(fold: float) -> str:
    return f"{fold:,.{2 if fold < 2 else 1 if fold < 10 else 0}f}-fold"
