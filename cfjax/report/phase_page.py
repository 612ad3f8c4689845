"""The report of one person's phase."""

import dataclasses

import numpy as np

from cfjax.circadian.signals.grid import Floats, clock_label
from cfjax.circadian.phase.estimate import PhaseResult
from cfjax.circadian.simulation.scores import score
from cfjax.circadian.phase.table import FLAGS
from cfjax.report.page import count_flags, render
from cfjax.report.phase_plots import (
    plot_actogram,
    plot_heart_rate_posterior,
    plot_methods,
)
from cfjax.report.style import embedded, height_for


def phase_report(result: PhaseResult, truth: Floats | None = None) -> str:
    """A self-contained HTML page. `truth` is true minima, in hours since the record's start."""
    table, pulse = result.table, result.heart_rate
    height = height_for(len(table))
    figures = {
        "actogram": embedded(lambda ax: plot_actogram(result, ax, truth), height),
        "methods": embedded(lambda axes: plot_methods(result, axes, truth), height, panels=3),
    }
    if np.isfinite(pulse.minimum).any():
        figures["posterior"] = embedded(lambda ax: plot_heart_rate_posterior(result, ax), height)
    sampled = np.isfinite(pulse.r_hat)
    hour = result.mean_phase_h
    return render(
        "phase.html",
        read=result.recording.describe(),
        settings=dataclasses.asdict(result.settings),
        notes=result.notes,
        personal=result.personal,
        figures=figures,
        minimum=clock_label(hour),
        onset=clock_label(hour - float(result.parameters.dlmo_offset)),
        sd=table["sd_h"].median(),
        rows=table.to_dicts(),
        flags=count_flags(table["flags"], FLAGS),
        sampler=(pulse.r_hat[sampled].max(), pulse.effective_samples[sampled].min())
        if sampled.any()
        else None,
        scores={} if truth is None else score(result, truth),
        clock=clock_label,
    )
