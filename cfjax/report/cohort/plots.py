"""The figures of a cohort: histograms of the people who count, or of all if none does."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax.arrays import Floats
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.cohort.result import CohortResult
from cfjax.report.axes import LEGEND_ABOVE, clock_axis
from cfjax.report.style import BLUE, GREY, ORANGE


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


def plot_cohort_groups(result: CohortResult, ax: Axes, measure: str | None = None) -> None:
    """Draw each person of each group, with the group's mean and its 95% interval.

    Args:
        result: From `estimate_cohort`, with `groups`.
        ax: The axes to draw on.
        measure: A column of subjects.csv that groups.csv compares. The default is the first.

    Raises:
        ValueError: If no groups were compared on it.
    """
    if result.groups is None or not len(
        rows := result.groups.filter(measure=measure or pl.first("measure"))
    ):
        raise ValueError(
            "No groups were compared on this measure. Give `groups` and people in them."
        )
    name = rows["measure"][0]
    own, centre = result.application.measures[name], next(iter(rows["mean"].drop_nulls()), 0.0)

    def placed(values: Floats) -> Floats:
        return centre + wrapped(values - centre) if own.is_time or own.wraps else values

    for place, row in enumerate(rows.iter_rows(named=True)):
        values = placed(result.analysed.filter(group=row["group"])[name].drop_nulls().to_numpy())
        beside = place + 0.4 * ((np.arange(len(values)) * 0.618) % 1 - 0.5)
        ax.plot(values, beside, "o", color=GREY, ms=4, alpha=0.6, label="A person" * (not place))
        mean, lower = np.array([row["mean"], row["lower"]], float)
        label = "Mean, with its 95% interval" * (not place)
        ax.errorbar(placed(mean), place, xerr=mean - lower, fmt="D", color=BLUE, label=label)
    ax.set_yticks(range(len(rows)), [group[:18] for group in rows["group"]])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=own.label + f" ({own.unit})" * bool(own.unit))
    if own.is_time:
        clock_axis(ax.xaxis, 1 if np.ptp(ax.get_xlim()) < 10 else 3)
        ax.set_xlim(np.floor(ax.get_xlim()[0]), np.ceil(ax.get_xlim()[1]))
    ax.legend(**LEGEND_ABOVE)


def _successful_subjects(result: CohortResult) -> pl.DataFrame:
    return result.analysed if len(result.analysed) else result.subjects.filter(status="ok")


def _histogram(result: CohortResult, values: Floats, edges: Floats, ax: Axes) -> None:
    pulse = _successful_subjects(result)["heart_rate_days_used"].to_numpy() > 0
    known = np.isfinite(values)
    groups, names = (
        [values[pulse & known], values[~pulse & known]],
        ["Heart rate used", "No heart rate used"],
    )
    names = [name if len(group) else "" for name, group in zip(names, groups, strict=True)]
    ax.hist(groups, list(edges), stacked=True, color=[BLUE, ORANGE], label=names, rwidth=0.9)
    ax.set_ylabel("People")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(**LEGEND_ABOVE)
