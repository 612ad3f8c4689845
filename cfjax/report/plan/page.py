"""The report of a plan, for a participant to read on a phone."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cfjax.circadian.plan.estimate import PlanResult
from cfjax.circadian.plan.tables import ACTIONS, CAUTION
from cfjax.report.axes import LEGEND_ABOVE, clock_axis, date_axis, day_and_hour
from cfjax.report.page import Page, render
from cfjax.report.style import BLUE, GREEN, GREY, SLEEP, embedded

_LOOKS = {
    "sleep": (SLEEP, 0.85),
    "work": ("#C9C9C9", 0.85),
    "travel": ("#CC79A7", 0.85),
    "light": ("#F0C83C", 0.5),
    "dark": ("#4A4458", 0.5),
}
_WORDS = {"sleep": "Sleep", "work": "Work", "travel": "Travel"} | ACTIONS


def plot_plan(result: PlanResult, ax: Axes) -> None:
    """Draw a row for each day ahead, with its schedule, any advice, and the clock.

    Args:
        result: From `plan`.
        ax: The axes to draw on.
    """
    recording, handles = result.phases[0].recording, {}
    for spell in (*result.spells, *(result.found.spells if result.found else ())):
        colour, height = _LOOKS[spell.kind]
        # In short pieces, since a spell may cross midnight or a change of clocks.
        edges = np.linspace(spell.start, max(spell.end, spell.start + 0.25), 49)
        days, hours = day_and_hour(recording, (edges[1:] + edges[:-1]) / 2)
        width = edges[1] - edges[0]
        for part in np.split(
            np.arange(48), np.flatnonzero(np.abs(np.diff(hours) - width) > 0.1) + 1
        ):
            ax.barh(
                days[part[0]], width * len(part), height, hours[part[0]] - width / 2, color=colour
            )
        handles[spell.kind] = Patch(color=colour, label=_WORDS[spell.kind])
    labels = ("Body's night, lowest point", BLUE), ("The same, with the advice", GREEN)
    for phase, (label, colour), shift in zip(result.phases, labels, (-0.13, 0.13), strict=False):
        own = phase.reported.final.at(np.flatnonzero(phase.reported.forecast))
        days, hours = day_and_hour(recording, own.time)
        for turn in -1, 0, 1:
            lower, upper = (hours + end - own.time + 24 * turn for end in (own.lower, own.upper))
            ax.hlines(days - turn + shift, lower, upper, color=colour, linewidth=1, alpha=0.7)
        (handles[label],) = ax.plot(
            hours, days + shift, "o", color=colour, mec="white", label=label
        )
    first = day_and_hour(recording, np.array([recording.minutes / 60]))[0][0]
    ax.set(xlim=(0, 24), ylim=(first + len(result.table) - 0.5, first - 0.5), xlabel="Local time")
    ax.grid(axis="x", color=GREY, alpha=0.2)
    ax.legend(handles=list(handles.values()), **LEGEND_ABOVE | {"ncols": 2})
    clock_axis(ax.xaxis, 6)
    date_axis(ax.yaxis, recording)


def plan_report(result: PlanResult) -> Page:
    """The report of a plan.

    Args:
        result: From `plan`.

    Returns:
        A self-contained HTML page.
    """
    phase = result.phases[0]
    recording, lines = phase.recording, []
    night = iter(result.shifts["hours_in_night"])
    for spell in (*result.spells, *(result.found.spells if result.found else ())):
        start, end = recording.clock.local(recording.instants(np.array(spell[:2])))
        words = _WORDS[spell.kind] + " (a guess)" * (spell.kind == "sleep" and not spell.place)
        words += f", to {spell.zone}" if spell.zone else ""
        words += (
            f", about {next(night):.0f} h of it in the body's night" if spell.kind == "work" else ""
        )
        lines.append(
            (spell.start, start, f"{start:%H:%M}" + f" to {end:%H:%M}" * (end != start), words)
        )
    days = defaultdict(list)
    for _, start, span, words in sorted(lines, key=lambda line: line[0]):
        days[f"{start:%A} {start.day} {start:%B}"].append((span, words))
    height = 2.2 + 0.3 * len(result.table)
    return render(
        "plan.html",
        read=recording.describe(),
        caution=CAUTION,
        verdict=result.verdict,
        warnings=result.warnings,
        figure=embedded(lambda ax: plot_plan(result, ax), height, width=5.2, top=0.95),
        days=days,
        advised=result.advised is not None,
        sampling=result.sampling.to_dicts(),
        notes=[*phase.notes, *recording.notes],
        settings=phase.describe()["settings"],
    )
