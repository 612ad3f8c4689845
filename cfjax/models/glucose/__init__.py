"""Models of blood glucose, driven by meals. Time is in minutes. For research, not treatment."""

from cfjax.models.glucose.base import AbstractGlucoseModel, GlucoseSensor
from cfjax.models.glucose.meal import MealModel
from cfjax.models.glucose.personal import PersonalModel
from cfjax.models.glucose.ultradian import Ultradian
from cfjax.models.glucose.unexplained import with_unexplained

__all__ = [
    "AbstractGlucoseModel",
    "GlucoseSensor",
    "MealModel",
    "PersonalModel",
    "Ultradian",
    "with_unexplained",
]
