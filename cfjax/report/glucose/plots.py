"""The figures of a glucose forecast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cfjax.arrays import Floats
from cfjax.glucose.forecasting import GlucoseResult
from cfjax.glucose.portrait import MEAL_GRAMS, clock_minutes
from cfjax.glucose.scores import LAST, LINEAR, MEAN, MODEL, RANGE
from cfjax.glucose.tables import Z95
from cfjax.io.glucose import GlucoseRecord
from cfjax.io.recording.clock import Instants
from cfjax.report.axes import LEGEND_ABOVE
from cfjax.report.style import BLUE, GREEN, INK, ORANGE, VERMILION

_COLOURS = BLUE, ORANGE, GREEN, VERMILION, INK
_GREY = "#777777"


def plot_glucose(result: GlucoseResult, ax: Axes, hours: float | None = None) -> None:
    """Draw readings, meals, forecasts with 95% intervals, and the outlook, in the file's unit.

    Dense readings are shown with the forecasts made a horizon earlier.

    Args:
        result: From `forecast_glucose`.
        ax: The axes to draw on.
        hours: How many of the last hours to show. By default, all.
    """
    record, table, horizon = result.record, result.table, result.settings.horizon
    end, unit = record.times[-1], record.mg_per_unit
    shown = record.times >= (0 if hours is None else end - 60 * hours)
    times, glucose = record.times[shown], record.glucose[shown] / unit
    names = ("ahead", "ahead_sd") if horizon else ("forecast", "sd")
    mean, sd = (table[name].to_numpy()[shown] / unit for name in names)
    when = _dates(record, times)
    if horizon:
        mean = np.where(np.diff(times, prepend=0) > 3 * record.spacing, np.nan, mean)
        _curve(ax, when, mean + np.outer([0, -Z95, Z95], sd), f"Forecast {horizon:g} min ahead")
    else:
        label = "Forecast of each reading"
        ax.errorbar(when, mean, Z95 * sd, fmt="_", color=BLUE, elinewidth=1, alpha=0.7, label=label)
    ax.plot(when, glucose, ".", color=INK, ms=2 if len(when) > 200 else 5, label="Reading")

    ahead = np.array([stamp[:19] for stamp in result.outlook["time"]], "datetime64[s]")
    outlook = result.outlook["forecast", "lower", "upper"].to_numpy().T / unit
    _curve(ax, ahead, outlook, "Outlook", VERMILION)

    # The first forecasts are vague, and would set the scale.
    reach = Z95 * np.nanmedian(np.r_[sd, result.outlook["sd"][0] / unit]) + 10 / unit
    low = max(min(glucose.min() - reach, (RANGE[0] - 10) / unit), 0)
    floor, high = low, max(glucose.max() + reach, (RANGE[1] + 10) / unit)
    if (eaten := record.meal_times >= times[0]).any():
        floor, tallest = low - 0.16 * (high - low), record.meal_grams[eaten].max()
        tops = floor + (low - floor) * record.meal_grams[eaten] / tallest
        meals = _dates(record, record.meal_times[eaten])
        ax.vlines(meals, floor, tops, color=ORANGE, lw=2, label=f"Meal (tallest: {tallest:.0f} g)")
    ax.set_ylim(floor, high)
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_xlim(when[0], ahead[-1])
    _glucose_axis(ax, record)
    _date_axis(ax)
    ax.legend(**LEGEND_ABOVE)


def plot_glucose_response(result: GlucoseResult, ax: Axes) -> None:
    """Draw the person's mean response to 50 g of carbohydrate, with its 95% interval.

    Args:
        result: From `forecast_glucose`.
        ax: The axes to draw on.

    Raises:
        ValueError: If the record has no meals.
    """
    record, response = result.record, result.portrait.response
    if response.is_empty():
        raise ValueError("The record has no meals, so there is no response to draw.")
    curves = response["rise", "lower", "upper"].to_numpy().T / record.mg_per_unit
    _curve(ax, response["minutes"].to_numpy() / 60, curves, f"Mean response to {MEAL_GRAMS} g")
    ax.axhline(0, color=_GREY, lw=0.8, ls=":")
    ax.set(xlim=(0, 6), xlabel="Hours after the meal", ylabel=f"Rise in glucose ({record.unit})")
    ax.legend(**LEGEND_ABOVE)


def plot_glucose_profile(result: GlucoseResult, ax: Axes) -> None:
    """Draw the person's mean day with its 95% interval, over their readings by time of day.

    Args:
        result: From `forecast_glucose`.
        ax: The axes to draw on.
    """
    record, profile, unit = result.record, result.portrait.profile, result.record.mg_per_unit
    every = len(record.times) // 5000 + 1
    hours, glucose = clock_minutes(record, record.times)[::every] / 60, record.glucose[::every]
    size, alpha = (2.5, 0.3) if len(hours) > 500 else (6, 0.8)
    ax.plot(hours, glucose / unit, ".", color=_GREY, ms=size, mew=0, alpha=alpha)
    ax.plot([], [], ".", color=_GREY, label="Reading")
    curves = profile["glucose", "lower", "upper", "without_meals"].to_numpy() / unit
    day, curves = np.r_[profile["hour"], 24], np.r_[curves, curves[:1]].T
    _curve(ax, day, curves[:3], "Mean day", width=2)
    if len(record.meal_times):
        ax.plot(day, curves[3], "--", color=VERMILION, lw=1.4, label="Without meals")
    ax.set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    ax.set(xlim=(0, 24), xlabel="Time of day")
    _glucose_axis(ax, record)
    ax.legend(**LEGEND_ABOVE)


def plot_glucose_parameters(result: GlucoseResult, ax: Axes) -> None:
    """Draw what had been learned after each reading, with 95% intervals.

    A physiological model's parameters are drawn as multiples of the model's own values.

    Args:
        result: From `forecast_glucose`.
        ax: The axes to draw on.
    """
    if result.settings.model == "personal":
        return _plot_traits(result, ax)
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


def _plot_traits(result: GlucoseResult, ax: Axes) -> None:
    record, table = result.record, result.parameters
    names = {"level": "Level", "response_50g": "Rise after 50 g", "rhythm": "Daily amplitude"}
    when, tops = _dates(record, record.times), []
    for (name, label), colour in zip(names.items(), _COLOURS, strict=False):
        if table[name].count():
            curves = table[name, f"{name}_lower", f"{name}_upper"].to_numpy().T / record.mg_per_unit
            _curve(ax, when, curves, label, colour)
            tops.append(curves[2, -1])
    ax.set(xlim=(when[0], when[-1]), ylim=(0, 1.3 * max(tops)), ylabel=record.unit)
    _date_axis(ax)
    ax.legend(**LEGEND_ABOVE)


def plot_glucose_errors(result: GlucoseResult, ax: Axes) -> None:
    """Draw the RMSE of the filter and of each baseline on the second half, in the file's unit.

    Args:
        result: From `forecast_glucose`.
        ax: The axes to draw on.
    """
    scores, record = result.scores.to_dicts(), result.record
    horizons = list(dict.fromkeys(row["horizon"] for row in scores))
    colours = {MODEL: BLUE, LAST: ORANGE, MEAN: _GREY, LINEAR: GREEN}
    for offset, (method, colour) in enumerate(colours.items()):
        if rows := [row for row in scores if row["method"] == method]:
            places = [horizons.index(row["horizon"]) + 0.21 * (offset - 1.5) for row in rows]
            errors = [row["rmse"] / record.mg_per_unit for row in rows]
            bars = ax.barh(places, errors, 0.19, color=colour, label=method.capitalize())
            ax.bar_label(
                bars, [record.spelled(row["rmse"], 1).split()[0] for row in rows], padding=3
            )
    ax.set_yticks(range(len(horizons)), [horizon.replace(" r", "\nr") for horizon in horizons])
    ax.invert_yaxis()
    ax.set_xlabel(f"RMSE ({record.unit})")
    ax.legend(**LEGEND_ABOVE)


def _curve(
    ax: Axes,
    x: Floats | Instants,
    curves: Floats,
    label: str,
    colour: str = BLUE,
    width: float = 1.2,
) -> None:
    mean, lower, upper = curves
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, lw=0, zorder=2)
    ax.plot(x, mean, color=colour, lw=width, label=label)


def _dates(record: GlucoseRecord, minutes: Floats) -> Instants:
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
    low, high = (level / record.mg_per_unit for level in RANGE)
    ax.axhspan(low, high, color=GREEN, alpha=0.1, lw=0, zorder=0, label=record.spelled_span(*RANGE))
    ax.set_ylabel(f"Glucose ({record.unit})")
