"""A model's error as a process of its own, so that the physiology need not bend to explain it."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics, AbstractObservation, Model
from cfjax.models.glucose.base import AbstractGlucoseModel
from cfjax.numerics.linalg import as_factor


class _Dynamics(AbstractDynamics):
    body: AbstractGlucoseModel
    sd: Scalar
    minutes: Float[Array, " 2"]

    def drift(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " d"]:
        pulls = jnp.stack([x[-1] - x[-2], -x[-1]]) / self.minutes
        return jnp.concatenate([self.body.drift(t, x[:-2], u), pulls])

    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "d k"]:
        own = as_factor(self.body.diffusion(t, x[:-2], u), len(x) - 2, "`diffusion`")
        driving = self.sd * jnp.sqrt(2 * self.minutes.sum()) / self.minutes[1]
        return block_diag(own, jnp.stack([jnp.zeros_like(driving), driving])[:, None])

    def decay_rates(self, t: Scalar, u: PyTree) -> Float[Array, " d"]:
        own = self.body.decay_rates(t, u)
        own = jnp.zeros(len(self.body.states), t.dtype) if own is None else own
        return jnp.concatenate([own, 1 / self.minutes])


class _Observation(AbstractObservation):
    sensor: AbstractObservation

    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " 1"]:
        return self.sensor.mean(t, x[:-2], u) + x[-2]

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        return self.sensor.noise(t, x[:-2], u)


def with_unexplained(model: Model, sd: float = 20.0, minutes: Sequence[float] = (15, 60)) -> Model:
    """Add to the readings a smooth wander of sd `sd` mg/dl that returns to zero.

    It is white noise through two lags of so many `minutes`, held in two more states. The leaves
    are then `dynamics.sd`, `dynamics.minutes`, `dynamics.body.*` and `observation.sensor.*`.

    Args:
        model: From the `model` method of an `Ultradian` or a `MealModel`.
        sd: The sd of the wander, in mg/dl.
        minutes: The two lags.

    Returns:
        The model with two more states.

    Raises:
        TypeError: If `model` is of another kind.
    """
    if not isinstance(model.dynamics, AbstractGlucoseModel):
        raise TypeError("`with_unexplained` needs the model of an Ultradian or a MealModel.")
    dtype = model.prior.mean.dtype
    dynamics = _Dynamics(model.dynamics, jnp.asarray(sd, dtype), jnp.asarray(minutes, dtype))
    stationary = sd * jnp.array([[1, 0], [1, (minutes[0] / minutes[1]) ** 0.5]], dtype)
    prior = Gaussian(jnp.pad(model.prior.mean, (0, 2)), block_diag(model.prior.factor, stationary))
    return Model(dynamics, _Observation(model.observation), prior)
