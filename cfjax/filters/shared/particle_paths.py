"""Paths through a particle filter's clouds, drawn backwards.

Following ancestors alone leaves few distinct states early in a long series. So each path may swap
its ancestor for another, by Metropolis steps on the transition's density (Dau and Chopin 2023).
Over more than one step that density is taken from the linearised dynamics. Where it is singular or
unknown, the ancestors stay.

Dau, H.-D. and Chopin, N. (2023). On backward smoothing algorithms. Annals of Statistics 51(5).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from cfjax.backend.loops import held_fixed
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractTransition, overrides
from cfjax.filters.extended import ExtendedFilter
from cfjax.filters.shared.base import ForwardRun
from cfjax.numerics.integration import Integrator
from cfjax.numerics.linalg import solve_lower, triangularise

_SWAPS = 8


class Link(NamedTuple):
    """The weighted cloud before a step, and the ancestor in it of each particle after."""

    states: Float[Array, "particles d"]
    log_weights: Float[Array, " particles"]
    ancestors: Int[Array, " particles"]


def lineages(run: ForwardRun) -> Float[Array, "n particles d"]:
    """The ancestors of the last particles. They have those particles' weights."""

    def step_back(picks: Array, link: Link) -> tuple[Array, Array]:
        return link.ancestors[picks], link.states[link.ancestors[picks]]

    last, links = run.final.memory.states, jax.tree.map(lambda rows: rows[1:], run.links)
    first = jnp.arange(len(last), dtype=links.ancestors.dtype)
    return jnp.concatenate([jax.lax.scan(step_back, first, links, reverse=True)[1], last[None]])


def draw_paths(
    run: ForwardRun, integrator: Integrator | None, count: int, key: PRNGKeyArray
) -> Float[Array, "n count d"]:
    dynamics, cloud, times = run.model.dynamics, run.final.memory, run.data.times
    discrete = isinstance(dynamics, AbstractTransition)
    swapping = cloud.positions is None and not (
        discrete and overrides(dynamics, AbstractTransition.sample)
    )

    def draw(log_weights: Array, shape: tuple[int, ...], key: PRNGKeyArray) -> Array:
        shares = jax.nn.softmax(jax.lax.stop_gradient(log_weights))
        return jax.random.choice(key, len(shares), shape, p=shares).astype(
            run.links.ancestors.dtype
        )

    def onward(x: Array, t0: Scalar, t1: Scalar) -> tuple[Array, Array]:
        point, model = Gaussian(x, jnp.zeros((len(x),) * 2, x.dtype)), held_fixed(run.model)
        end, _ = ExtendedFilter(integrator).propagate(
            model, point, t0, t1, held_fixed(run.data.inputs), False
        )
        return end.estimate.mean, triangularise(end.estimate.factor)

    def log_density(x: Array, mean: Array, lower: Array) -> Scalar:
        apart = (
            dynamics.state_difference(x, mean)
            if isinstance(dynamics, AbstractTransition)
            else x - mean
        )
        total = jnp.sum(solve_lower(lower, apart[:, None]) ** 2) / 2 + jnp.sum(
            jnp.log(jnp.diag(lower))
        )
        return jnp.where(jnp.isfinite(total), -total, jnp.nan)

    def swapped(picks: Array, later: Array, link: Link, span: Array, key: PRNGKeyArray) -> Array:
        means, lowers = jax.vmap(onward, (0, None, None))(link.states, span[0], span[1])
        for_picks, for_odds = jax.random.split(key)
        offers = jnp.concatenate([picks[None], draw(link.log_weights, (_SWAPS, count), for_picks)])
        densities = jax.lax.map(
            lambda row: jax.vmap(log_density)(later, means[row], lowers[row]), offers
        )
        bars = jnp.log(jax.random.uniform(for_odds, (_SWAPS, count), later.dtype))

        def swap(
            held: tuple[Array, Array], offer: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], None]:
            taken = offer[2] < offer[1] - held[1]
            return (jnp.where(taken, offer[0], held[0]), jnp.where(taken, offer[1], held[1])), None

        return jax.lax.scan(swap, (picks, densities[0]), (offers[1:], densities[1:], bars))[0][0]

    def step_back(later: tuple[Array, Array], row: tuple[Link, Array, PRNGKeyArray]) -> tuple:
        link, span, key = row
        picks = link.ancestors[later[0]]
        if swapping:
            picks = swapped(picks, *jax.lax.stop_gradient((later[1], link, span)), key)
        return (picks, link.states[picks]), link.states[picks]

    keys, links = jax.random.split(key, len(times)), jax.tree.map(lambda rows: rows[1:], run.links)
    picks = draw(cloud.log_weights, (count,), keys[0])
    spans = jnp.column_stack([times[:-1], times[1:]]).astype(cloud.states.dtype)
    with jax.default_matmul_precision("highest"):
        last = picks, cloud.states[picks]
        _, earlier = jax.lax.scan(step_back, last, (links, spans, keys[1:]), reverse=True)
    return jnp.concatenate([earlier, last[1][None]])
