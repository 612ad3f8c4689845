"""The report of many people, for any application."""

import base64
import hashlib
from functools import partial
from typing import Any

import polars as pl

from cfjax.circadian.phase.accounts import ACCOUNTS
from cfjax.circadian.phase.table import FLAGS
from cfjax.cohort.result import CohortResult
from cfjax.cohort.statistics import comparable, mean_in
from cfjax.report.cohort import plots
from cfjax.report.cohort.methods import methods
from cfjax.report.cohort.people import SORTING, people_table
from cfjax.report.melatonin import profile_pictures
from cfjax.report.numbers import amount, number
from cfjax.report.page import Page, count_flags, render
from cfjax.report.style import embedded

_TITLES = {
    "phase": "Circadian phase of a cohort",
    "plan": "The days ahead, for a cohort",
    "shift": "Phase shifts of a cohort",
    "period": "Intrinsic periods of a cohort",
    "glucose": "Glucose forecasts of a cohort",
}
_PLOTS = {
    "phases": plots.plot_cohort_phases,
    "sd": plots.plot_cohort_uncertainty,
    "coverage": plots.plot_cohort_coverage,
}
_USED = {
    "with heart rate": "heart_rate_days_used",
    "with a measured phase": "labels_used",
    "with core temperature": "capsule_days_used",
}
_MOST_PROFILES, _MOST_FAILURES = 60, 100


def cohort_report(result: CohortResult) -> Page:
    """Write the report of many people.

    Args:
        result: From `estimate_cohort`.

    Returns:
        A self-contained HTML page.
    """
    name, done = result.application.name, result.subjects.filter(status="ok")
    figures: dict[str, Any] = {"melatonin": profile_pictures(result.profiles[:_MOST_PROFILES])}
    if name == "phase" and len(done):
        figures |= {n: embedded(partial(plot, result), 3.2) for n, plot in _PLOTS.items()}
    if name == "period" and len(done):
        from cfjax.report.period.plots import plot_chronotype  # slow to import

        figures["chronotype"] = embedded(partial(plot_chronotype, result), 4)
    if result.groups is not None and len(result.groups):
        height = 1.5 + 0.5 * result.groups["group"].n_unique()
        figures["groups"] = embedded(partial(plots.plot_cohort_groups, result), height, left=1.6)
    described = result.application.describe()
    return render(
        "cohort.html",
        title=_TITLES[name],
        name=name,
        notices=[*filter(None, [described.get("notice")]), *result.notices],
        tables=result.written,
        flow=_flow(result, done),
        warned=result.subjects["warnings"].count(),
        means=_means(result),
        groups=_groups(result),
        figures=figures,
        undrawn=len(result.profiles[_MOST_PROFILES:]),
        people=people_table(result),
        methods=methods(result),
        phase=_of_phase(result, done) if name == "phase" else None,
        doubted=done["flags"].str.contains("cannot_tell").sum() if name == "period" else 0,
        failures=result.subjects.filter(status="failed").head(_MOST_FAILURES).to_dicts(),
        settings=described["settings"] | described.get("validity", {}),
        script=SORTING,
        script_digest=base64.b64encode(hashlib.sha256(SORTING.encode()).digest()).decode(),
    )


def _flow(result: CohortResult, done: pl.DataFrame) -> dict[str, Any]:
    reasons = done.get_column("invalid_reason", default=pl.Series([], dtype=pl.String)).drop_nulls()
    return {
        "files": result.inputs["files"],
        "found": len(result.subjects),
        "failed": result.failed,
        "done": len(done),
        "reasons": reasons.value_counts().sort("count", reasons.name, descending=True).rows(),
        "analysed": len(result.analysed),
    }


def _of_phase(result: CohortResult, done: pl.DataFrame) -> dict[str, Any]:
    analysed = result.analysed
    return {
        "used": {words: int((analysed[column] > 0).sum()) for words, column in _USED.items()},
        "unused_heart_rate": len(
            analysed.filter(pl.col("signals").str.contains("heart_rate"), heart_rate_days_used=0)
        ),
        "labels": (analysed["labels_used"].sum(), result.inputs["labels"]),
        "sd": analysed["median_sd_h"].median(),
        "timeless": analysed["mean_phase_h"].null_count(),
        "accounts": count_flags(done["account"].drop_nulls(), ACCOUNTS),
        "flags": count_flags(done["flags"].drop_nulls(), FLAGS),
    }


def _means(result: CohortResult) -> list[dict[str, Any]]:
    rows, analysed = [], result.analysed
    for column, measure in comparable(analysed, result.application.measures).items():
        if (mean := mean_in(analysed, column, measure)).people:
            ends = (number(mean.value + side * mean.reach(), measure) for side in (-1, 1))
            rows.append(
                {
                    "column": column,
                    "label": measure.label,
                    "unit": measure.unit,
                    "people": mean.people,
                    "mean": number(mean.value, measure),
                    "sd": amount(mean.sd) + " h" * (measure.is_time and mean.people > 1),
                    "interval": _between(*ends),
                }
            )
    return rows


def _between(lower: str, upper: str) -> str:
    return f"{lower} to {upper}" if any(map(str.isdigit, lower)) else lower


def _groups(result: CohortResult) -> list[dict[str, Any]]:
    """A table for each group after the first, beside that one."""
    if result.groups is None or not len(result.groups):
        return []
    first, *others = result.groups.partition_by("group", maintain_order=True)
    tables, measures = [], comparable(result.analysed, result.application.measures)
    for group in others:
        rows = []
        for base, own in zip(first.to_dicts(), group.to_dicts(), strict=True):
            measure = measures[own["measure"]]
            ends = (amount(own[f"difference_{end}"], "+") for end in ("lower", "upper"))
            p = own["p_value"]
            cells = [
                *(
                    f"{number(r['mean'], measure)} ({amount(r['sd'])}), {r['people']}"
                    for r in (base, own)
                ),
                amount(own["difference"], "+"),
                _between(*ends),
                amount(p) if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}",
            ]
            rows.append((measure.label, "h" if measure.is_time else measure.unit, cells))
        tables.append({"names": (first["group"][0], group["group"][0]), "rows": rows})
    return tables
