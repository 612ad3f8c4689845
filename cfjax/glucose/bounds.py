"""A sensor's `Low` and `High`, which say only that glucose was past a limit."""

import dataclasses

import numpy as np

from cfjax.core.model import Model
from cfjax.core.noise import NonGaussian
from cfjax.core.partial_readings import Censored
from cfjax.io.glucose import GlucoseRecord


def range_of(record: GlucoseRecord) -> Censored | None:
    """None if every reading is a number."""
    if not record.beyond.any():
        return None
    low, high = record.glucose[record.beyond < 0], record.glucose[record.beyond > 0]
    return Censored(low.max(initial=-np.inf), high.min(initial=np.inf))


def within(model: Model, limits: Censored | None) -> Model:
    if limits is None:
        return model
    return dataclasses.replace(model, observation=NonGaussian(model.observation, limits))
