"""The figures of a phase estimate. `truth` is true minima, in hours since the record's start."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cfjax.arrays import Floats
from cfjax.circadian.phase.result import PhaseResult
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.circadian.signals.light import guessed_lux
from cfjax.circadian.signals.phases import Phases
from cfjax.report.actogram import draw_actogram
from cfjax.report.axes import LEGEND_ABOVE, clock_axis, date_axis, day_and_hour
from cfjax.report.melatonin import draw_profile
from cfjax.report.style import BLUE, GREEN, INK, MISSING, ORANGE, VERMILION


def plot_actogram(result: PhaseResult, ax: Axes, truth: Floats | None = None) -> None:
    """Draw the record, two days to a row, with light, melatonin onsets and temperature minima.

    Args:
        result: From `estimate_phase`.
        ax: The axes to draw on.
        truth: True minima to mark, in hours since the record's start. Shape `(cycles,)`.
    """
    recording, reported = result.recording, result.reported
    habits, light = behaviour(recording, result.settings.place), None
    if np.isfinite(habits.lux).any():
        light = "Light", habits.lux
    elif np.isfinite(habits.movement).any():
        light = "Light, from movement", guessed_lux(recording, habits)
    onsets = np.where(reported.final.unknown, np.nan, reported.onset)
    draw_actogram(ax, recording, reported.final, truth, result.labels, onsets, light)


def plot_melatonin(result: PhaseResult, ax: Axes, night: int = 0) -> None:
    """Draw a melatonin profile, with its threshold, and its onset or the bound on it.

    Args:
        result: From `estimate_phase`, with `melatonin`.
        ax: The axes to draw on.
        night: Which profile, counted from 0.

    Raises:
        IndexError: If there is no such profile.
    """
    draw_profile(ax, [label for label in result.labels if label.profile][night])


def plot_methods(result: PhaseResult, axes: Sequence[Axes], truth: Floats | None = None) -> None:
    """Draw the combined estimate, the model alone and heart rate alone, side by side.

    Args:
        result: From `estimate_phase`.
        axes: Three axes to draw on, which should share their vertical axis.
        truth: True minima to mark, in hours since the record's start. Shape `(cycles,)`.

    Raises:
        ValueError: If there are not three axes.
    """
    recording, cycles = result.recording, result.outcome.cycles
    panels = [
        (_sources(result), cycles.combined, BLUE),
        ("Light alone", cycles.model, GREEN),
        ("Heart rate alone (+1 h)", result.reported.heart_rate, ORANGE),
    ]
    centre = _centre(result)

    def placed(times: Floats) -> tuple[Floats, Floats]:
        days, hours = day_and_hour(recording, times)
        about = centre + wrapped(hours - centre)
        return about, days + (hours - about) / 24

    for ax, (title, phases, colour) in zip(axes, panels, strict=True):
        ax.set_title(title, fontsize=10, color=INK)
        if phases is None or np.isnan(phases.time).all():
            ax.text(0.5, 0.5, "Not available", ha="center", transform=ax.transAxes, color="#666666")
        else:
            _draw_intervals(ax, *placed(phases.time), phases, colour)
        if truth is not None:
            ax.plot(*placed(truth), "x", color=VERMILION, markersize=4, label="Truth")
        ax.grid(axis="x", color="#E4E4E4")
        ax.set_axisbelow(True)
    x, y = placed(cycles.combined.time)
    drawn = [placed(phases.time)[0] for _, phases, _ in panels if phases is not None]
    furthest = np.nanmax(np.abs(np.concatenate(drawn) - centre))
    reach = float(np.clip(max(np.max(np.abs(x - centre)) + 4, furthest + 0.5), 6, 12))
    for ax in axes:
        ax.set(xlim=(centre - reach, centre + reach), ylim=(y.max() + 1, y.min() - 1))
        clock_axis(ax.xaxis, 4 if reach < 8 else 6)
    axes[1].set_xlabel("Temperature minimum and its 95% interval, local time")
    date_axis(axes[0].yaxis, recording)
    if truth is not None:
        axes[0].legend(loc="lower right", fontsize=9, handletextpad=0)


def _centre(result: PhaseResult) -> float:
    return mean_hour(day_and_hour(result.recording, result.outcome.cycles.combined.time)[1])


def _sources(result: PhaseResult) -> str:
    """What the combined estimate rests on."""
    outcome = result.outcome
    used = {
        "light": outcome.cycles.model,
        "heart rate": outcome.used.any(),
        "laboratory": result.labels,
    }
    names = [name for name, present in used.items() if present]
    if len(outcome.contributions) > len(names):
        return "All the evidence"
    if len(names) < 2:
        return f"The estimate, from {''.join(names)}"
    return f"{', '.join(names[:-1])} and {names[-1]}".capitalize()


def plot_heart_rate_posterior(result: PhaseResult, ax: Axes) -> None:
    """Draw each day's posterior of the heart-rate minimum, and what the estimate implies.

    Args:
        result: From `estimate_phase`, on a record with heart rate.
        ax: The axes to draw on.
    """
    recording, pulse, centre = result.recording, result.outcome.heart_rate, _centre(result) - 1
    days, hours = day_and_hour(recording, pulse.centre)
    cells = pulse.probabilities.shape[1]
    # The cells count from the record's start; each row turns to its own day's clock.
    turns = np.round((centre - 12 - hours + pulse.centre) * cells / 24).astype(int)
    picks = (np.arange(cells) + turns[:, None]) % cells
    density = np.take_along_axis(pulse.probabilities, picks, axis=1) * cells / 24
    density[np.isnan(pulse.minimum)] = np.nan
    first = days[0] + np.round((hours[0] - centre) / 24)
    left = centre - 12 - 12 / cells
    ax.imshow(
        density,
        cmap=matplotlib.colormaps["Blues"].with_extremes(bad=MISSING),
        vmin=0,
        vmax=0.6,
        extent=(left, left + 24, first + len(density) - 0.5, first - 0.5),
        aspect="auto",
        interpolation="nearest",
    )
    days, hours = day_and_hour(recording, result.outcome.cycles.combined.time - 1)
    about = centre + wrapped(hours - centre)
    ax.plot(
        about, days + (hours - about) / 24, ".", color=VERMILION, ms=4, label="Estimate less 1 h"
    )
    patches = [
        Patch(color="#2171B5", label="Probability (darkest: 0.6 per hour)"),
        Patch(color=MISSING, label="No data"),
    ]
    ax.legend(handles=ax.get_legend_handles_labels()[0] + patches, **LEGEND_ABOVE)
    ax.set(xlim=(left, left + 24), ylim=(first + len(density) - 0.5, first - 0.5))
    ax.set_xlabel("Heart-rate minimum, local time")
    clock_axis(ax.xaxis, 3)
    date_axis(ax.yaxis, recording)


def _draw_intervals(ax: Axes, x: Floats, y: Floats, phases: Phases, colour: str) -> None:
    size = float(np.clip(220 / len(x), 1, 4))
    lower, upper = x + phases.lower - phases.time, x + phases.upper - phases.time
    for turn in (-24, 0, 24):
        ax.hlines(y, lower + turn, upper + turn, color=colour, linewidth=size / 2, alpha=0.45)
    ax.plot(x, y, "o", color=colour, markersize=size)
