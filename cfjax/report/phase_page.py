"""The report of one person's phase."""

import dataclasses

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase.result import PhaseResult
from cfjax.circadian.phase.table import FLAGS
from cfjax.circadian.signals.grid import clock_label
from cfjax.circadian.simulation.scores import score
from cfjax.io import Recording
from cfjax.report.page import count_flags, render
from cfjax.report.phase_plots import (
    plot_actogram,
    plot_heart_rate_posterior,
    plot_methods,
)
from cfjax.report.style import embedded, height_for


def phase_report(result: PhaseResult, truth: Floats | None = None) -> str:
    """The report of one person's phase.

    Args:
        result: From `estimate_phase`.
        truth: True minima, in hours since the record's start, to draw and to score against.

    Returns:
        A self-contained HTML page.
    """
    table, pulse = result.table, result.outcome.heart_rate
    height = height_for(len(table))
    figures = {
        "actogram": embedded(lambda ax: plot_actogram(result, ax, truth), height),
        "methods": embedded(lambda axes: plot_methods(result, axes, truth), height, panels=3),
    }
    if np.isfinite(pulse.minimum).any():
        figures["posterior"] = embedded(lambda ax: plot_heart_rate_posterior(result, ax), height)
    sampled = np.isfinite(pulse.r_hat)
    hour = result.mean_phase_h
    onset_lead = float(np.nanmean(result.reported.final.time - result.reported.onset))
    return render(
        "phase.html",
        read=result.recording.describe(),
        settings=dataclasses.asdict(result.settings),
        warnings=result.warnings,
        notes=result.outcome.notes,
        verdict=result.outcome.verdict,
        contributions=result.outcome.contributions,
        before_sleep=_onset_to_sleep(result),
        personal=result.personal,
        figures=figures,
        summary=result.summary,
        minimum=None if np.isnan(hour) else clock_label(hour),
        onset=None if np.isnan(hour) else clock_label(hour - onset_lead),
        sd=table["sd_h"].median(),
        rows=table.to_dicts(),
        flags=count_flags(table["flags"], FLAGS),
        sampler=(pulse.r_hat[sampled].max(), pulse.effective_samples[sampled].min())
        if sampled.any()
        else None,
        scores={} if truth is None else score(result, truth),
        clock=clock_label,
    )


def _onset_to_sleep(result: PhaseResult) -> float | None:
    """The median of the hours from each melatonin onset to the start of that cycle's main sleep."""
    starts, ends = _sleeps(result.recording)
    hours = []
    for onset in result.reported.onset[~result.reported.forecast]:
        near = np.flatnonzero((starts >= onset - 6) & (starts < onset + 18))
        if len(near):
            hours.append(starts[near[np.argmax((ends - starts)[near])]] - onset)
    return float(np.median(hours)) if hours else None


def _sleeps(recording: Recording) -> tuple[Floats, Floats]:
    """The starts and ends of sleeps of 3 h or more, which waking for an hour does not part."""
    asleep = np.flatnonzero(recording.signals.get("asleep", np.zeros(0)) > 0.5) / 60
    starts, ends = (
        asleep[np.diff(asleep, prepend=-np.inf) > 1],
        asleep[np.diff(asleep, append=np.inf) > 1],
    )
    whole = (ends - starts >= 3) & (starts > 0)
    return starts[whole], ends[whole]
