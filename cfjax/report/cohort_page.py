"""The report of a cohort."""

import dataclasses
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax.circadian.grid import clock_label, mean_hour, wrapped
from cfjax.circadian.table import FLAGS
from cfjax.report.axes import LEGEND_ABOVE, clock_axis
from cfjax.report.page import render
from cfjax.report.style import BLUE, GREEN, embedded

if TYPE_CHECKING:
    from cfjax.cohort.run import CohortResult


def cohort_report(result: "CohortResult") -> str:
    done, figures, headline = result.subjects.filter(status="ok"), {}, None
    if len(done):
        centre = mean_hour(done["mean_phase_h"].to_numpy())
        done = done.with_columns(
            phase=pl.Series(centre + wrapped(done["mean_phase_h"].to_numpy() - centre)),
            percent=100 * pl.col("coverage"),
        )
        largest = max(2.0, float(np.nanmax(done["median_sd_h"].to_numpy())))
        figures = {
            "phases": embedded(lambda ax: _plot_phases(done, centre, ax), 3.2),
            "sd": embedded(
                lambda ax: _histogram(
                    done, "median_sd_h", np.linspace(0, largest, 41), "A person's median sd (h)", ax
                ),
                3.2,
            ),
            "coverage": embedded(
                lambda ax: _histogram(
                    done,
                    "percent",
                    np.linspace(0, 100, 41),
                    "Share of a person's time with data (%)",
                    ax,
                ),
                3.2,
            ),
        }
        headline = clock_label(centre), done["median_sd_h"].median()
    counts = Counter(flag for flags in done["flags"].drop_nulls() for flag in flags.split(";"))
    return render(
        "cohort.html",
        done=len(done),
        with_heart_rate=len(done.filter(pl.col("heart_rate_cycles") > 0)),
        failed=result.failed,
        failures=result.subjects.filter(status="failed").head(100).to_dicts(),
        warned=result.subjects["warnings"].count(),
        headline=headline,
        figures=figures,
        flags=[(flag, counts[flag], text) for flag, text in FLAGS.items() if counts[flag]],
        settings=dataclasses.asdict(result.settings),
    )


def _plot_phases(people: pl.DataFrame, centre: float, ax: Axes) -> None:
    edges = np.arange(np.floor(centre) - 12, np.floor(centre) + 13.1, 0.5)
    _histogram(people, "phase", edges, "A person's average temperature minimum, local time", ax)
    clock_axis(ax.xaxis, 3)


def _histogram(people: pl.DataFrame, column: str, edges: np.ndarray, label: str, ax: Axes) -> None:
    pulse = people["heart_rate_cycles"].to_numpy() > 0
    values, names = people[column].to_numpy(), ["With heart rate", "Without"]
    ax.hist(
        [values[pulse], values[~pulse]],
        list(edges),
        stacked=True,
        color=[BLUE, GREEN],
        label=names,
        rwidth=0.9,
    )
    ax.set(xlabel=label, ylabel="People")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(**LEGEND_ABOVE)
