"""The figures of `tune`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax.circadian.phase.tuning import TuneResult
from cfjax.report.axes import LEGEND_ABOVE
from cfjax.report.style import BLUE, GREY, VERMILION


def plot_tune_loss(result: TuneResult, ax: Axes) -> None:
    """Draw the loss, in nats, after each pass over the data.

    Args:
        result: From `tune`.
        ax: The axes to draw on.
    """
    ax.plot(result.history, color=BLUE)
    ax.set(xlabel="Passes over the data", ylabel="Loss (nats)")
    ax.ticklabel_format(useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def plot_tune_periods(result: TuneResult, ax: Axes) -> None:
    """Draw each person's period and its 95% interval, in hours, beside the population's.

    Args:
        result: From `tune`, with a `period` column in its `subjects`.
        ax: The axes to draw on.
    """
    people = result.subjects.filter(status="used").sort("period")
    ranks, reach = np.arange(1, len(people) + 1), 1.96 * people["period_sd"].to_numpy()
    ax.errorbar(
        ranks,
        people["period"],
        reach,
        fmt="o",
        color=BLUE,
        ms=3,
        lw=0.8,
        label="Each person, with the 95% interval",
    )
    ax.axhline(result.params["parameters"]["period"], color=VERMILION, label="Population")
    ax.set(xlabel="People, by period", ylabel="Intrinsic period (h)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(**LEGEND_ABOVE)


def plot_tune_onsets(result: TuneResult, ax: Axes) -> None:
    """Draw the error of each laboratory onset, in hours, when that person is left out.

    Args:
        result: From `tune`.
        ax: The axes to draw on.

    Raises:
        ValueError: If `tune` was given no `labels`.
    """
    if result.onsets is None:
        raise ValueError("There are no onsets to plot. Give `labels` to `tune`.")
    errors = result.onsets["error_h"].sort()
    ax.bar(np.arange(1, len(errors) + 1), errors, color=BLUE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="Onsets, by error", ylabel="Predicted less measured (h)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
