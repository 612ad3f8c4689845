"""The figures of a cohort: histograms of the people whose phase was estimated."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax.arrays import Floats
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.cohort.result import CohortResult
from cfjax.report.axes import LEGEND_ABOVE, clock_axis
from cfjax.report.style import BLUE, ORANGE


def plot_cohort_phases(result: CohortResult, ax: Axes) -> None:
    """Draw a histogram of each person's average temperature minimum, in local time.

    Args:
        result: From `estimate_cohort`.
        ax: The axes to draw on.
    """
    hours = _successful_subjects(result)["mean_phase_h"].to_numpy()
    centre = mean_hour(hours[np.isfinite(hours)]) if np.isfinite(hours).any() else 4
    edges = np.arange(np.floor(centre) - 12, np.floor(centre) + 13.1, 0.5)
    _histogram(result, centre + wrapped(hours - centre), edges, ax)
    ax.set_xlabel("A person's average temperature minimum, local time")
    clock_axis(ax.xaxis, 3)


def plot_cohort_uncertainty(result: CohortResult, ax: Axes) -> None:
    """Draw a histogram of each person's median sd, in hours.

    Args:
        result: From `estimate_cohort`.
        ax: The axes to draw on.
    """
    sds = _successful_subjects(result)["median_sd_h"].to_numpy()
    _histogram(result, sds, np.linspace(0, max(2.0, float(np.nanmax(sds))), 41), ax)
    ax.set_xlabel("A person's median sd (h)")


def plot_cohort_coverage(result: CohortResult, ax: Axes) -> None:
    """Draw a histogram of the share of each person's time that has data.

    Args:
        result: From `estimate_cohort`.
        ax: The axes to draw on.
    """
    _histogram(
        result,
        100 * _successful_subjects(result)["coverage"].to_numpy(),
        np.linspace(0, 100, 41),
        ax,
    )
    ax.set_xlabel("Share of a person's time with data (%)")


def _successful_subjects(result: CohortResult) -> pl.DataFrame:
    return result.subjects.filter(status="ok")


def _histogram(result: CohortResult, values: Floats, edges: Floats, ax: Axes) -> None:
    pulse = _successful_subjects(result)["heart_rate_cycles"].to_numpy() > 0
    known = np.isfinite(values)
    groups, names = (
        [values[pulse & known], values[~pulse & known]],
        ["With heart rate", "Without heart rate"],
    )
    names = [name if len(group) else "" for name, group in zip(names, groups, strict=True)]
    ax.hist(groups, list(edges), stacked=True, color=[BLUE, ORANGE], label=names, rwidth=0.9)
    ax.set_ylabel("People")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(**LEGEND_ABOVE)
