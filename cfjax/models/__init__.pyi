from .harmonic import harmonic_angle, harmonic_model
from .kinetics import BirthDeath, ConstantRegulation
from .linear import LinearDynamics, LinearObservation, LinearTransition
from .pacemaker_base import AbstractPacemaker
from .pacemakers import Forger, Hannay, Jewett, StHilaire, pacemaker
from .sleep import AlternatingSolver, SleepWake
from .sleep_events import Event, EventTimes, SleepEvents
from .spectral import spectral_cost

__all__ = [
    "AbstractPacemaker",
    "AlternatingSolver",
    "BirthDeath",
    "ConstantRegulation",
    "Event",
    "EventTimes",
    "Forger",
    "Hannay",
    "Jewett",
    "LinearDynamics",
    "LinearObservation",
    "LinearTransition",
    "SleepEvents",
    "SleepWake",
    "StHilaire",
    "harmonic_angle",
    "harmonic_model",
    "pacemaker",
    "spectral_cost",
]
