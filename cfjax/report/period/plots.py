"""The figures of the intrinsic period. Without a `subject`, they show the first person."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from cfjax.arrays import Floats
from cfjax.circadian.period.estimate import PeriodResult
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.cohort.result import CohortResult
from cfjax.report.axes import LEGEND_ABOVE, clock_axis, date_axis, day_and_hour
from cfjax.report.style import BLUE, GREEN, GREY, ORANGE, VERMILION


def plot_period(result: PeriodResult, ax: Axes, subject: str | None = None) -> None:
    """Draw the period and its 95% interval, in hours, after each sleep onset and waking.

    Args:
        result: From `estimate_period`.
        ax: The axes to draw on.
        subject: Whom to draw. By default, the first person.

    Raises:
        KeyError: If the result has no estimate for that subject.
    """
    subject = subject or next(iter(result.estimates))
    recording, estimate = result.recordings[subject], result.estimates[subject]
    days, hours = day_and_hour(recording, estimate.hours)
    x, table = days + hours / 24, estimate.table
    ax.plot(x, table["tau_h"], color=BLUE, label="Period")
    bounds = table["lower_h"].to_numpy(), table["upper_h"].to_numpy()
    ax.fill_between(x, *bounds, color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
    ax.axhline(24.2, color=GREY, linestyle="--", linewidth=1, label="Population mean")
    odd = table["flags"].str.contains("outlier|low_ess|collapsed").to_numpy()
    if odd.any():
        ax.plot(
            x[odd], table["tau_h"].to_numpy()[odd], "x", color=VERMILION, label="Poorly explained"
        )
    ax.set_ylabel("Intrinsic period (h)")
    date_axis(ax.xaxis, recording)
    ax.legend(**LEGEND_ABOVE)


def plot_sleep(result: PeriodResult, ax: Axes, subject: str | None = None) -> None:
    """Draw each night's sleep, and what was foreseen with the learned period and a fixed one.

    Args:
        result: From `estimate_period`.
        ax: The axes to draw on.
        subject: Whom to draw. By default, the first person.

    Raises:
        KeyError: If the result has no estimate for that subject.
    """
    subject = subject or next(iter(result.estimates))
    recording, estimate = result.recordings[subject], result.estimates[subject]
    nights, table = estimate.nights, estimate.table
    centre = mean_hour(day_and_hour(recording, nights.edges.mean(axis=1))[1])
    size = float(np.clip(320 / (np.ptp(nights.edges) / 24), 1.5, 5))

    def placed(times: Floats) -> tuple[Floats, Floats]:
        days, hours = day_and_hour(recording, times)
        about = centre + wrapped(hours - centre)
        return about, days + np.round((hours - about) / 24)

    def hours_of(column: str) -> Floats:
        def seconds(texts: pl.Series) -> Floats:
            return np.array([np.nan if text is None else _seconds(text) for text in texts])

        return estimate.hours + (seconds(table[column]) - seconds(table["time"])) / 3600

    reach = 6.0
    for spans, colour, label in (
        (nights.edges, "#BBBBBB", "Night"),
        (nights.naps, "#E3E3E3", "Nap"),
    ):
        if len(spans):
            (x, y), lengths = placed(spans.mean(axis=1)), spans[:, 1] - spans[:, 0]
            ax.barh(y, lengths, 0.8, x - lengths / 2, color=colour, label=label)
            reach = max(reach, np.max(np.abs(x - centre) + lengths / 2) + 0.5)
    marks = (
        ("fixed_predicted", "|", ORANGE, "Foreseen, fixed period", 1.6),
        ("predicted", "o", BLUE, "Foreseen, learned", 0.9),
        ("cbt_min", "v", GREEN, "Temperature minimum", 1.0),
    )
    for column, marker, colour, label, scale in marks:
        x, y = placed(hours_of(column))
        ax.plot(
            x,
            y,
            marker,
            color=colour,
            markersize=scale * size,
            markeredgewidth=size / 3,
            label=label,
        )
        reach = max(reach, np.nanmax(np.abs(x - centre)) + 0.5)
    reach = min(reach, 12)
    ax.set(xlim=(centre - reach, centre + reach), xlabel="Local time")
    ax.margins(y=0.01)
    ax.invert_yaxis()
    clock_axis(ax.xaxis, 2 if reach < 9 else 3)
    date_axis(ax.yaxis, recording)
    ax.legend(**LEGEND_ABOVE, markerscale=5 / size)


def _seconds(text: str) -> float:
    time = datetime.fromisoformat(text)
    return (time - datetime(1970, 1, 1, tzinfo=time.tzinfo and UTC)).total_seconds()


def plot_chronotype(result: PeriodResult | CohortResult, ax: Axes) -> None:
    """Draw each person's period, in hours, against the local time of their mid-sleep.

    Args:
        result: From `estimate_period`.
        ax: The axes to draw on.
    """
    people = result.subjects.filter(status="ok")
    middles = people["mid_sleep_h"].to_numpy()
    x = mean_hour(middles) + wrapped(middles - mean_hour(middles))
    doubted = (people["flags"] != "").to_numpy()
    ax.vlines(
        x, people["lower_h"], people["upper_h"], color=GREY, linewidth=1, label="95% interval"
    )
    for shown, colour, marker, label in (
        (~doubted, BLUE, "o", "One person"),
        (doubted, VERMILION, "x", "One with a warning"),
    ):
        if shown.any():
            ax.plot(x[shown], people["tau_h"].to_numpy()[shown], marker, color=colour, label=label)
    ax.set(xlabel="Chronotype: mid-sleep, local time", ylabel="Intrinsic period (h)")
    ax.set_xlim(np.floor(x.min() - 0.1), np.ceil(x.max() + 0.1))
    clock_axis(ax.xaxis, 1 if np.ptp(x) < 9 else 3)
    ax.legend(**LEGEND_ABOVE)
