from .cohort.page import cohort_report
from .cohort.plots import (
    plot_cohort_coverage,
    plot_cohort_groups,
    plot_cohort_phases,
    plot_cohort_uncertainty,
)
from .expression.page import expression_report
from .expression.plots import (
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
from .glucose.page import glucose_report
from .glucose.plots import (
    plot_glucose,
    plot_glucose_errors,
    plot_glucose_parameters,
    plot_glucose_profile,
    plot_glucose_response,
)
from .period.page import period_report
from .period.plots import plot_chronotype, plot_period, plot_sleep
from .phase.page import phase_report
from .phase.plots import plot_actogram, plot_heart_rate_posterior, plot_melatonin, plot_methods
from .plan.page import plan_report, plot_plan
from .shift.page import shift_report
from .shift.plots import plot_rhythm, plot_shift
from .tune.page import tune_report
from .tune.plots import plot_tune_loss, plot_tune_onsets, plot_tune_periods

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
    "plot_cohort_groups",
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
    "plot_melatonin",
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
