from .period_page import period_report
from .period_plots import plot_chronotype, plot_period, plot_sleep
from .phase_page import phase_report
from .phase_plots import plot_actogram, plot_heart_rate_posterior, plot_methods
from .shift_page import shift_report
from .shift_plots import plot_rhythm, plot_shift

__all__ = [
    "period_report",
    "phase_report",
    "plot_actogram",
    "plot_chronotype",
    "plot_heart_rate_posterior",
    "plot_methods",
    "plot_period",
    "plot_rhythm",
    "plot_shift",
    "plot_sleep",
    "shift_report",
]
