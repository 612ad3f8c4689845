"""The Kalman filter: exact for linear models, in discrete or continuous time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.integration import march
from cfjax.core.linalg import as_factor, cholesky
from cfjax.core.model import AbstractDynamics, AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS
from cfjax.filters.base import AbstractGaussianFilter, Coupled
from cfjax.filters.conditioning import Linearisation
from cfjax.filters.cubature import propagate_discrete

_MOST_DOUBLINGS = 40


class KalmanFilter(AbstractGaussianFilter):
    """For any model that is linear in the state, with noise that does not depend on it.

    The matrices come from differentiating the model, and a model that is not linear is refused.
    In continuous time, drift and diffusion may change with time only through the inputs.
    """

    def propagate(
        self, model: Model, start: Coupled, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Coupled, RESULTS]:
        dynamics, x, u = model.dynamics, start.estimate.mean, inputs_at(inputs, t0)
        if isinstance(dynamics, AbstractTransition):
            _require_linear(dynamics.transition, dynamics.noise, t0, x, u, "transition")
            return propagate_discrete(_exact_transform, dynamics, start, t0, t1, inputs)
        _require_linear(dynamics.drift, dynamics.diffusion, t0, x, u, "drift")
        if depends_on(lambda t: (dynamics.drift(t, x, u), dynamics.diffusion(t, x, u)), t0):
            raise TypeError(
                "KalmanFilter is not exact when drift or diffusion depends on t. Pass what changes "
                "as an input, or use LevelSetFilter."
            )

        def advance(now: Coupled, t: Scalar, t_next: Scalar, u: PyTree) -> Coupled:
            matrix, offset, noise = discretise(dynamics, t, t_next - t, jnp.zeros_like(x), u)
            moved = _exact_transform(lambda x: matrix @ x + offset, now.estimate)
            return now.moved(moved, cholesky(noise))

        return march(advance, start, t0, t1, inputs)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        observation = model.observation
        _require_linear(observation.mean, observation.noise, t, estimate.mean, u, "observation")
        return _exact_transform(lambda x: jnp.atleast_1d(observation.mean(t, x, u)), estimate)


def _exact_transform(function: Callable[[Array], Array], estimate: Gaussian) -> Linearisation:
    dtype = estimate.mean.dtype
    mean = function(estimate.mean).astype(dtype)
    matrix = jax.jacfwd(function)(estimate.mean).astype(dtype)
    magnitude = jnp.abs(mean) + jnp.abs(matrix) @ (jnp.abs(estimate.mean) + estimate.sd)
    identity = jnp.eye(len(estimate.mean), dtype=dtype)
    return Linearisation(mean, matrix @ estimate.factor, identity, magnitude)


def depends_on(function: Callable[[Any], Any], argument: PyTree) -> bool:
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    return any(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1])


def _require_linear(
    mean: Callable[..., Array],
    noise: Callable[..., Array],
    t: Scalar,
    x: Array,
    u: PyTree,
    name: str,
) -> None:
    if depends_on(lambda x: (jax.jacfwd(mean, 1)(t, x, u), noise(t, x, u)), x):
        raise TypeError(
            f"KalmanFilter needs a linear {name}, with noise that does not depend on the state. "
            "Use LevelSetFilter in continuous time, or CubatureFilter in discrete time."
        )


def discretise(
    dynamics: AbstractDynamics, t: Scalar, span: Scalar, origin: Float[Array, " d"], u: PyTree
) -> tuple[Float[Array, "d d"], Float[Array, " d"], Float[Array, "d d"]]:
    """The exact transition matrix, offset and noise covariance over `span`.

    A short span is solved by its Taylor series and then doubled. Van Loan's block exponential
    would overflow for a fast decay over a long gap.
    """
    size = len(origin)

    def drift(x: Array) -> Array:
        return as_state(dynamics.drift(t, x, u), x, "drift")

    slope = jax.jacfwd(drift)(origin)
    diffusion = as_factor(dynamics.diffusion(t, origin, u), size, "`diffusion`").astype(t.dtype)
    reach = jax.lax.stop_gradient(jnp.sum(jnp.abs(slope)) * span)
    doublings = jnp.ceil(jnp.log2(jnp.maximum(4 * reach, 1)))
    h = jnp.where(doublings <= _MOST_DOUBLINGS, span / 2**doublings, jnp.nan)

    # The matrix is carried less the identity, so that slow modes keep their digits.
    def add_term(sums: tuple[Array, ...], order: Scalar) -> tuple[tuple[Array, ...], None]:
        change, offset, noise = sums
        rates = (
            slope + slope @ change,
            drift(origin) + slope @ offset,
            diffusion @ diffusion.T + slope @ noise + noise @ slope.T,
        )
        return tuple(rate * (h / order) for rate in rates), None

    def double(sums: tuple[Array, ...]) -> tuple[Array, ...]:
        change, offset, noise = sums
        matrix = identity + change
        return change + matrix @ change, offset + matrix @ offset, noise + matrix @ noise @ matrix.T

    def double_if_due(sums: tuple[Array, ...], done: Scalar) -> tuple[tuple[Array, ...], None]:
        return jax.lax.cond(done < doublings, double, lambda sums: sums, sums), None

    identity, zeros = jnp.eye(size, dtype=t.dtype), jnp.zeros_like(slope)
    sums, _ = jax.lax.scan(add_term, (zeros, origin, zeros), jnp.arange(14, 0, -1, dtype=t.dtype))
    sums, _ = jax.lax.scan(double_if_due, sums, jnp.arange(_MOST_DOUBLINGS, dtype=t.dtype))
    return identity + sums[0], sums[1], sums[2]
