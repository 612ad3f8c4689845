"""The report of one person's phase."""

import dataclasses
from typing import Any

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.measures.tables import MEASURES
from cfjax.circadian.phase.result import PhaseResult
from cfjax.circadian.phase.table import FLAGS
from cfjax.circadian.signals.grid import clock_label
from cfjax.circadian.simulation.scores import score
from cfjax.report.melatonin import profile_pictures
from cfjax.report.numbers import spelled
from cfjax.report.page import Page, count_flags, render
from cfjax.report.phase.plots import (
    plot_actogram,
    plot_heart_rate_posterior,
    plot_methods,
)
from cfjax.report.phase.story import story, usual_times
from cfjax.report.style import embedded, height_for


def phase_report(result: PhaseResult, truth: Floats | None = None) -> Page:
    """The report of one person's phase.

    Args:
        result: From `estimate_phase`.
        truth: True minima, in hours since the record's start, to draw and to score against.

    Returns:
        A self-contained HTML page.
    """
    table, pulse = result.table, result.outcome.heart_rate
    height = height_for(len(table))
    figures: dict[str, Any] = {
        "actogram": embedded(lambda ax: plot_actogram(result, ax, truth), height + 0.6, top=0.65),
        "methods": embedded(lambda axes: plot_methods(result, axes, truth), height, panels=3),
    }
    if np.isfinite(pulse.minimum).any():
        figures["posterior"] = embedded(lambda ax: plot_heart_rate_posterior(result, ax), height)
    sampled = np.isfinite(pulse.r_hat)
    if profiles := profile_pictures(result.labels):
        figures["melatonin"] = profiles
    found = result.findings
    return render(
        "phase.html",
        read=result.recording.describe(),
        settings=dataclasses.asdict(result.settings),
        warnings=result.warnings,
        notes=result.outcome.notes,
        verdict=result.outcome.verdict,
        contributions=result.outcome.contributions,
        story=story(result),
        found=found,
        validity=result.validity,
        measures=[
            (own.label, spelled(found[name], own.in_unit(found["movement"])))
            for name, own in MEASURES.items()
            if found[name] is not None
        ],
        profiles=[label for label in result.labels if label.profile],
        personal=result.personal,
        figures=figures,
        summary=result.summary,
        usual=usual_times(result),
        sd=table["sd_h"].median(),
        rows=table.to_dicts(),
        flags=count_flags(table["flags"], FLAGS),
        sampler=(pulse.r_hat[sampled].max(), pulse.effective_samples[sampled].min())
        if sampled.any()
        else None,
        scores={} if truth is None else score(result, truth),
        clock=clock_label,
    )
