"""The report of `tune`."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax.report.page import render
from cfjax.report.style import BLUE, VERMILION, embedded

if TYPE_CHECKING:
    from cfjax.circadian.tuning import TuneResult

_MEANINGS = {
    "clock_noise_sd": "Noise of the clock's states, per square root of an hour",
    "hr_noise_sd": "Error of a day's heart-rate phase beyond its posterior, in hours",
    "period": "Intrinsic period, in hours",
    "light_scale": "Multiple of 30 lux for each step a minute",
    "light_exponent": "Bend of the map from steps to light; 1 is straight",
    "sensitivity": "Multiple of the measured light",
}


def tuning_report(result: "TuneResult") -> str:
    figures = {}
    if len(result.history):
        figures["history"] = embedded(lambda ax: _plot_history(result, ax), 3)
    if "period" in result.people.columns:
        figures["periods"] = embedded(lambda ax: _plot_periods(result, ax), 3.4)
    if result.onsets is not None:
        figures["onsets"] = embedded(lambda ax: _plot_onsets(result, ax), 3.4)
    return render(
        "tuning.html",
        params=result.params,
        meanings=_MEANINGS,
        figures=figures,
        counts=dict(result.people["status"].value_counts(sort=True).iter_rows()),
        warnings=result.warnings,
    )


def _plot_history(result: "TuneResult", ax: Axes) -> None:
    ax.plot(result.history, color=BLUE)
    ax.set(xlabel="Passes over the data", ylabel="Loss (nats)")
    ax.ticklabel_format(useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _plot_periods(result: "TuneResult", ax: Axes) -> None:
    people = result.people.filter(status="used").sort("period")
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
    ax.legend(loc="upper left")


def _plot_onsets(result: "TuneResult", ax: Axes) -> None:
    assert result.onsets is not None
    errors = result.onsets["error_h"].sort()
    ax.bar(np.arange(1, len(errors) + 1), errors, color=BLUE)
    ax.axhline(0, color="#777777", linewidth=0.8)
    ax.set(xlabel="Onsets, by error", ylabel="Predicted less measured (h)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
