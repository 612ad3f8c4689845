"""The choices of a glucose run. Importing this loads no JAX."""

import math
from dataclasses import dataclass
from typing import Literal

from cfjax.errors import InputError

FilterName = Literal["auto", "dual", "joint", "state"]
ModelName = Literal["personal", "ultradian", "meal", "meal-type2"]
Preset = Literal["default", "robust", "paper"]

TABLES = "forecast.csv", "parameters.csv", "outlook.csv"
DENSE_MINUTES = 30  # readings at most this far apart count as continuous
_LONGEST_HORIZON = 360


@dataclass(frozen=True)
class Settings:
    """What was asked for, with every default filled in. `horizon` is None for sparse readings.

    The personal model has the filter "kalman", and neither `forgetting` nor `noise`.
    """

    filter: FilterName | Literal["kalman"]
    model: ModelName
    preset: Preset
    learn: tuple[str, ...]
    forgetting: float | None
    noise: float | None
    sensor_sd: float | None  # None is the paper's: 1% of the model's typical glucose
    tune: bool
    horizon: float | None

    def __post_init__(self) -> None:
        limits = {"forgetting": 1, "noise": 10, "sensor_sd": 100, "horizon": _LONGEST_HORIZON}
        for name, most in limits.items():
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and 0 < value <= most):
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} {value:g}: give a number above 0 and at most {most}.")
