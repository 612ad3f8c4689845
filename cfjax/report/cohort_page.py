"""The report of a cohort."""

import dataclasses
import functools

import polars as pl

from cfjax.circadian.phase.accounts import ACCOUNTS
from cfjax.circadian.phase.table import FLAGS
from cfjax.circadian.signals.grid import clock_label, mean_hour
from cfjax.cohort.result import CohortResult
from cfjax.report.cohort_plots import (
    plot_cohort_coverage,
    plot_cohort_phases,
    plot_cohort_uncertainty,
)
from cfjax.report.page import count_flags, render
from cfjax.report.style import embedded

_PLOTS = {
    "phases": plot_cohort_phases,
    "sd": plot_cohort_uncertainty,
    "coverage": plot_cohort_coverage,
}


def cohort_report(result: CohortResult) -> str:
    """Write the report of a cohort.

    Args:
        result: From `estimate_cohort`.

    Returns:
        A self-contained HTML page.
    """
    done, figures, headline = result.subjects.filter(status="ok"), {}, None
    if len(done):
        figures = {n: embedded(functools.partial(plot, result), 3.2) for n, plot in _PLOTS.items()}
        if len(hours := done["mean_phase_h"].drop_nulls().to_numpy()):
            headline = clock_label(mean_hour(hours)), done["median_sd_h"].median()
    return render(
        "cohort.html",
        done=len(done),
        with_heart_rate=len(done.filter(pl.col("heart_rate_cycles") > 0)),
        failed=result.failed,
        failures=result.subjects.filter(status="failed").head(100).to_dicts(),
        warned=result.subjects["warnings"].count(),
        headline=headline,
        timeless=done["mean_phase_h"].null_count(),
        accounts=count_flags(done["account"].drop_nulls(), ACCOUNTS),
        figures=figures,
        flags=count_flags(done["flags"].drop_nulls(), FLAGS),
        settings=dataclasses.asdict(result.settings),
    )
