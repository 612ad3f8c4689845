from .cohort_page import cohort_report
from .cohort_plots import plot_cohort_coverage, plot_cohort_phases, plot_cohort_uncertainty
from .expression_page import expression_report
from .expression_plots import (
    plot_change_points,
    plot_comparison,
    plot_convergence,
    plot_path,
    plot_process_uncertainty,
    plot_regimes,
    plot_response,
    plot_score_against_variance,
    plot_weights,
)
from .glucose_page import glucose_report
from .glucose_plots import (
    plot_glucose,
    plot_glucose_errors,
    plot_glucose_parameters,
    plot_glucose_profile,
    plot_glucose_response,
)
from .period_page import period_report
from .period_plots import plot_chronotype, plot_period, plot_sleep
from .phase_page import phase_report
from .phase_plots import plot_actogram, plot_heart_rate_posterior, plot_methods
from .plan_page import plan_report, plot_plan
from .shift_page import shift_report
from .shift_plots import plot_rhythm, plot_shift
from .tune_page import tune_report
from .tune_plots import plot_tune_loss, plot_tune_onsets, plot_tune_periods

__all__ = [
    "cohort_report",
    "expression_report",
    "glucose_report",
    "period_report",
    "phase_report",
    "plan_report",
    "plot_actogram",
    "plot_change_points",
    "plot_chronotype",
    "plot_cohort_coverage",
    "plot_cohort_phases",
    "plot_cohort_uncertainty",
    "plot_comparison",
    "plot_convergence",
    "plot_glucose",
    "plot_glucose_errors",
    "plot_glucose_parameters",
    "plot_glucose_profile",
    "plot_glucose_response",
    "plot_heart_rate_posterior",
    "plot_methods",
    "plot_path",
    "plot_period",
    "plot_plan",
    "plot_process_uncertainty",
    "plot_regimes",
    "plot_response",
    "plot_rhythm",
    "plot_score_against_variance",
    "plot_shift",
    "plot_sleep",
    "plot_tune_loss",
    "plot_tune_onsets",
    "plot_tune_periods",
    "plot_weights",
    "shift_report",
    "tune_report",
]
