"""The report of `tune`."""

from cfjax.circadian.phase.tuning import TuneResult
from cfjax.report.page import Page, render
from cfjax.report.style import embedded
from cfjax.report.tune.plots import plot_tune_loss, plot_tune_onsets, plot_tune_periods

_MEANINGS = {
    "clock_noise_sd": "Noise of the clock's states, per square root of an hour",
    "hr_noise_sd": "Error of a day's heart-rate phase beyond its posterior, in hours",
    "period": "Intrinsic period, in hours",
    "light_scale": "Multiple of the light that is inferred from movement",
    "light_exponent": "Bend of the map from steps to light; 1 is straight",
    "sensitivity": "Multiple of the measured light",
    "period_sd": "Spread of the period between people, in hours",
    "sensitivity_sd": "Spread of the log of light sensitivity between people",
}
_STATUSES = {
    "used": "used in the fit",
    "no_heart_rate": "with no usable heart rate",
    "unusable": "whose data could not be used",
    "failed": "for whom the filter failed",
}


def tune_report(result: TuneResult) -> Page:
    """Write the report of the tuned parameters.

    Args:
        result: From `tune`.

    Returns:
        A self-contained HTML page.
    """
    figures = {}
    if len(result.history):
        figures["history"] = embedded(lambda ax: plot_tune_loss(result, ax), 3)
    if "period" in result.subjects.columns:
        figures["periods"] = embedded(lambda ax: plot_tune_periods(result, ax), 3.4)
    if result.onsets is not None:
        figures["onsets"] = embedded(lambda ax: plot_tune_onsets(result, ax), 3.4)
    return render(
        "tune.html",
        params=result.params,
        meanings=_MEANINGS,
        statuses=_STATUSES,
        figures=figures,
        counts=dict(result.subjects["status"].value_counts(sort=True).iter_rows()),
        warnings=result.warnings,
    )
