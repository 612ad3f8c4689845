"""The report of scored time courses."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import polars as pl
from matplotlib.axes import Axes

from cfjax.expression.condition import FLAGS, REGIMES
from cfjax.expression.response import spell_change, spell_fold
from cfjax.expression.result import ExpressionResult
from cfjax.report.expression import plots
from cfjax.report.page import Page, count_flags, render
from cfjax.report.style import embedded

_LISTED, _DRAWN, _MOST_CONDITIONS = 10, 3, 6
_PANELS, _IN_A_ROW = 6, 3


def expression_report(result: ExpressionResult, series: Sequence[str] = ()) -> Page:
    """Write the report of a table of time courses.

    Args:
        result: From `score_expression`.
        series: The names or gene symbols of the series to draw in detail. By default, those that
            change most.

    Returns:
        A self-contained HTML page.

    Raises:
        InputError: If the table has no such series.
    """
    summary = result.summary()
    shown = [name for name in result.conditions if summary[name]["scored"]][:_MOST_CONDITIONS]
    leaders = result.table.drop_nulls("score").sort("response_rank", "response_p_value")["series"]
    chosen = [series] if isinstance(series, str) else series
    drawn = [result.courses.series[result.row(name)] for name in chosen]
    drawn = list(dict.fromkeys(drawn)) or leaders.unique(maintain_order=True)[:_DRAWN].to_list()
    regimes = Counter(result.table.select("condition", "regime").iter_rows())
    return render(
        "expression.html",
        read=result.courses.describe(),
        settings={name: value for name, value in result.settings.items() if value is not None},
        warnings=result.warnings,
        notes=result.notes,
        summary=summary,
        reference=result.conditions[0],
        conditions={name: _condition(result, name) for name in shown},
        series=[_series(result, name, bool(chosen) or name == drawn[0]) for name in drawn],
        changes=embedded(partial(plots.plot_change_points, result), 3.0),
        regimes=[(r, text, [regimes[c, r] for c in shown]) for r, text in REGIMES.items()],
        flags=count_flags(result.table["flags"], FLAGS),
        label=result.label,
        samples=_samples(result),
        design=_design(result),
        change=partial(spell_change, unit=result.courses.time_unit),
        fold=spell_fold,
    )


def _split_axes(whole: Axes, rows: int, columns: int, wspace: float) -> list[Axes]:
    space = whole.get_subplotspec()
    assert space is not None
    parts = space.subgridspec(rows, columns, wspace=wspace, hspace=0.45).subplots(squeeze=False)
    whole.remove()
    return list(parts.flat)


def _side_by_side(
    left: Callable[[Axes], None], right: Callable[[Axes], None], height: float
) -> str:
    """Two plots side by side, each with scales of its own."""

    def draw(whole: Axes) -> None:
        halves = _split_axes(whole, 1, 2, wspace=0.26)
        left(halves[0])
        right(halves[1])

    return embedded(draw, height)


def _gallery(result: ExpressionResult, names: list[str]) -> str:
    """Small plots of the series that top a list, in every condition."""
    rows = -(-len(names) // _IN_A_ROW)

    def draw(whole: Axes) -> None:
        axes = _split_axes(whole, rows, _IN_A_ROW, wspace=0.3)
        for ax in axes[len(names) :]:
            ax.remove()
        for place, (ax, name) in enumerate(zip(axes, names, strict=False)):
            plots.plot_response(result, ax, name, legend=place == 0)
            ax.set(ylabel="" if place % _IN_A_ROW else ax.get_ylabel())
            ax.set(xlabel="" if place < len(names) - _IN_A_ROW else ax.get_xlabel())

    return embedded(draw, 0.7 + 2.0 * rows)


def _design(result: ExpressionResult) -> dict[str, object]:
    """The count of samples for each condition and time."""
    counts = Counter((sample.condition, sample.time) for sample in result.courses.samples)
    times = sorted({time for _, time in counts})
    rows = {name: [counts[name, time] for time in times] for name in result.courses.designs}
    return {"times": times, "rows": rows}


def _condition(result: ExpressionResult, condition: str) -> dict[str, object]:
    pairs = result.comparison.filter(condition=condition)
    changed = result.scores(condition).filter(pl.col("change_points") != "")
    leaders = result.responses(condition).head(_LISTED)
    return {
        "leaders": leaders.to_dicts(),
        "gallery": len(leaders) and _gallery(result, leaders["series"][:_PANELS].to_list()),
        "top": result.scores(condition).head(_LISTED).to_dicts(),
        "changes": changed.sort("change_p_value", -pl.col("change_size")).head(5).to_dicts(),
        "figure": _side_by_side(
            partial(plots.plot_score_against_variance, result, condition=condition),
            partial(plots.plot_regimes, result, condition=condition),
            height=3.8,
        ),
        "comparison": len(pairs)
        and {
            "figure": embedded(partial(plots.plot_comparison, result, condition=condition), 4.2),
            "top": pairs.head(_LISTED).to_dicts(),
            "count": len(pairs),
            "mean": pairs["difference"].mean(),
            "higher": (pairs["difference"] > 0).mean(),
        },
    }


def _series(result: ExpressionResult, name: str, with_workings: bool) -> dict[str, object]:
    rows = result.table.filter(series=name)
    best = rows.drop_nulls("score").sort("score")["condition"].last()
    figures = {}
    if best is not None:
        figures["path"] = _side_by_side(
            partial(plots.plot_path, result, series=name),
            partial(plots.plot_process_uncertainty, result, series=name),
            height=3.1,
        )
    if best is not None and with_workings:
        figures["workings"] = _side_by_side(
            partial(plots.plot_weights, result, series=name, condition=str(best)),
            partial(plots.plot_convergence, result, series=name, condition=str(best)),
            height=2.8,
        )
    return {"name": name, "rows": rows.to_dicts(), "best": best, "figures": figures}


def _samples(result: ExpressionResult) -> list[tuple[str, float, list[str]]]:
    """The named samples of each condition and time, so that a misreading is easy to see."""
    samples = result.courses.samples
    return [
        (condition, time, names)
        for condition, design in result.courses.designs.items()
        for time, columns in zip(*design, strict=True)
        if any(names := [samples[column].name for column in columns if column >= 0])
    ]
