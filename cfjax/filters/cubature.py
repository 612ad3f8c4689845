"""The square-root cubature filter (Arasaratnam and Haykin 2009)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from cfjax.core.data import Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.integration import march
from cfjax.core.linalg import as_factor
from cfjax.core.model import AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS
from cfjax.filters.base import AbstractGaussianFilter, Coupled
from cfjax.filters.conditioning import Linearisation

Lineariser = Callable[[Callable[[Array], Array], Gaussian], Linearisation]


def cubature_transform(
    function: Callable[[Array], Array],
    estimate: Gaussian,
    residual: Callable[[Array, Array], Array] = jnp.subtract,
) -> Linearisation:
    """Push the 2d points `mean +- sqrt(d) factor[:, i]` through `function`."""
    size, dtype = len(estimate.mean), estimate.mean.dtype
    offsets = size**0.5 * jnp.concatenate([estimate.factor.T, -estimate.factor.T])
    values = jax.vmap(function)(estimate.mean[None, :] + offsets).astype(dtype)
    # Averaged as residuals from the centre, so that angles may straddle their wrap.
    centre = function(estimate.mean).astype(dtype)
    deviations = jax.vmap(residual, (0, None))(values, centre)
    shift = jnp.mean(deviations, axis=0)
    identity = jnp.eye(size, dtype=dtype)
    return Linearisation(
        mean=centre + shift,
        value_spread=(2 * size) ** -0.5 * (deviations - shift[None, :]).T,
        basis=0.5**0.5 * jnp.concatenate([identity, -identity], axis=1),
        magnitude=jnp.max(jnp.abs(values), axis=0),
    )


def cubature_observation(model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
    observation = model.observation
    return cubature_transform(
        lambda x: jnp.atleast_1d(observation.mean(t, x, u)), estimate, observation.residual
    )


def propagate_discrete(
    linearise: Lineariser,
    dynamics: AbstractTransition,
    start: Coupled,
    t0: Scalar,
    t1: Scalar,
    inputs: Inputs,
) -> tuple[Coupled, RESULTS]:
    """Apply the transition once for each whole step from `t0` to `t1`."""

    def advance(now: Coupled, t: Scalar, _: Scalar, u: PyTree) -> Coupled:
        def transition(x: Array) -> Array:
            return as_state(dynamics.transition(t, x, u), x, "transition")

        mean = now.estimate.mean
        noise = as_factor(dynamics.noise(t, mean, u), len(mean), "`noise`").astype(t.dtype)
        return now.moved(linearise(transition, now.estimate), noise)

    return march(advance, start, t0, t1, inputs, whole_steps=True)


class CubatureFilter(AbstractGaussianFilter):
    """For nonlinear models in discrete time. It needs no Jacobian."""

    def propagate(
        self, model: Model, start: Coupled, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Coupled, RESULTS]:
        if not isinstance(model.dynamics, AbstractTransition):
            raise TypeError("CubatureFilter needs a discrete-time model. Use LevelSetFilter.")
        return propagate_discrete(cubature_transform, model.dynamics, start, t0, t1, inputs)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        return cubature_observation(model, estimate, t, u)
