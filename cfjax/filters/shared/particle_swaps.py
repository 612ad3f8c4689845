"""Swapping a path's ancestor, by Metropolis steps on the transition's density.

That is the transition's own `log_density`, or a Gaussian one. Over more than one step the Gaussian
is taken from the linearised dynamics. Where the density is singular or unknown, the ancestor stays.

Dau, H.-D. and Chopin, N. (2023). On backward smoothing algorithms. Annals of Statistics 51(5).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar

from cfjax.core.data import inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractTransition, Model, overrides
from cfjax.filters.extended import ExtendedFilter
from cfjax.filters.shared.base import ForwardRun
from cfjax.numerics.integration import Integrator
from cfjax.numerics.linalg import solve_lower, triangularise


class Kernel(NamedTuple):
    """The law of the learned parameters of each particle's children."""

    centres: Float[Array, "particles k"]
    factor: Float[Array, "k k"]


class Link(NamedTuple):
    """The weighted cloud before a step; and the ancestor and parameters of each particle after.

    The kernel's factor is zero unless the step resampled.
    """

    states: Float[Array, "particles d"]
    log_weights: Float[Array, " particles"]
    ancestors: Int[Array, " particles"]
    positions: Float[Array, "particles k"] | None
    kernel: Kernel | None


class Offers(NamedTuple):
    """Each path's particle, its ancestor, and others with the log-odds that each must beat."""

    children: Int[Array, " paths"]
    ancestors: Int[Array, " paths"]
    others: Int[Array, "swaps paths"]
    bars: Float[Array, "swaps paths"]

    def chosen(self, log_density: Callable[[Array], Array]) -> Int[Array, " paths"]:
        """`log_density` scores one ancestor for each path. NaN is never taken, and never left."""

        def swap(held: tuple[Array, Array], offer: tuple[Array, ...]) -> tuple[PyTree, None]:
            taken = offer[2] < offer[1] - held[1]
            return (jnp.where(taken, offer[0], held[0]), jnp.where(taken, offer[1], held[1])), None

        scores = jax.lax.map(log_density, jnp.concatenate([self.ancestors[None], self.others]))
        offers = self.others, scores[1:], self.bars
        return jax.lax.scan(swap, (self.ancestors, scores[0]), offers)[0][0]


# From a row, its link and the paths' states from it on: their ancestors, and how those states move.
Swap = Callable[[Array, Link, Float[Array, "ahead paths d"], Offers], tuple[Array, Array]]


def by_density(run: ForwardRun, integrator: Integrator | None) -> Swap | None:
    """None for a transition that can only be sampled."""
    dynamics, learned, inputs = run.model.dynamics, run.final.learned, run.data.inputs
    discrete = isinstance(dynamics, AbstractTransition)
    drawn = discrete and overrides(dynamics, AbstractTransition.sample)
    if drawn and not overrides(dynamics, AbstractTransition.log_density):
        return None
    difference = dynamics.state_difference if discrete else jnp.subtract

    def swap(row: Array, link: Link, later: Array, offers: Offers) -> tuple[Array, Array]:
        t0, t1 = (run.data.times[k].astype(later.dtype) for k in (row - 1, row))

        def law(model: Model, x: Array) -> PyTree:
            return x if drawn else onward(model, integrator, x, (t0, t1), inputs)

        def density(model: Model, law: PyTree, x: Array) -> Scalar:
            if drawn and isinstance(model.dynamics, AbstractTransition):
                found = model.dynamics.log_density(t0, law, inputs_at(inputs, t0), x)
                return jnp.where(t1 - t0 == 1, jnp.reshape(found, ()).astype(x.dtype), jnp.nan)
            return _normal(difference(x, law[0]), law[1])

        def with_parameters(ancestor: Array, child: Array, x: Array) -> Scalar:
            assert learned is not None and link.kernel is not None and link.positions is not None
            model = learned.selection.apply(run.model, link.positions[child])
            jitter = link.positions[child] - link.kernel.centres[ancestor]
            moved = density(model, law(model, link.states[ancestor]), x)
            return moved + _normal(jitter, link.kernel.factor)

        laws = None if learned else jax.vmap(lambda x: law(run.model, x))(link.states)

        def scores(picks: Array) -> Array:
            if learned:
                return jax.vmap(with_parameters)(picks, offers.children, later[0])
            own = jax.tree.map(lambda leaf: leaf[picks], laws)
            return jax.vmap(lambda *pair: density(run.model, *pair))(own, later[0])

        return offers.chosen(scores), jnp.zeros_like(later)

    return swap


def onward(
    model: Model, integrator: Integrator | None, x: Array, span: PyTree, inputs: PyTree
) -> tuple[Float[Array, " d"], Float[Array, "d d"]]:
    """The mean and the triangular factor of the state at the end of `span`, from `x`."""
    point = Gaussian(x, jnp.zeros((len(x),) * 2, x.dtype))
    end, _ = ExtendedFilter(integrator).propagate(model, point, span[0], span[1], inputs, False)
    return end.estimate.mean, triangularise(end.estimate.factor)


def _normal(apart: Float[Array, " d"], lower: Float[Array, "d d"]) -> Scalar:
    total = jnp.sum(solve_lower(lower, apart[:, None]) ** 2) / 2 + jnp.sum(jnp.log(jnp.diag(lower)))
    return jnp.where(jnp.isfinite(total), -total, jnp.nan)
