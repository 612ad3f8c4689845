"""The report of one person's glucose forecasts."""

import dataclasses
from functools import partial

from cfjax.glucose.forecasting import GlucoseResult
from cfjax.glucose.portrait import traits
from cfjax.glucose.remarks import RESEARCH_ONLY, TRY_PERSONAL
from cfjax.glucose.scores import RANGE
from cfjax.glucose.tables import FLAGS
from cfjax.report.glucose import plots
from cfjax.report.page import Page, count_flags, render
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


def glucose_report(result: GlucoseResult) -> Page:
    """Write the report of one person's forecasts, in the unit of their file.

    Args:
        result: From `forecast_glucose`.

    Returns:
        A self-contained HTML page.
    """
    settings, record = result.settings, result.record
    hours, personal = 48 if settings.horizon else 7 * 24, settings.model == "personal"
    figures = {
        "all": embedded(partial(plots.plot_glucose, result), 3.6),
        "profile": embedded(partial(plots.plot_glucose_profile, result), 3.6),
    }
    if len(record.meal_times):
        figures["response"] = embedded(partial(plots.plot_glucose_response, result), 2.9)
    if record.times[-1] > 1.5 * 60 * hours:
        figures["recent"] = embedded(partial(plots.plot_glucose, result, hours=hours), 3.6)
    if result.nominal or personal:
        figures["parameters"] = embedded(partial(plots.plot_glucose_parameters, result), 3.2)
    horizons = result.scores["horizon"].unique(maintain_order=True) if len(result.scores) else []
    scores = [result.scores.filter(horizon=horizon).to_dicts() for horizon in horizons]
    if scores:
        height = 1.3 + 0.25 * len(result.scores)
        figures["errors"] = embedded(partial(plots.plot_glucose_errors, result), height)
    shown = dataclasses.asdict(settings) | {"learn": " ".join(settings.learn) or None}
    last = result.parameters.row(-1, named=True)
    return render(
        "glucose.html",
        notice=RESEARCH_ONLY,
        advice=None if personal else TRY_PERSONAL,
        read=record.describe(),
        spelled=record.spelled,
        target=record.spelled_span(*RANGE),
        shares=result.time_in_range,
        settings={name: value for name, value in shown.items() if value is not None},
        notes=result.notes,
        warnings=result.warnings,
        scores=scores,
        figures=figures,
        recent_days=hours // 24,
        traits=traits(record, last) if personal else [],
        nominal=result.nominal,
        last=last,
        meanings=_MEANINGS.get(settings.model.partition("-")[0], {}),
        flags=count_flags(result.table["flags"], FLAGS),
    )
