"""The report of a simulation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cfjax.report.actogram import draw_actogram
from cfjax.report.page import Page, render
from cfjax.report.style import embedded, height_for

if TYPE_CHECKING:
    from cfjax.circadian.simulation.person import SimulatedPerson


def simulation_report(first: "SimulatedPerson", settings: Mapping[str, Any]) -> Page:
    height = height_for(settings["days"])
    figure = embedded(lambda ax: draw_actogram(ax, first.recording, None, first.minima), height)
    return render("simulation.html", actogram=figure, name=first.recording.name, **settings)
