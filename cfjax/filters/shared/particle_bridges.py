"""Swapping a path's ancestor under a linear transition, whose noise may be singular.

No other ancestor can then reach the next state, but it can reach a later one. So a swap also moves
the states between, by the least change of noise that keeps the later one. That is a shear, so the
Metropolis ratio is the later state's density times the likelihood of the readings between.

Lindsten, F., Bunch, P., Singh, S. S. and Schon, T. B. (2015). Particle ancestor sampling for
near-degenerate or intractable state transition models. arXiv:1505.06356.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from cfjax.backend.structure import depends_on, is_affine
from cfjax.core.data import inputs_at
from cfjax.core.model import AbstractTransition, overrides
from cfjax.filters.shared.base import ForwardRun
from cfjax.filters.shared.particle_swaps import Link, Offers, Swap, onward
from cfjax.numerics.linalg import lq, product, rounding, solve_lower

_MOST_ROWS = 8


def bridge_rows(run: ForwardRun) -> int:
    """How many rows a bridge may span. One means that the model can have none."""
    dynamics, t, x = run.model.dynamics, run.final.time, run.final.estimate.mean
    if len(x) == 1 or run.final.learned or not isinstance(dynamics, AbstractTransition):
        return 1
    special = AbstractTransition.sample, AbstractTransition.state_difference
    u = inputs_at(run.data.inputs, t)
    linear = (
        not any(overrides(dynamics, method) for method in special)
        and is_affine(lambda x: dynamics.transition(t, x, u), x)
        and not depends_on(lambda x: dynamics.noise(t, x, u), x)
    )
    return min(len(x), _MOST_ROWS) if linear else 1


def by_bridge(run: ForwardRun, ahead: int) -> Swap:
    model, inputs, origin = run.model, run.data.inputs, jnp.zeros_like(run.final.estimate.mean)
    size, dtype = len(origin), origin.dtype
    # Past the last row, time stands still and nothing is seen.
    times = jnp.pad(run.data.times.astype(dtype), (0, ahead), "edge")
    values = run.data.values.astype(dtype).reshape(len(run.data.times), -1)
    values = jnp.pad(values, ((0, ahead), (0, 0)), constant_values=jnp.nan)

    def linear_step(span: Array) -> PyTree:
        def moved(x: Array) -> PyTree:
            mean, lower = onward(model, None, x, span, inputs)
            return mean, (mean, lower)

        return jax.jacfwd(moved, has_aux=True)(origin)

    steps = jax.lax.map(linear_step, jnp.column_stack([times[:-1], times[1:]]))

    def log_likelihoods(row: Array, states: Array) -> Array:
        t, seen = times[row], ~jnp.isnan(values[row]).all()
        u, y = inputs_at(inputs, t), jnp.where(seen, values[row], 1)
        found = jax.vmap(lambda x: model.observation.log_density(t, x, u, y))(states)
        return jnp.where(seen, found.reshape(len(states)).astype(dtype), 0)

    def swap(row: Array, link: Link, later: Array, offers: Offers) -> tuple[Array, Array]:
        def extend(so_far: PyTree, k: Array) -> PyTree:
            """A state as `slope @ ancestor + offset + spread @ noises`."""
            matrix, (offset, lower) = jax.tree.map(lambda leaf: leaf[row - 1 + k], steps)
            slope, shift, spread = (product(matrix, part) for part in so_far)
            spread = jax.lax.dynamic_update_slice_in_dim(spread, lower, k * size, axis=1)
            now = slope, shift + offset[:, None], spread
            return now, (*now, *lq(spread))

        first = jnp.eye(size, dtype=dtype), origin[:, None], jnp.zeros((size, ahead * size), dtype)
        _, (slopes, offsets, spreads, lowers, ways) = jax.lax.scan(extend, first, jnp.arange(ahead))
        # The nearest state at which the noise has its greatest rank is the one that is kept.
        floors = rounding(origin) ** 0.5 * jnp.linalg.norm(lowers, axis=2)
        end = jnp.argmax(jnp.sum(jnp.diagonal(lowers, 0, 1, 2) > floors, axis=1))
        slope, lower, start = slopes[end], lowers[end], link.states[offers.ancestors]
        apart = later[end].T - slope @ start.T - offsets[end]
        pull, noises = jnp.split(solve_lower(lower, jnp.hstack([slope, apart])), [size], axis=1)
        shears = slopes - spreads @ (ways[end].T @ pull)[None]
        unreached = slope - lower @ pull

        def scores(picks: Array) -> Array:
            change = link.states[picks] - start
            slack = rounding(origin) ** 0.5 * jnp.abs(change) @ jnp.abs(slope).T
            reached = (jnp.abs(change @ unreached.T) <= slack).all(axis=1)

            def add_reading(k: Array, total: Array) -> Array:
                return total + log_likelihoods(row + k, later[k] + change @ shears[k].T)

            total = -jnp.sum((noises.T - change @ pull.T) ** 2, axis=1) / 2
            return jnp.where(reached, jax.lax.fori_loop(0, end, add_reading, total), jnp.nan)

        picks = offers.chosen(scores)
        moves = jnp.einsum("kij,pj->kpi", shears, link.states[picks] - start)
        return picks, jnp.where((jnp.arange(ahead) < end)[:, None, None], moves, 0)

    return swap
