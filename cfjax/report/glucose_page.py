"""The report of one person's glucose forecasts."""

import dataclasses

from cfjax.glucose.forecasting import GlucoseResult
from cfjax.glucose.remarks import RESEARCH_ONLY
from cfjax.glucose.tables import FLAGS
from cfjax.report.glucose_plots import plot_glucose, plot_glucose_errors, plot_glucose_parameters
from cfjax.report.page import count_flags, render
from cfjax.report.style import embedded

_MEANINGS = {
    "ultradian": {
        "c1": "Scales the glucose level that calls forth insulin (mg/l). Higher is less insulin.",
        "c3": "Resistance to the uptake of glucose that insulin drives (mg/l).",
        "k": "How fast meals are absorbed (per minute).",
        "e": "Exchange of insulin between plasma and tissue (l/min).",
        "vi": "The volume that insulin has in tissue (l).",
        "ti": "The life of insulin in tissue (min).",
    },
    "meal": {
        "kp1": "The liver's output of glucose before any suppression (mg/kg/min).",
        "vmx": "The tissues' sensitivity to insulin (mg/kg/min per pmol/l).",
        "kabs": "How fast the gut absorbs glucose (per minute).",
    },
}


def glucose_report(result: GlucoseResult) -> str:
    """A self-contained HTML page."""
    settings, record = result.settings, result.record
    hours = 48 if settings.horizon else 7 * 24
    figures = {"all": embedded(lambda ax: plot_glucose(result, ax), 3.6)}
    if record.times[-1] > 1.5 * 60 * hours:
        figures["recent"] = embedded(lambda ax: plot_glucose(result, ax, hours), 3.6)
    if result.nominal:
        figures["parameters"] = embedded(lambda ax: plot_glucose_parameters(result, ax), 3.2)
    scores = result.scores.to_dicts()
    if scores:
        height = 1.3 + 0.25 * len(scores)
        figures["errors"] = embedded(lambda ax: plot_glucose_errors(result, ax), height)
    shown = dataclasses.asdict(settings) | {"learn": " ".join(settings.learn) or None}
    return render(
        "glucose.html",
        notice=RESEARCH_ONLY,
        read=record.describe(),
        settings={name: value for name, value in shown.items() if value is not None},
        notes=result.notes,
        warnings=result.warnings,
        scores=scores,
        figures=figures,
        recent_days=hours // 24,
        nominal=result.nominal,
        last=result.parameters.row(-1, named=True),
        meanings=_MEANINGS[settings.model.partition("-")[0]],
        flags=count_flags(result.table["flags"], FLAGS),
    )
