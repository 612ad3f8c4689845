"""The permutation null: what the filter says of the same values in a random order.

Shuffling each of 30,000 genes a thousand times would take hours. The statistics have no unit, so
series whose values have a like shape share their shuffles instead.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.expression.batches import Runner, in_threads
from cfjax.expression.settings import LEVEL
from cfjax.expression.statistics import Statistics, mean_of, measure, variance_of

_FEWEST_SHARE = 1 / 20  # of the permutations, for even the rarest kind of series
_MOST_VALUES = 32  # whose pairs measure a series' spacing
_ROUNDING = 1e-9  # shuffles of tied values can repeat a series, and must then tie with it


class Real(NamedTuple):
    """The series as they were measured."""

    score: Floats
    change: Floats  # the largest misfit at an interior peak
    kind: NDArray[np.int64]
    spacing: Floats


class Thresholds(NamedTuple):
    """For each series, from the shuffles of its kind. NaN where it was not scored."""

    p_value: Floats
    change_p_value: Floats
    median_score: Floats
    high_score: Floats
    low_noise_share: Floats
    high_change: Floats  # the misfit at any interior peak
    high_misfit: Floats  # at each time


class Shuffled(NamedTuple):
    """Shuffled series, with each kind as common as it is among the real ones."""

    score: Floats
    variance: Floats


def kinds_of(values: Floats) -> NDArray[np.int64]:
    """A code for what shapes a series' null and survives shuffling: gaps, ties and outliers."""
    flat = np.sort(values.reshape(len(values), -1), axis=1)
    count = np.maximum((~np.isnan(flat)).sum(axis=1), 1)
    position = np.arange(flat.shape[1])
    with np.errstate(all="ignore"):
        starts = np.where(np.diff(flat, prepend=np.nan) == 0, 0, position)
        tied_pairs = (position - np.maximum.accumulate(starts, axis=1)).sum(axis=1)
        tied = 2 * tied_pairs / (count * (count - 1))
        median = flat[np.arange(len(flat)), count // 2]
        bulk = mean_of(np.abs(flat - median[:, None])) / np.sqrt(variance_of(flat))
    gaps = np.digitize(count / flat.shape[1], [0.4, 0.6, 0.75, 0.9])
    ties = np.digitize(tied, [0.02, 0.08, 0.2, 0.4, 0.6])
    return 100 * gaps + 10 * ties + np.digitize(bulk, [0.5, 0.65])


def spacing_of(values: Floats) -> Floats:
    """The mean log squared distance between two of a series' values, over their variance.

    Values that cluster make replicates agree by chance, which lifts every shuffle's score.
    """
    flat = np.sort(values.reshape(len(values), -1), axis=1)
    if flat.shape[1] > _MOST_VALUES:
        count = (~np.isnan(flat)).sum(axis=1, keepdims=True)
        picks = (np.arange(_MOST_VALUES) + 0.5)[None] * count / _MOST_VALUES
        flat = np.take_along_axis(flat, picks.astype(int), axis=1)
    first, second = np.triu_indices(flat.shape[1], 1)
    with np.errstate(all="ignore"):
        scaled = flat / np.sqrt(variance_of(flat))[:, None]
        logs = np.log(np.maximum((scaled[:, first] - scaled[:, second]) ** 2, 2e-3))
        return np.nan_to_num(mean_of(logs))


def shuffled(values: Floats, rng: np.random.Generator) -> Floats:
    """Each series' values dealt out afresh over the places that had one."""
    flat = values.reshape(len(values), -1)
    missing = np.isnan(flat)
    dealt = np.take_along_axis(flat, np.argsort(rng.random(flat.shape) + missing), axis=1)
    result = np.full(flat.shape, np.nan)
    result[~missing] = dealt[~np.isnan(dealt)]
    return result.reshape(values.shape)


def permutation_null(
    runner: Runner,
    replicates: Callable[[NDArray[np.intp]], Floats],
    real: Real,
    permutations: int,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[Thresholds, Shuffled]:
    """`replicates(rows)` gives the values of those series. Any with a NaN score sit out."""
    size, scored = len(real.score), np.flatnonzero(np.isfinite(real.score))
    shapes = [size] * 6 + [(size, len(runner.times))]
    thresholds = Thresholds._make(np.full(shape, np.nan) for shape in shapes)
    if not len(scored):
        return thresholds, Shuffled(*np.empty((2, 0)))
    # A few series can each have a null of their own.
    kinds = scored if len(scored) * _FEWEST_SHARE <= 1 else real.kind[scored]
    groups = [scored[kinds == kind] for kind in np.unique(kinds)]
    fair = [round(permutations * len(group) / len(scored)) for group in groups]
    counts = [max(count, round(permutations * _FEWEST_SHARE), 100) for count in fair]
    rng = np.random.default_rng(seed)
    rows = np.concatenate(
        [np.resize(rng.permutation(group), n) for group, n in zip(groups, counts, strict=True)]
    )

    def dealt(first: int) -> Floats:
        """Each block has its own seed, so the number of devices changes no draw."""
        values = replicates(rows[first : first + runner.block_size])
        rng, sd = np.random.default_rng([seed, first + 1]), runner.noise_sd(values)
        if sd is None:
            return shuffled(values, rng)
        # With the noise given, a shuffle would keep every jump; draw that noise instead.
        level = mean_of(values.reshape(len(values), -1))[:, None, None]
        return 0 * values + level + sd[:, None, None] * rng.standard_normal(values.shape)

    def draw(first: int) -> Statistics:
        last = min(first + runner.batch_size, len(rows))
        values = np.concatenate([dealt(i) for i in range(first, last, runner.block_size)])
        sd = runner.noise_sd(replicates(rows[first:last])) if runner.noise_cv else None
        progress(first / len(rows))
        return measure(values, runner(values, sd))

    batches = in_threads(draw, range(0, len(rows), runner.batch_size))
    null = Statistics(*map(np.concatenate, zip(*batches, strict=True)))
    starts = np.cumsum([0, *counts])[:-1]
    for group, start, count in zip(groups, starts, counts, strict=True):
        own = slice(start, start + count)
        parts = _thresholds(
            Real._make(part[group] for part in real),
            Statistics(*(part[own] for part in null)),
            real.spacing[rows[own]],
        )
        for whole, part in zip(thresholds, parts, strict=True):
            whole[group] = part
    picks = np.concatenate([s + np.arange(n) for s, n in zip(starts, fair, strict=True)])
    return thresholds, Shuffled(null.score[picks], null.variance[picks])


def _thresholds(real: Real, null: Statistics, spacing: Floats) -> tuple[Floats | float, ...]:
    """For one kind. The part of a score that its series' spacing predicts is taken out first."""
    known = np.isfinite(null.score)
    varies = known.any() and np.ptp(spacing[known]) > 1e-3
    slope = np.polyfit(spacing[known], null.score[known], 1)[0] if varies else 0.0
    scores, shift = null.score - slope * spacing, slope * real.spacing
    changes = np.where(known, null.peak_misfit.max(axis=1), np.nan)
    return (
        _p_values(real.score - shift - _ROUNDING, scores),
        _p_values(real.change * (1 - _ROUNDING), changes),
        shift + _quantile(scores, 0.5),
        shift + _quantile(scores, 1 - LEVEL),
        -_quantile(-null.noise_share, 1 - LEVEL) * (1 - _ROUNDING),
        _quantile(changes, 1 - LEVEL) * (1 + _ROUNDING),
        np.array([_quantile(misfit, 1 - LEVEL) for misfit in null.misfit.T]) * (1 + _ROUNDING),
    )


def _p_values(real: Floats, null: Floats) -> Floats:
    """A shuffle on which the filter failed sorts last, and so counts against the series."""
    return (1 + len(null) - np.searchsorted(np.sort(null), real)) / (1 + len(null))


def _quantile(values: Floats, share: float) -> float:
    values = values[~np.isnan(values)]
    return float(np.quantile(values, share, method="higher")) if len(values) else np.inf
