from . import models, report
from .circadian.phase import PhaseResult, estimate_phase
from .circadian.scenarios import SimulatedPerson, simulate_person
from .circadian.tuning import TuneResult, tune
from .cohort.run import CohortResult, estimate_cohort
from .core.constraints import CovarianceFactor, Interval, Positive, PositiveDefinite, Real
from .core.data import Data, Signal
from .core.gaussian import Gaussian
from .core.integration import Integrator
from .core.model import AbstractDynamics, AbstractObservation, AbstractTransition, Model, wrap
from .core.results import RESULTS
from .core.solvers import ExponentialRK
from .errors import InputError
from .filters.base import AbstractFilter, FilterState
from .filters.conditioning import UpdateInfo
from .filters.cubature import CubatureFilter
from .filters.diagnostics import coverage, nees, nis
from .filters.drivers import Forecast, Solution, filter, forecast, smooth, step
from .filters.kalman import KalmanFilter
from .filters.level_set import LevelSetFilter
from .filters.simulation import Simulation, simulate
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
    "AbstractObservation",
    "AbstractTransition",
    "CohortFit",
    "CohortResult",
    "CovarianceFactor",
    "CubatureFilter",
    "Data",
    "ExponentialRK",
    "FilterState",
    "Fit",
    "Forecast",
    "Gaussian",
    "InputError",
    "Integrator",
    "Interval",
    "KalmanFilter",
    "LevelSetFilter",
    "Model",
    "Objective",
    "PhaseResult",
    "Positive",
    "PositiveDefinite",
    "Real",
    "Recording",
    "Signal",
    "SimulatedPerson",
    "Simulation",
    "Solution",
    "TuneResult",
    "UpdateInfo",
    "coverage",
    "ensemble_sampler",
    "estimate_cohort",
    "estimate_phase",
    "filter",
    "fit",
    "fit_cohort",
    "forecast",
    "models",
    "nees",
    "nis",
    "read",
    "read_people",
    "report",
    "simulate",
    "simulate_person",
    "smooth",
    "stack_series",
    "step",
    "tune",
    "wrap",
]
