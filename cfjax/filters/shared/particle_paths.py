"""Paths through a particle filter's clouds, drawn backwards.

Following ancestors alone leaves few distinct states early in a long series. So each path may swap
its ancestor for another, and the result says whether the paths stayed apart.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from cfjax.backend.loops import held_fixed
from cfjax.core.results import RESULTS, require
from cfjax.filters.shared.base import ForwardRun
from cfjax.filters.shared.particle_bridges import bridge_rows, by_bridge
from cfjax.filters.shared.particle_swaps import Link, Offers, by_density
from cfjax.numerics.integration import Integrator

_SWAPS = 8
_FEWEST_PATHS = 64  # enough to tell a collapse
_FEW = 10  # effective ancestors, or a twentieth of the particles if that is less
_LASTING = 5  # rows; one surprising reading thins the paths for fewer


def lineages(run: ForwardRun) -> Float[Array, "n particles d"]:
    """The ancestors of the last particles. They have those particles' weights."""

    def step_back(picks: Array, link: Link) -> tuple[Array, Array]:
        return link.ancestors[picks], link.states[link.ancestors[picks]]

    last, links = run.final.memory.states, jax.tree.map(lambda rows: rows[1:], run.links)
    first = jnp.arange(len(last), dtype=links.ancestors.dtype)
    return jnp.concatenate([jax.lax.scan(step_back, first, links, reverse=True)[1], last[None]])


def draw_paths(
    run: ForwardRun, integrator: Integrator | None, count: int, key: PRNGKeyArray
) -> tuple[Float[Array, "n count d"], RESULTS]:
    fixed, cloud, drawn = held_fixed(run), run.final.memory, max(count, _FEWEST_PATHS)
    rows, particles, ahead = len(run.data.times), len(cloud.states), bridge_rows(fixed)
    swap = by_bridge(fixed, ahead) if ahead > 1 else by_density(fixed, integrator)

    def draw(log_weights: Array, shape: tuple[int, ...], key: PRNGKeyArray) -> Array:
        shares = jax.nn.softmax(jax.lax.stop_gradient(log_weights))
        return jax.random.choice(key, particles, shape, p=shares).astype(run.links.ancestors.dtype)

    def step_back(held: tuple[Array, Array], given: tuple[Array, Link, PRNGKeyArray]) -> PyTree:
        """`later` holds the next states of each path. No further swap can move the last."""
        (children, later), (row, link, key) = held, given
        picks = link.ancestors[children]
        if swap is not None:
            for_picks, for_odds = jax.random.split(key)
            others = draw(link.log_weights, (_SWAPS, drawn), for_picks)
            bars = jnp.log(jax.random.uniform(for_odds, (_SWAPS, drawn), later.dtype))
            offers = Offers(children, picks, others, bars)
            picks, moves = swap(row, *jax.lax.stop_gradient((link, later)), offers)
            later += moves
        window = jnp.concatenate([link.states[picks][None], later[:-1]])
        return (picks, window), (later[-1], _share_of_twins(picks, particles))

    keys, links = jax.random.split(key, rows), jax.tree.map(lambda leaf: leaf[1:], run.links)
    picks = draw(cloud.log_weights, (drawn,), keys[0])
    last = picks, jnp.repeat(cloud.states[picks][None], ahead, axis=0)
    with jax.default_matmul_precision("highest"):
        given = jnp.arange(1, rows), links, keys[1:]
        (_, first), (rest, twins) = jax.lax.scan(step_back, last, given, reverse=True)
    thin = jnp.append(twins, _share_of_twins(picks, particles)) * min(_FEW, particles / 20) > 1
    lasting = min(_LASTING, rows // 2 + 1)
    runs = jnp.stack([thin[k : rows - lasting + 1 + k] for k in range(lasting)])
    result = require(~runs.all(axis=0).any(), RESULTS.paths_collapsed)
    return jnp.concatenate([first, rest])[:rows, :count], result


def _share_of_twins(picks: Int[Array, " paths"], particles: int) -> Float[Array, ""]:
    """The chance that two paths share a particle, which is one over the effective number."""
    counts = jnp.zeros(particles, jnp.float32).at[picks].add(1)
    return jnp.sum(counts * (counts - 1)) / float(len(picks) * (len(picks) - 1))
