"""The report of the intrinsic period."""

from cfjax.circadian.period.estimate import PeriodResult
from cfjax.circadian.period.table import FLAGS
from cfjax.circadian.signals.grid import clock_label
from cfjax.report.page import Page, count_flags, render
from cfjax.report.period.plots import plot_chronotype, plot_period, plot_sleep
from cfjax.report.style import embedded, height_for

_MOST_DRAWN = 12


def period_report(result: PeriodResult) -> Page:
    """Write the report of the intrinsic period. The first twelve people are drawn one by one.

    Args:
        result: From `estimate_period`.

    Returns:
        A self-contained HTML page.
    """

    def figures(subject: str) -> dict[str, str]:
        height = height_for(result.recordings[subject].minutes // 1440)
        return {
            "period": embedded(lambda ax: plot_period(result, ax, subject), 3.2),
            "sleep": embedded(lambda ax: plot_sleep(result, ax, subject), height),
        }

    several, described = len(result.estimates) > 1, result.describe()
    return render(
        "period.html",
        **described | {"read": next(iter(described["read"].values()))},
        people=result.subjects.filter(status="ok").to_dicts(),
        figures={subject: figures(subject) for subject in list(result.estimates)[:_MOST_DRAWN]},
        chronotype=several and embedded(lambda ax: plot_chronotype(result, ax), 4),
        flags=count_flags(result.table["flags"], FLAGS),
        events=len(result.table),
        clock=clock_label,
    )
