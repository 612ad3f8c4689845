"""Telling when a loss moves in jumps, which its gradient cannot see."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray, Scalar

from cfjax.core.data import Data, inputs_at
from cfjax.core.gaussian import perturb
from cfjax.core.model import AbstractTransition, as_state, overrides
from cfjax.filters.ensemble import EnsembleFilter
from cfjax.filters.particle import ParticleFilter
from cfjax.learning.objective import Objective
from cfjax.numerics.linalg import rounding

_CHAINS, _ROWS = 256, 100
_NUDGE = 0.02  # in the unconstrained numbers


def draws_jump(objective: Objective) -> bool:
    """Whether the filter runs a `sample` whose draws jump as the learned numbers move."""
    if not isinstance(objective.loss, ParticleFilter | EnsembleFilter):
        return False
    dynamics, base = objective.model.dynamics, AbstractTransition
    drawn = isinstance(dynamics, base) and overrides(dynamics, base.sample)
    return (
        drawn
        and isinstance(objective.data, Data)
        and bool(_any_jump(objective, objective.position))
    )


def moves_without_slope(
    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray]],
    position: np.ndarray,
    tolerance: float,
) -> bool:
    """Whether the loss changes along numbers in which its gradient is exactly zero at both ends."""
    value, gradient = evaluate(position)
    flat = gradient == 0
    for reach in (0.3, -0.3) if flat.any() else ():
        found, slope = evaluate(position + reach * flat * _uneven(len(flat)))
        if tolerance < abs(found - value) < np.inf and not slope[flat].any():
            return True
    return False


def _uneven(size: int) -> np.ndarray:
    """A direction along which no sum or ratio of two parameters stays the same."""
    return np.linspace(1, 0.5, size)


@eqx.filter_jit
def _any_jump(objective: Objective, position: Array) -> Bool[Array, ""]:
    data, prior = objective.data, objective.model.prior
    while data.times.ndim > 1:
        data = jax.tree.map(lambda leaf: leaf[0], data)
    nudge = jnp.asarray(_NUDGE * _uneven(len(position)), position.dtype)

    def step(x: Array, row: tuple[Scalar, PRNGKeyArray]) -> tuple[Array, Array]:
        t, key = row

        def draw(position: Array) -> Array:
            dynamics = objective.model_at(position).dynamics
            return as_state(dynamics.sample(t, x, inputs_at(data.inputs, t), key), x, "sample")

        both = jnp.stack([position, position + nudge])
        ends, slopes = jax.vmap(lambda at: jax.jvp(draw, (at,), (nudge,)))(both)
        # Without a jump the change lies between the two slopes, at a kink too.
        change = ends[1] - ends[0]
        slack = jnp.abs(slopes[1] - slopes[0]) + jnp.abs(change) / 2
        slack += rounding(x) * jnp.abs(ends[0])
        return ends[0], (jnp.abs(change - slopes.mean(axis=0)) > slack).any()

    def chain(key: PRNGKeyArray) -> Array:
        times = data.times[:: -(-len(data.times) // _ROWS)].astype(prior.mean.dtype)
        keys = jax.random.split(key, len(times) + 1)
        return jax.lax.scan(step, perturb(prior.mean, prior.factor, keys[0]), (times, keys[1:]))[1]

    return jax.vmap(chain)(jax.random.split(jax.random.key(0), _CHAINS)).any()
