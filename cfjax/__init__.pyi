from . import io, models, report
from .circadian.period import PeriodResult, estimate_period
from .circadian.phase import PhaseResult, estimate_phase
from .circadian.scenarios import SimulatedPerson, simulate_person
from .circadian.shift import ShiftResult, estimate_shift
from .circadian.tuning import TuneResult, tune
from .cohort.run import CohortResult, estimate_cohort
from .core.constraints import CovarianceFactor, Interval, Positive, PositiveDefinite, Real
from .core.data import Data, Signal
from .core.gaussian import Gaussian
from .core.integration import Integrator
from .core.learned import Learned
from .core.model import AbstractDynamics, AbstractObservation, AbstractTransition, Model, wrap
from .core.results import RESULTS
from .core.riccati import solve_riccati
from .core.solvers import ExponentialRK
from .errors import InputError
from .expression.scoring import ExpressionResult, score_expression
from .filters.base import AbstractFilter, FilterState
from .filters.conditioning import UpdateInfo
from .filters.cubature import CubatureFilter
from .filters.diagnostics import coverage, nees, nis
from .filters.drivers import Forecast, Solution, filter, forecast, smooth, step
from .filters.dual import DualFilter
from .filters.iterated import iterated_smooth
from .filters.joint import JointFilter
from .filters.kalman import KalmanFilter
from .filters.level_set import LevelSetFilter
from .filters.particle import ParticleFilter
from .filters.pathspace import AbstractLocalModel, PathspaceFilter, PathspaceSolution, Window
from .filters.simulation import Simulation, simulate
from .filters.steady_state import SteadyStateFilter
from .filters.unscented import UnscentedFilter
from .glucose.forecasting import GlucoseResult, forecast_glucose
from .glucose.simulation import simulate_glucose
from .io import Recording, read, read_people
from .learning.batches import stack_series
from .learning.ensemble import ensemble_sampler
from .learning.fitting import Fit, fit
from .learning.objective import Objective
from .learning.population import CohortFit, fit_cohort

__all__ = [
    "RESULTS",
    "AbstractDynamics",
    "AbstractFilter",
    "AbstractLocalModel",
    "AbstractObservation",
    "AbstractTransition",
    "CohortFit",
    "CohortResult",
    "CovarianceFactor",
    "CubatureFilter",
    "Data",
    "DualFilter",
    "ExponentialRK",
    "ExpressionResult",
    "FilterState",
    "Fit",
    "Forecast",
    "Gaussian",
    "GlucoseResult",
    "InputError",
    "Integrator",
    "Interval",
    "JointFilter",
    "KalmanFilter",
    "Learned",
    "LevelSetFilter",
    "Model",
    "Objective",
    "ParticleFilter",
    "PathspaceFilter",
    "PathspaceSolution",
    "PeriodResult",
    "PhaseResult",
    "Positive",
    "PositiveDefinite",
    "Real",
    "Recording",
    "ShiftResult",
    "Signal",
    "SimulatedPerson",
    "Simulation",
    "Solution",
    "SteadyStateFilter",
    "TuneResult",
    "UnscentedFilter",
    "UpdateInfo",
    "Window",
    "coverage",
    "ensemble_sampler",
    "estimate_cohort",
    "estimate_period",
    "estimate_phase",
    "estimate_shift",
    "filter",
    "fit",
    "fit_cohort",
    "forecast",
    "forecast_glucose",
    "io",
    "iterated_smooth",
    "models",
    "nees",
    "nis",
    "read",
    "read_people",
    "report",
    "score_expression",
    "simulate",
    "simulate_glucose",
    "simulate_person",
    "smooth",
    "solve_riccati",
    "stack_series",
    "step",
    "tune",
    "wrap",
]

__version__: str
