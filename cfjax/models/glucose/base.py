"""What the glucose models share."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree, Scalar

from cfjax.core.data import Signal
from cfjax.core.gaussian import Gaussian, as_float
from cfjax.core.model import AbstractDynamics, AbstractObservation, Model

Numbers = ArrayLike | Sequence[float]


def parameter(default: float) -> Any:  # as `eqx.field` is typed, so that it suits any field
    return eqx.field(default=default, converter=as_float, kw_only=True)


class GlucoseSensor(AbstractObservation):
    """Readings of glucose in mg/dl.

    Args:
        volume: What the state is divided by, in dl, or in dl/kg for a state in mg/kg.
        sd: The sd of a reading, in mg/dl.
        index: Which state holds the glucose.
    """

    volume: Float[Array, ""] = eqx.field(converter=as_float)
    sd: Float[Array, ""] = eqx.field(converter=as_float)
    index: int = eqx.field(static=True)

    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " 1"]:
        return x[self.index][None] / self.volume

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Scalar:
        return self.sd


class AbstractGlucoseModel(AbstractDynamics):
    """The dynamics of glucose and insulin in a body that is fed meals. Time is in minutes.

    Attributes:
        states: The names of the states.
        typical: Their typical sizes, which scale the noise and the prior.
        lower: The least that each state can be, for `UnscentedFilter`.
        noise: The sd that each state gains in an hour, as a share of its typical size.
    """

    states: ClassVar[tuple[str, ...]]
    typical: ClassVar[tuple[float, ...]]
    lower: ClassVar[tuple[float, ...]]
    noise: eqx.AbstractVar[Float[Array, "..."]]

    @abc.abstractmethod
    def meals(self, times: Numbers, grams: Numbers) -> Signal:
        """Make the model's inputs from a meal log.

        Args:
            times: The minutes at which the meals were eaten, in any order. Shape `(meals,)`.
            grams: Their grams of carbohydrate. Shape `(meals,)`.

        Returns:
            The signal to pass to `Data` as its inputs.

        Raises:
            ValueError: If the shapes differ, or a meal is negative or not finite.
        """

    @abc.abstractmethod
    def sensor(self, sd: ArrayLike) -> GlucoseSensor:
        """Make the observation. It keeps its own copy of the volume, so do not learn `vg`.

        Args:
            sd: The sd of a reading, in mg/dl.

        Returns:
            Readings of this model's glucose, in mg/dl.
        """

    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " d"]:
        return self.noise * jnp.asarray(self.typical, self.noise.dtype) / 60**0.5

    def model(self, sensor_sd: ArrayLike = 5.0) -> Model:
        """Add a sensor, and a prior at the typical state with sds of 40% (Albers et al. 2017).

        Args:
            sensor_sd: The sd of a reading, in mg/dl.

        Returns:
            A model for any filter of continuous time, which is in minutes.
        """
        typical = jnp.asarray(self.typical, self.noise.dtype)
        return Model(self, self.sensor(sensor_sd), Gaussian(typical, 0.4 * typical))


def sorted_meals(times: Numbers, grams: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """Distinct times in order, and the mg eaten at each. No meals become one empty one."""
    times, grams = np.atleast_1d(np.asarray(times, float)), np.atleast_1d(np.asarray(grams, float))
    if times.ndim != 1 or times.shape != grams.shape:
        raise ValueError(f"Meals have times of shape {times.shape} and sizes of {grams.shape}.")
    if not (np.isfinite(times).all() and np.isfinite(grams).all() and (grams >= 0).all()):
        raise ValueError("Each meal needs a finite time, and a size of zero or more grams.")
    if not (grams > 0).any():
        return np.zeros(1), np.zeros(1)
    times, which = np.unique(times[grams > 0], return_inverse=True)
    return times, 1000 * np.bincount(which, grams[grams > 0])
