from . import models, report
from .circadian.phase import PhaseResult, estimate_phase
from .circadian.scenarios import SimulatedPerson, simulate_person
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
from .filters.drivers import Forecast, Solution, filter, forecast, smooth, step
from .filters.kalman import KalmanFilter
from .filters.level_set import LevelSetFilter
from .filters.simulation import Simulation, simulate
from .io import Recording, read, read_people
from .learning.ensemble import ensemble_sampler

__all__ = [
    "RESULTS",
    "AbstractDynamics",
    "AbstractFilter",
    "AbstractObservation",
    "AbstractTransition",
    "CubatureFilter",
    "Data",
    "ExponentialRK",
    "FilterState",
    "Forecast",
    "Gaussian",
    "InputError",
    "Integrator",
    "KalmanFilter",
    "LevelSetFilter",
    "Model",
    "PhaseResult",
    "Recording",
    "Signal",
    "SimulatedPerson",
    "Simulation",
    "Solution",
    "UpdateInfo",
    "ensemble_sampler",
    "estimate_phase",
    "filter",
    "forecast",
    "models",
    "read",
    "read_people",
    "report",
    "simulate",
    "simulate_person",
    "smooth",
    "step",
    "wrap",
]
