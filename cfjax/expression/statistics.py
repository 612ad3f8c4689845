"""What is measured of each filtered series, real or shuffled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.filters.pathspace import PathspaceSolution


class Statistics(NamedTuple):
    """A time's noise is its data variance, or the series' mean one if that is larger.

    Two replicates often agree by chance, which would otherwise make any misfit look large.
    """

    score: Floats
    variance: Floats  # of the replicate means over time
    noise_share: Floats  # the mean data variance, over the variance of all values
    local_noise_share: Floats  # the same for each time's noise
    misfit: Floats  # each time's process uncertainty over its noise
    peak_misfit: Floats  # the same at the interior peaks of the process uncertainty, and else 0


def mean_of(values: Floats) -> Floats:
    """Over the last axis, without the missing values, and NaN if all are."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=-1) / np.sum(~np.isnan(values), axis=-1)


def variance_of(values: Floats) -> Floats:
    return mean_of((values - mean_of(values)[..., None]) ** 2)


def measure(values: Floats, solution: PathspaceSolution) -> Statistics:
    data_variance = np.asarray(solution.data_variance)
    pooled = mean_of(data_variance)
    noise = np.maximum(data_variance, pooled[:, None])
    with np.errstate(all="ignore"):  # constant and failed series are left out later
        total = variance_of(values.reshape(len(values), -1))
        uncertainty = np.asarray(solution.process_uncertainty)
        return Statistics(
            np.array(solution.score),
            variance_of(np.asarray(solution.data_mean)),
            pooled / total,
            noise / total[:, None],
            uncertainty / noise,
            np.where(interior_peaks(uncertainty), uncertainty / noise, 0),
        )


def is_interior(observed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Observed times with another on both sides. At the others the model extrapolates."""
    seen = np.cumsum(observed, axis=1)
    return observed & (seen > 1) & (seen < seen[:, -1:])


def interior_peaks(uncertainty: Floats) -> NDArray[np.bool_]:
    """Where the process uncertainty is above that at the neighbouring interior times."""
    interior = is_interior(~np.isnan(uncertainty))
    peaks = interior.copy()
    times = range(uncertainty.shape[1])
    for order, exceeds in ((times, np.greater), (reversed(times), np.greater_equal)):
        neighbour = np.full(len(uncertainty), -np.inf)
        for time in order:
            peaks[:, time] &= exceeds(uncertainty[:, time], neighbour)
            neighbour = np.where(interior[:, time], uncertainty[:, time], neighbour)
    return peaks


def percentiles(values: Floats) -> Floats:
    """The share of the finite values below each one, with ties counted half, in percent."""
    known = np.sort(values[np.isfinite(values)])
    ranks = np.searchsorted(known, values) + np.searchsorted(known, values, "right")
    return np.where(np.isfinite(values), 50 * ranks / max(len(known), 1), np.nan)


def false_discovery_rates(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) q-values. SciPy's take half a second to import."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    rates = np.full(len(p_values), np.nan)
    rates[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return rates
