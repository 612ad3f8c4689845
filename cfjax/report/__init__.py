"""Plots, and the HTML page that holds them. Each plot draws on the axis that it is given."""

from cfjax.report.phase_page import phase_report
from cfjax.report.phase_plots import plot_actogram, plot_heart_rate_posterior, plot_methods

__all__ = ["phase_report", "plot_actogram", "plot_heart_rate_posterior", "plot_methods"]
