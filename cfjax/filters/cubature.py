"""The square-root cubature filter (Arasaratnam and Haykin 2009)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from cfjax.core.data import Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.integration import march
from cfjax.core.linalg import as_factor, triangularise
from cfjax.core.model import AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS
from cfjax.filters.base import AbstractGaussianFilter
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
    weight = (2 * size) ** -0.5
    return Linearisation(
        mean=centre + shift,
        value_spread=weight * (deviations - shift[None, :]).T,
        state_spread=weight * offsets.T,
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
    estimate: Gaussian,
    t0: Scalar,
    t1: Scalar,
    inputs: Inputs,
) -> tuple[Gaussian, RESULTS]:
    """Apply the transition once for each whole step from `t0` to `t1`."""

    def advance(estimate: Gaussian, t: Scalar, _: Scalar, u: PyTree) -> Gaussian:
        moved = linearise(
            lambda x: as_state(dynamics.transition(t, x, u), x, "transition"), estimate
        )
        noise = as_factor(dynamics.noise(t, estimate.mean, u), len(estimate.mean), "`noise`")
        wide = jnp.concatenate([moved.value_spread, noise.astype(t.dtype)], axis=1)
        return Gaussian(moved.mean, triangularise(wide))

    return march(advance, estimate, t0, t1, inputs, whole_steps=True)


class CubatureFilter(AbstractGaussianFilter):
    """For nonlinear models in discrete time. It needs no Jacobian."""

    def propagate(
        self, model: Model, estimate: Gaussian, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Gaussian, RESULTS]:
        if not isinstance(model.dynamics, AbstractTransition):
            raise TypeError("CubatureFilter needs a discrete-time model. Use LevelSetFilter.")
        return propagate_discrete(cubature_transform, model.dynamics, estimate, t0, t1, inputs)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        return cubature_observation(model, estimate, t, u)
