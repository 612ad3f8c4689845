"""The figures of scored time courses. None shows the path's variance, which is no error bar."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullLocator,
    StrMethodFormatter,
)

from cfjax.arrays import Floats
from cfjax.expression.condition import REGIMES
from cfjax.expression.result import ExpressionResult
from cfjax.expression.statistics import mean_of, percentiles
from cfjax.report.axes import LEGEND_ABOVE
from cfjax.report.style import BLUE, GREEN, INK, ORANGE, VERMILION

_GREY, _SKY = "#8A8A8A", "#56B4E9"
_CONDITION_COLOURS = BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", _SKY, INK
_REGIME_COLOURS = dict(zip(REGIMES, (BLUE, VERMILION, _GREY, ORANGE), strict=True))
_MOST_POINTS = 100_000


def plot_response(result: ExpressionResult, ax: Axes, series: str, legend: bool = True) -> None:
    """One series' replicates and their means, in every condition.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        series: The name or the gene symbol of the series.
        legend: Whether to name the conditions in a legend.

    Raises:
        InputError: If there is no such series.
    """
    row, lowest, highest = result.row(series), np.inf, -np.inf
    for index, condition in enumerate(result.conditions):
        values, times = _draw_replicates(result, ax, row, condition, _colour(index))
        ax.plot(times, mean_of(values), color=_colour(index), label=condition[:20])
        lowest, highest = np.nanmin(values, initial=lowest), np.nanmax(values, initial=highest)
    if lowest > 0 and highest > 20 * lowest:
        ax.set_yscale("log")
        _plain_ticks(ax.yaxis)
    ax.yaxis.set_major_formatter(FuncFormatter(_tick_label))
    ax.set_title(result.label(series)[:32], fontsize=10)
    ax.set_ylabel("Level")
    _time_axis(result, ax, crowding=0.12)
    if legend and len(result.conditions) > 1:
        ax.legend(fontsize=8, handlelength=1.2)


def _tick_label(level: float, _: int | None) -> str:
    return f"{level / 1000:g}k" if 1e4 <= abs(level) < 1e7 else f"{level:.4g}"


def _draw_replicates(
    result: ExpressionResult, ax: Axes, row: int, condition: str, colour: str
) -> tuple[Floats, Floats]:
    values, times = (
        result.courses.replicates(condition, [row])[0],
        result.courses.designs[condition].times,
    )
    each = np.repeat(times, values.shape[1])
    ax.plot(each, values.ravel(), "o", color=colour, markersize=3.5, alpha=0.55, mew=0)
    return values, times


def plot_path(result: ExpressionResult, ax: Axes, series: str) -> None:
    """One series' replicates and filtered path, in every condition.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        series: The name or the gene symbol of the series.

    Raises:
        InputError: If there is no such series.
    """
    for condition, colour, path in _paths(result, series):
        _draw_replicates(result, ax, result.row(series), condition, colour)
        ax.plot(path["time"], path["path"], color=colour, label=_name(result, condition, "Path"))
    ax.plot([], [], "o", color=_GREY, markersize=3.5, mew=0, label="Replicates")
    ax.set_ylabel("Level (linear scale)")
    _time_axis(result, ax)
    _legend(ax)


def plot_process_uncertainty(result: ExpressionResult, ax: Axes, series: str) -> None:
    """Where the model fails one series, beside the replicates' variance, with change points.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        series: The name or the gene symbol of the series.

    Raises:
        InputError: If there is no such series.
    """
    for _, colour, path in _paths(result, series):
        ax.plot(path["time"], path["process_uncertainty"], color=colour)
        ax.plot(path["time"], path["data_variance"], ":", color=colour, linewidth=1)
        changes = path.filter("change_point")
        ax.plot(changes["time"], changes["process_uncertainty"], "v", color=colour)
    ax.plot([], [], color=_GREY, label="Process uncertainty")
    ax.plot([], [], ":", color=_GREY, label="Data")
    ax.plot([], [], "v", color=_GREY, label="Change point")
    ax.set(yscale="log", ylabel="Variance (level squared)")
    _plain_ticks(ax.yaxis)
    _time_axis(result, ax)
    _legend(ax)


def plot_weights(
    result: ExpressionResult, ax: Axes, series: str, condition: str | None = None
) -> None:
    """The weights of the data, the model and the previous path. Earlier passes are faint.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        series: The name or the gene symbol of the series.
        condition: The condition. By default, the reference.

    Raises:
        InputError: If there is no such series or condition.
    """
    solution = result.solution(series, condition)
    history, seen = solution.history, np.asarray(solution.observed)
    assert history is not None
    times = solution.times[seen]
    for weights, colour, label in (
        (history.data_weight, BLUE, "Data"),
        (history.model_weight, ORANGE, "Model"),
        (history.path_weight, _GREY, "Previous path"),
    ):
        ax.plot(times, weights[:10, seen].T, color=colour, linewidth=0.7, alpha=0.35)
        ax.plot(times, weights[-1, seen], "o-", color=colour, markersize=3, label=label)
    ax.set(ylim=(-0.03, 1.03), ylabel="Weight (last pass in bold)")
    _time_axis(result, ax)
    _legend(ax)


def plot_convergence(
    result: ExpressionResult, ax: Axes, series: str, condition: str | None = None
) -> None:
    """How far each pass moves the path and the process uncertainty.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        series: The name or the gene symbol of the series.
        condition: The condition. By default, the reference.

    Raises:
        InputError: If there is no such series or condition.
    """
    solution = result.solution(series, condition)
    history, seen = solution.history, np.asarray(solution.observed)
    assert history is not None
    variance = np.asarray(solution.data_variance)[seen]
    path = np.vstack([solution.data_mean, history.path])[:, seen] / np.sqrt(variance.mean())
    logs = np.log(np.vstack([solution.data_variance, history.process_uncertainty])[:, seen])
    passes = np.arange(1, len(path))
    for values, colour, label in (
        (path, BLUE, "Path, in noise sds"),
        (logs, ORANGE, "Log of process uncertainty"),
    ):
        change = np.sqrt(np.mean(np.diff(values, axis=0) ** 2, axis=1))
        ax.plot(passes, np.maximum(change, 1e-12), "o-", color=colour, markersize=3, label=label)
    ax.set(yscale="log", xlabel="Pass", ylabel="RMS change")
    _plain_ticks(ax.yaxis)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(ax)


def plot_score_against_variance(
    result: ExpressionResult, ax: Axes, condition: str | None = None
) -> None:
    """Scores by the percentile of variance over time, with those of shuffled series.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        condition: The condition. By default, the reference.

    Raises:
        InputError: If there is no such condition.
    """
    scores, null = result.scores(condition), result.shuffled[condition or result.conditions[0]]
    x, y = scores["variance_percentile"].to_numpy(), scores["score"].to_numpy()
    _scatter(ax, x, y, _SKY, "Series")
    if len(scores) >= 200:
        centres, (_, median, _) = _by_percentile(x, y, min(20, len(scores) // 40))
        ax.plot(centres, median, color=INK, linewidth=2, label="Median")
    bins = int(np.clip(len(scores) // 40, 1, 20))
    centres, (low, median, high) = _by_percentile(percentiles(null.variance), null.score, bins)
    ax.plot(centres, median, color=VERMILION, linewidth=2, label="Null")
    ax.plot(centres, low, "--", color=VERMILION, linewidth=1, label="5 and 95%")
    ax.plot(centres, high, "--", color=VERMILION, linewidth=1)
    ax.set(xlim=(0, 100), xlabel="Percentile of variance over time", ylabel="Score")
    _legend(ax)


def plot_regimes(result: ExpressionResult, ax: Axes, condition: str | None = None) -> None:
    """Each series by the quality of its data and of the model.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        condition: The condition. By default, the reference.

    Raises:
        InputError: If there is no such condition.
    """
    scores = result.scores(condition)
    for regime, colour in _REGIME_COLOURS.items():
        own = scores.filter(regime=regime)
        x, y = own["noise_share"].to_numpy(), own["score"].to_numpy()
        _scatter(ax, x, y, colour, regime.replace("_", " ").capitalize(), len(scores))
    ax.set(xscale="log", xlabel="Replicate variance over total variance", ylabel="Score")
    _plain_ticks(ax.xaxis)
    _legend(ax)


def plot_change_points(result: ExpressionResult, ax: Axes) -> None:
    """The share of series with a change point at each interior time.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
    """
    counts = result.paths.group_by("condition", "time").agg(pl.col("change_point").sum())
    for index, condition in enumerate(result.conditions):
        own = counts.filter(condition=condition).sort("time")[1:-1]
        share = 100 * own["change_point"] / max(len(result.scores(condition)), 1)
        label = _name(result, condition, "With a change point")
        ax.plot(own["time"], share, "o-", color=_colour(index), label=label)
    ax.set(ylim=(0, None), ylabel="Share of series (%)")
    _time_axis(result, ax)
    _legend(ax)


def plot_comparison(result: ExpressionResult, ax: Axes, condition: str | None = None) -> None:
    """Each series' score in a condition, by default the second, against the reference's.

    Args:
        result: From `score_expression`.
        ax: The axes to draw on.
        condition: The condition. By default, the second.

    Raises:
        ValueError: If there is only one condition.
    """
    if len(result.conditions) < 2:
        raise ValueError("There is only one condition, so there is nothing to compare.")
    reference, condition = result.conditions[0], condition or result.conditions[1]
    pairs = result.comparison.filter(condition=condition)
    here, there = pl.col("q_value") <= 0.05, pl.col("reference_q_value") <= 0.05
    for which, colour, label in (
        (~here & ~there, _GREY, "Neither"),
        (there & ~here, BLUE, f"q ≤ 0.05 in {reference} only"),
        (here & ~there, VERMILION, f"In {condition} only"),
        (here & there, GREEN, "In both"),
    ):
        own = pairs.filter(which)
        _scatter(ax, own["reference_score"].to_numpy(), own["score"].to_numpy(), colour, label)
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
    ax.set(xlabel=f"Score in {reference}", ylabel=f"Score in {condition}")
    _legend(ax)


def _paths(result: ExpressionResult, series: str) -> list[tuple[str, str, pl.DataFrame]]:
    own = result.paths.filter(series=result.courses.series[result.row(series)])
    return [(c, _colour(i), own.filter(condition=c)) for i, c in enumerate(result.conditions)]


def _colour(index: int) -> str:
    return _CONDITION_COLOURS[index % len(_CONDITION_COLOURS)]


def _name(result: ExpressionResult, condition: str, alone: str) -> str:
    return condition[:20] if len(result.conditions) > 1 else alone


def _time_axis(result: ExpressionResult, ax: Axes, crowding: float = 0.07) -> None:
    unit, times = result.courses.time_unit, sorted({s.time for s in result.courses.samples})
    ax.set_xlabel(f"Time ({unit})" if unit else "Time")
    if len(times) <= 9 and np.diff(times).min() > crowding * np.ptp(times):
        ax.set_xticks(times, [f"{time:g}" for time in times])


def _plain_ticks(axis: Axis) -> None:
    """The report turns mathematical text off, which a log axis would use."""
    axis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
    low, high = axis.get_view_interval()
    axis.set_minor_locator(NullLocator())
    if high < 30 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _legend(ax: Axes) -> None:
    """Above the axis, in one row or two, unless it would run into the next axis."""
    labels = ax.get_legend_handles_labels()[1]
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    fits = sum(0.068 * len(label) + 0.3 for label in labels) < inches + 0.5
    tight = {"handletextpad": 0.3, "columnspacing": 0.7, "handlelength": 1.2, "ncols": len(labels)}
    if not fits:
        tight |= {"ncols": -(-len(labels) // 2), "fontsize": 8, "labelspacing": 0.2}
    legend = (
        ax.legend(**LEGEND_ABOVE | tight) if fits or len(labels) <= 6 else ax.legend(fontsize=7)
    )
    for handle in legend.legend_handles:
        if isinstance(handle, Line2D) and handle.get_linestyle() == "None":
            handle.set(alpha=1, markersize=5)


def _scatter(ax: Axes, x: Floats, y: Floats, colour: str, label: str, crowd: int = 0) -> None:
    crowd = crowd or len(x)
    size, alpha = (5, 0.8) if crowd < 300 else (3, 0.5) if crowd < 3000 else (2, 0.3)
    every = crowd // _MOST_POINTS + 1
    style = {"color": colour, "markersize": size, "alpha": alpha, "mew": 0}
    ax.plot(x[::every], y[::every], "o", label=label, **style)


def _by_percentile(x: Floats, y: Floats, bins: int) -> tuple[Floats, Floats]:
    """The 5%, 50% and 95% points of `y` in bins of equal count, and the bins' centres."""
    known = np.isfinite(x + y)
    if not known.any():
        return np.empty(0), np.empty((3, 0))
    groups = np.array_split(y[known][np.argsort(x[known])], min(bins, known.sum()))
    points = np.array([np.quantile(group, [0.05, 0.5, 0.95]) for group in groups]).T
    if len(groups) == 1:
        return np.array([0.0, 100.0]), np.repeat(points, 2, axis=1)
    return 100 * (np.arange(len(groups)) + 0.5) / len(groups), points
