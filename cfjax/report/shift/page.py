"""The report of a phase shift."""

from matplotlib.axes import Axes

from cfjax.circadian.shift.estimate import ShiftResult
from cfjax.circadian.shift.table import FLAGS
from cfjax.circadian.signals.grid import clock_label
from cfjax.report.page import Page, count_flags, render
from cfjax.report.shift.plots import plot_rhythm, plot_shift
from cfjax.report.style import embedded

_MOST_LEGIBLE_DAYS = 28  # beyond this, the days of one figure run together


def shift_report(result: ShiftResult) -> Page:
    """Write the report of a phase shift.

    Args:
        result: From `estimate_shift`.

    Returns:
        A self-contained HTML page.
    """
    figures = {
        "shift": embedded(lambda ax: plot_shift(result, ax), 3.6),
        "rhythm": embedded(lambda ax: plot_rhythm(result, ax), 3.2),
    }
    if len(result.table) > _MOST_LEGIBLE_DAYS:
        figures["close"] = embedded(lambda ax: _plot_week(result, ax), 3.2)
    return render(
        "shift.html",
        **result.describe(),
        figures=figures,
        rows=result.table.to_dicts(),
        flags=count_flags(result.table["flags"], FLAGS),
        clock=clock_label,
    )


def _plot_week(result: ShiftResult, ax: Axes) -> None:
    """The rhythm in the week that ends with the reported day, or in the first week."""
    plot_rhythm(result, ax)
    first = max(result.days[1] - 6, 1)
    ax.set_xlim(first, first + 7)
