"""The figures of a glucose forecast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cfjax.glucose.forecasting import GlucoseResult
from cfjax.glucose.tables import LAST, MEAN, MODEL, Z95
from cfjax.io.glucose import GlucoseRecord
from cfjax.io.glucose.readings import MG_PER_MMOL
from cfjax.io.track import Floats
from cfjax.report.axes import LEGEND_ABOVE
from cfjax.report.style import BLUE, GREEN, INK, ORANGE, VERMILION

_COLOURS = BLUE, ORANGE, GREEN, VERMILION, INK
_GREY = "#777777"


def plot_glucose(result: GlucoseResult, ax: Axes, hours: float | None = None) -> None:
    """Readings, meals, forecasts with 95% intervals, and the outlook; for the last `hours`, or all.

    Dense readings are shown with the forecasts made a horizon earlier.
    """
    record, table, horizon = result.record, result.table, result.settings.horizon
    end = record.times[-1]
    shown = record.times >= (0 if hours is None else end - 60 * hours)
    times, glucose = record.times[shown], record.glucose[shown]
    names = ("ahead", "ahead_sd") if horizon else ("forecast", "sd")
    mean, sd = (table[name].to_numpy()[shown] for name in names)
    when = _dates(record, times)
    if horizon:
        label = f"Forecast {horizon:g} min ahead"
        mean = np.where(np.diff(times, prepend=0) > 3 * record.spacing, np.nan, mean)
        ax.fill_between(when, mean - Z95 * sd, mean + Z95 * sd, color=BLUE, alpha=0.18, lw=0)
        ax.plot(when, mean, color=BLUE, lw=1.2, label=label)
    else:
        bars: dict[str, Any] = {"fmt": "_", "color": BLUE, "elinewidth": 1, "alpha": 0.7}
        ax.errorbar(when, mean, Z95 * sd, **bars, label="Forecast of each reading")
    ax.plot(when, glucose, ".", color=INK, ms=2 if len(when) > 200 else 5, label="Reading")

    ahead = np.array([stamp[:19] for stamp in result.outlook["time"]], "datetime64[s]")
    lower, middle, upper = (result.outlook[name] for name in ("lower", "forecast", "upper"))
    ax.fill_between(ahead, lower, upper, color=GREEN, alpha=0.18, lw=0)
    ax.plot(ahead, middle, color=GREEN, lw=1.2, label="Outlook")

    # The first forecasts are vague, and would set the scale.
    reach = Z95 * np.nanmedian(np.r_[sd, result.outlook["sd"][0]]) + 10
    low, high = max(glucose.min() - reach, 0), glucose.max() + reach
    floor, tallest = low - 0.16 * (high - low), record.meal_grams.max()
    eaten = record.meal_times >= times[0]
    tops = floor + (low - floor) * record.meal_grams[eaten] / tallest
    meals = _dates(record, record.meal_times[eaten])
    ax.vlines(meals, floor, tops, color=ORANGE, lw=2, label=f"Meal (tallest: {tallest:.0f} g)")
    ax.set_ylim(floor, high)
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_xlim(when[0], ahead[-1])
    _glucose_axis(ax, record)
    _date_axis(ax)
    ax.legend(**LEGEND_ABOVE)


def plot_glucose_parameters(result: GlucoseResult, ax: Axes) -> None:
    """Each tracked parameter over the model's own value, with its 95% interval."""
    when, table = _dates(result.record, result.record.times), result.parameters
    for index, (name, usual) in enumerate(result.nominal.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        lower, upper = (table[f"{name}_{side}"] / usual for side in ("lower", "upper"))
        ax.fill_between(when, lower.clip(0.01), upper, color=colour, alpha=0.18, lw=0)
        ax.plot(when, table[name] / usual, color=colour, label=name)
    ax.axhline(1, color=_GREY, lw=0.8, ls=":")
    ax.set_yscale("log")
    narrow = ax.get_ylim()[1] < 8 * ax.get_ylim()[0]
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if narrow else (1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_ylabel("Times the model's value")
    ax.set_xlim(when[0], when[-1])
    _date_axis(ax)
    if result.nominal:
        ax.legend(**LEGEND_ABOVE)


def plot_glucose_errors(result: GlucoseResult, ax: Axes) -> None:
    """The RMSE of the filter and of the two baselines, on the second half."""
    for offset, method, colour in (-1, MODEL, BLUE), (0, LAST, ORANGE), (1, MEAN, _GREY):
        rows = [row for row in result.scores.to_dicts() if row["method"] == method]
        places, errors = np.arange(len(rows)), [row["rmse"] for row in rows]
        bars = ax.barh(
            places + 0.27 * offset, errors, 0.25, color=colour, label=method.capitalize()
        )
        ax.bar_label(bars, fmt="%.1f", padding=3)
        ax.set_yticks(places, [row["horizon"].replace(" r", "\nr") for row in rows])
    ax.invert_yaxis()
    ax.set_xlabel("RMSE (mg/dl)")
    ax.legend(**LEGEND_ABOVE)


def _dates(record: GlucoseRecord, minutes: Floats) -> Any:
    return record.clock.wall(record.instants(minutes))


def _date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=4, maxticks=10)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    starts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, formats=formats, zero_formats=starts, show_offset=False)
    )


def _glucose_axis(ax: Axes, record: GlucoseRecord) -> None:
    if record.unit == "mmol/l":
        ax.yaxis.set_major_formatter(
            FuncFormatter(lambda level, _: f"{level:.0f}\n({level / MG_PER_MMOL:.1f})")
        )
    ax.set_ylabel("Glucose in mg/dl (mmol/l)" if record.unit == "mmol/l" else "Glucose (mg/dl)")
