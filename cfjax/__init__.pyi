from . import io, models, report
from .circadian.period.estimate import PeriodResult
from .circadian.phase.estimate import estimate_phase, phase_problem
from .circadian.phase.evidence.base import AbstractEvidence, Readings
from .circadian.phase.problem import Account, PhaseProblem
from .circadian.phase.result import PhaseResult
from .circadian.phase.tuning import TuneResult, tune
from .circadian.plan.estimate import PlanResult, plan
from .circadian.shift.estimate import ShiftResult, estimate_shift
from .circadian.simulation.person import SimulatedPerson
from .circadian.simulation.scenarios import simulate_person
from .cohort.applications.period import estimate_period
from .cohort.result import CohortResult
from .cohort.run import estimate_cohort
from .core.constraints import (
    Autoregressive,
    CovarianceFactor,
    Interval,
    Positive,
    PositiveDefinite,
    Probabilities,
    Real,
)
from .core.data import Data, Jumps, Signal
from .core.gaussian import Gaussian
from .core.learned import Learned
from .core.mixture import Mixture
from .core.model import AbstractDynamics, AbstractObservation, AbstractTransition, Model, wrap
from .core.noise import (
    AbstractNoiseLaw,
    AbstractNonGaussianObservation,
    NonGaussian,
    Outliers,
    StudentT,
)
from .core.partial_readings import Censored, Poisson, Within
from .core.results import RESULTS
from .core.starts import Diffuse, Stationary
from .errors import InputError
from .expression.scoring import ExpressionResult, score_expression
from .filters.cubature import CubatureFilter, propagate_discrete
from .filters.diagnostics import coverage, lost_track, nees, nis
from .filters.drivers import filter, forecast, sample_paths, smooth, step
from .filters.dual import DualFilter
from .filters.ensemble import EnsembleFilter
from .filters.extended import ExtendedFilter
from .filters.iterated import iterated_smooth
from .filters.joint import JointFilter
from .filters.kalman import KalmanFilter
from .filters.level_set import LevelSetFilter
from .filters.particle import ParticleFilter
from .filters.pathspace import AbstractLocalModel, PathspaceFilter, PathspaceSolution, Window
from .filters.shared.base import (
    AbstractFilter,
    AbstractGaussianFilter,
    AbstractSmoothingFilter,
    FilterState,
    ForwardRun,
)
from .filters.shared.conditioning import Linearisation, UpdateInfo
from .filters.shared.coupling import Coupled
from .filters.simulation import Simulation, simulate
from .filters.solutions import Forecast, Solution
from .filters.sparse import SparseFilter
from .filters.steady_state import SteadyStateFilter
from .filters.switching import Regimes, filter_switching, hidden_markov
from .filters.unscented import UnscentedFilter
from .filters.weighing import Weighed, weigh
from .glucose.forecasting import GlucoseResult, forecast_glucose
from .glucose.simulation import simulate_glucose
from .io import Recording, read, read_people
from .learning.batches import stack_series
from .learning.ensemble import ensemble_sampler
from .learning.fitting import Fit, fit
from .learning.objective import Objective
from .learning.particle_mcmc import particle_mcmc
from .learning.population import CohortFit, fit_cohort
from .numerics.integration import Integrator
from .numerics.riccati import solve_riccati
from .numerics.solvers import ExponentialRK

__all__ = [
    "RESULTS",
    "AbstractDynamics",
    "AbstractEvidence",
    "AbstractFilter",
    "AbstractGaussianFilter",
    "AbstractLocalModel",
    "AbstractNoiseLaw",
    "AbstractNonGaussianObservation",
    "AbstractObservation",
    "AbstractSmoothingFilter",
    "AbstractTransition",
    "Account",
    "Autoregressive",
    "Censored",
    "CohortFit",
    "CohortResult",
    "Coupled",
    "CovarianceFactor",
    "CubatureFilter",
    "Data",
    "Diffuse",
    "DualFilter",
    "EnsembleFilter",
    "ExponentialRK",
    "ExpressionResult",
    "ExtendedFilter",
    "FilterState",
    "Fit",
    "Forecast",
    "ForwardRun",
    "Gaussian",
    "GlucoseResult",
    "InputError",
    "Integrator",
    "Interval",
    "JointFilter",
    "Jumps",
    "KalmanFilter",
    "Learned",
    "LevelSetFilter",
    "Linearisation",
    "Mixture",
    "Model",
    "NonGaussian",
    "Objective",
    "Outliers",
    "ParticleFilter",
    "PathspaceFilter",
    "PathspaceSolution",
    "PeriodResult",
    "PhaseProblem",
    "PhaseResult",
    "PlanResult",
    "Poisson",
    "Positive",
    "PositiveDefinite",
    "Probabilities",
    "Readings",
    "Real",
    "Recording",
    "Regimes",
    "ShiftResult",
    "Signal",
    "SimulatedPerson",
    "Simulation",
    "Solution",
    "SparseFilter",
    "Stationary",
    "SteadyStateFilter",
    "StudentT",
    "TuneResult",
    "UnscentedFilter",
    "UpdateInfo",
    "Weighed",
    "Window",
    "Within",
    "coverage",
    "ensemble_sampler",
    "estimate_cohort",
    "estimate_period",
    "estimate_phase",
    "estimate_shift",
    "filter",
    "filter_switching",
    "fit",
    "fit_cohort",
    "forecast",
    "forecast_glucose",
    "hidden_markov",
    "io",
    "iterated_smooth",
    "lost_track",
    "models",
    "nees",
    "nis",
    "particle_mcmc",
    "phase_problem",
    "plan",
    "propagate_discrete",
    "read",
    "read_people",
    "report",
    "sample_paths",
    "score_expression",
    "simulate",
    "simulate_glucose",
    "simulate_person",
    "smooth",
    "solve_riccati",
    "stack_series",
    "step",
    "tune",
    "weigh",
    "wrap",
]

__version__: str
