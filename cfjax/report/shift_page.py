"""The report of a phase shift."""

from cfjax.circadian.shift.estimate import ShiftResult
from cfjax.circadian.shift.table import FLAGS
from cfjax.circadian.signals.grid import clock_label
from cfjax.report.page import count_flags, render
from cfjax.report.shift_plots import plot_rhythm, plot_shift
from cfjax.report.style import embedded


def shift_report(result: ShiftResult) -> str:
    """Write the report of a phase shift.

    Args:
        result: From `estimate_shift`.

    Returns:
        A self-contained HTML page.
    """
    return render(
        "shift.html",
        **result.describe(),
        figures={
            "shift": embedded(lambda ax: plot_shift(result, ax), 3.6),
            "rhythm": embedded(lambda ax: plot_rhythm(result, ax), 3.2),
        },
        rows=result.table.to_dicts(),
        flags=count_flags(result.table["flags"], FLAGS),
        clock=clock_label,
    )
