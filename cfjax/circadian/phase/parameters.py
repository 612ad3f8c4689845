"""The numbers of the circadian model that data can set."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Scalar

from cfjax.core.gaussian import as_float
from cfjax.models.pacemakers import AbstractPacemaker, parameter


class Parameters(eqx.Module):
    """A pacemaker, and how a recording bears on it."""

    pacemaker: AbstractPacemaker
    sensitivity: Scalar = parameter(1.0)  # multiplies all light
    period_sd: Scalar = parameter(0.2)  # hours, between people
    sensitivity_sd: Scalar = parameter(0.7)  # of its logarithm, between people
    night_gain_sd: Scalar = parameter(
        0.3
    )  # of the log of a further gain on inferred light at night
    light_scale: Scalar = parameter(1.0)  # multiplies light inferred from movement
    light_exponent: Scalar = parameter(1.0)  # bends light inferred from movement
    gap_noise: Scalar = parameter(1.5)  # multiplies the clock's noise sd where light is missing
    start_sd: Scalar = parameter(0.2)  # of the clock's states, ten days before the record
    hr_noise_sd: Scalar = parameter(0.8)  # hours that a day's heart-rate model misses
    hr_offset_sd: Scalar = parameter(1.0)  # hours, between people, of heart rate's lead
    dlmo_offset: Scalar = parameter(7.0)  # hours from melatonin onset to the temperature minimum
    dlmo_sd: Scalar = parameter(0.8)  # the spread of that offset between people
    dlmo_noise_sd: Scalar = parameter(0.4)  # hours, of one measured onset
    cbt_noise_sd: Scalar = parameter(0.7)  # hours, of one measured temperature minimum
    # Numbers that a params.json may hold, and that act on nothing.
    retired: tuple[tuple[str, float], ...] = eqx.field(default=(), static=True)

    def as_numbers(self) -> dict[str, float]:
        """Every number by its name, the pacemaker's among them."""
        leaves = jax.tree.leaves_with_path(self)
        return {path[-1].name: float(value) for path, value in leaves} | dict(self.retired)

    def with_numbers(self, **numbers: ArrayLike) -> "Parameters":
        def chosen(path: Any, value: ArrayLike) -> ArrayLike:
            return _as_number(numbers.get(path[-1].name, value))

        return jax.tree.map_with_path(chosen, self)


def _as_number(value: ArrayLike) -> ArrayLike:
    return value if isinstance(value, np.ndarray) else as_float(value)
