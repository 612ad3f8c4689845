"""The numbers of the circadian model that data can set."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cfjax.circadian.light import Light
from cfjax.circadian.settings import Settings
from cfjax.core.gaussian import as_float
from cfjax.models.pacemakers import AbstractPacemaker, dark_safe_power, pacemaker, parameter

_PIVOT_LUX = 300.0  # the light map's exponent leaves this level where it is


class Parameters(eqx.Module):
    """A pacemaker, and how a recording bears on it."""

    pacemaker: AbstractPacemaker
    sensitivity: Scalar = parameter(1.0)  # multiplies all light
    period_sd: Scalar = parameter(0.2)  # hours, between people
    sensitivity_sd: Scalar = parameter(0.7)  # of its logarithm, between people
    noise_doubt: Scalar = parameter(1.0)  # how far a person's noise sds may stray; 0 is not at all
    light_scale: Scalar = parameter(1.0)  # multiplies light inferred from movement
    light_exponent: Scalar = parameter(1.0)  # bends light inferred from movement
    gap_noise: Scalar = parameter(1.5)  # multiplies the clock's noise sd where light is missing
    start_sd: Scalar = parameter(0.25)
    hr_noise_sd: Scalar = parameter(0.4)  # hours that the heart-rate model misses
    dlmo_offset: Scalar = parameter(7.4)  # hours from melatonin onset to the temperature minimum
    dlmo_sd: Scalar = parameter(0.95)  # the spread of that offset between people

    def as_numbers(self) -> dict[str, float]:
        """Every number by its name, the pacemaker's among them."""
        leaves = jax.tree.leaves_with_path(self)
        return {path[-1].name: float(value) for path, value in leaves}

    def with_numbers(self, **numbers: Any) -> "Parameters":
        return jax.tree.map_with_path(
            lambda path, value: _as_number(numbers.get(path[-1].name, value)), self
        )

    def seen_lux(self, light: Light) -> Float[Array, " n"]:
        lux = as_float(light.lux)
        bent = _PIVOT_LUX * dark_safe_power(lux / _PIVOT_LUX, self.light_exponent)
        return self.sensitivity * (
            lux + jnp.asarray(light.inferred) * (self.light_scale * bent - lux)
        )


def _as_number(value: Any) -> Any:
    return value if isinstance(value, np.ndarray) else as_float(value)


def default_parameters(settings: Settings) -> Parameters:
    defaults = Parameters(pacemaker(settings.pacemaker))
    if not settings.is_paper:
        return defaults
    noise = 6e-3**0.5
    return defaults.with_numbers(
        clock_noise_sd=noise, light_noise_sd=noise, hr_noise_sd=0, dlmo_offset=7
    )
