"""Ready-made models."""

from cfjax.models.linear import LinearDynamics, LinearObservation, LinearTransition
from cfjax.models.pacemakers import AbstractPacemaker, Forger, Hannay, Jewett, pacemaker

__all__ = [
    "AbstractPacemaker",
    "Forger",
    "Hannay",
    "Jewett",
    "LinearDynamics",
    "LinearObservation",
    "LinearTransition",
    "pacemaker",
]
