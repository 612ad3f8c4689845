"""From the settings to a model and a filter."""

import dataclasses
from typing import NamedTuple

import numpy as np

from cfjax.core.constraints import AbstractConstraint, Interval, Positive, Real
from cfjax.core.model import Model
from cfjax.errors import InputError
from cfjax.filters.dual import DualFilter
from cfjax.filters.joint import JointFilter
from cfjax.filters.shared.base import AbstractFilter
from cfjax.filters.unscented import UnscentedFilter
from cfjax.glucose.settings import Settings
from cfjax.models.glucose import AbstractGlucoseModel, MealModel, Ultradian, with_unexplained
from cfjax.numerics.integration import Integrator

_BODIES = {"ultradian": Ultradian, "meal": MealModel, "meal-type2": MealModel.type2}
_SHARES = ("f", "b", "d", "heb", "m6")
_FIXED = ("vg", "infusion", "noise")  # the sensor shares vg, and the others have no logarithm
_LUMPED = {"default": None, "robust": (0.0, 240.0), "paper": (60.0, 60.0)}


class Setup(NamedTuple):
    method: AbstractFilter
    model: Model
    body: AbstractGlucoseModel


def usual_step(settings: Settings) -> float:
    """Minutes."""
    if settings.preset != "default":
        return 1.0
    return 5.0 if settings.model == "ultradian" else 2.5


def set_up(settings: Settings, step: float) -> Setup:
    assert settings.noise is not None and settings.forgetting is not None
    body = _BODIES[settings.model](noise=settings.noise)
    sensor = body.sensor(0)
    sd = settings.sensor_sd or 0.01 * body.typical[sensor.index] / float(sensor.volume)
    model, lower, prefix = body.model(sd), body.lower, "dynamics."
    if settings.preset == "default":
        model, lower, prefix = with_unexplained(model), (*lower, -np.inf, -np.inf), "dynamics.body."
    paper = settings.preset == "paper" and settings.filter == "dual"
    learn = {prefix + name: _constraint(body, name, paper) for name in settings.learn}
    size = len(lower) + (len(learn) if settings.filter == "joint" else 0)
    method = UnscentedFilter(
        Integrator(step), 0.4, 2, 3 - size, lower=lower, lumped_noise=_LUMPED[settings.preset]
    )
    if settings.filter == "joint":
        method = JointFilter(method, learn, 0.3, settings.forgetting)
    elif settings.filter == "dual":
        floor = 0.01 if paper else None
        method = DualFilter(
            method, learn, 0.3, settings.forgetting, floor=floor, state_uncertainty=not paper
        )
    return Setup(method, model, body)


def _constraint(body: AbstractGlucoseModel, name: str, raw: bool) -> AbstractConstraint:
    names = [field.name for field in dataclasses.fields(body) if field.name not in _FIXED]
    if name not in names:
        raise InputError(f"--learn {name}: is not one of this model's: {', '.join(names)}.")
    if raw:
        return Real(float(getattr(body, name)))
    return Interval(0, 1) if name in _SHARES else Positive()
