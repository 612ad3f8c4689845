"""The figure of a melatonin profile."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cfjax.io.people.labels import Label
from cfjax.report.axes import clock_axis
from cfjax.report.style import GREEN, GREY, INK, Picture, embedded


def draw_profile(ax: Axes, label: Label) -> None:
    assert label.profile
    seconds, levels, threshold = label.profile
    midnight = seconds[0] // 86400 * 86400
    hours, onset = (np.array(seconds) - midnight) / 3600, (label.seconds - midnight) / 3600
    ax.axhline(threshold, color=GREY, linestyle="--", linewidth=1)
    ax.plot(hours, levels, "o-", color=INK, markersize=3, linewidth=1)
    ax.axvline(onset, color=GREEN, linewidth=1.5)
    ax.set(xlim=(hours[0] - 0.7, hours[-1] + 0.7), ylim=(0, 1.1 * max(*levels, 1.5 * threshold)))
    if label.span:
        ax.axvspan(onset, onset + label.span, color=GREEN, alpha=0.15, linewidth=0)
    time, side = datetime.fromtimestamp(round(label.seconds), UTC), label.side.replace("of", "at")
    who = f"{label.subject[:14]}: " * bool(label.subject)
    ax.set_title(f"{who}onset {side} {time:%H:%M}", fontsize=10, loc="left")
    ax.set(xlabel=f"From {datetime.fromtimestamp(seconds[0], UTC):%d %b %Y}", ylabel="pg/mL")
    clock_axis(ax.xaxis, int(np.ptp(hours) // 4) + 1)


def profile_pictures(labels: Sequence[Label]) -> dict[str, Picture]:
    pictures = {}
    for label in labels:
        if label.profile:
            start = datetime.fromtimestamp(label.profile.seconds[0], UTC)
            picture = embedded(partial(draw_profile, label=label), 2.4, 1, 3.4, 0.35, 0.65)
            pictures[f"{label.subject} {start:%Y-%m-%d %Hh}".strip()] = picture
    return pictures
