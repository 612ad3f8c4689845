"""The affine-invariant ensemble sampler of Goodman and Weare (2010), as a BlackJAX algorithm."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, Scalar

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


class EnsembleState(NamedTuple):
    """Every leaf of `position` has one row for each walker."""

    position: PyTree[Array]
    logdensity: Float[Array, " walkers"]


class EnsembleInfo(NamedTuple):
    is_accepted: Bool[Array, " walkers"]


def ensemble_sampler(
    logdensity_fn: Callable[[PyTree], Scalar], stretch: float = 2.0
) -> "SamplingAlgorithm":
    """Make an ensemble sampler, which needs no gradient.

    Each step applies the stretch move to the two halves of the walkers in turn. Start an even
    number of distinct walkers, at least twice the dimension. Walkers interact, so R-hat needs
    independent ensembles.

    Args:
        logdensity_fn: The log-density of one walker's position, which may be any pytree. NaN counts
            as zero density.
        stretch: The largest factor by which a move scales the distance between two walkers.

    Returns:
        A BlackJAX algorithm. `init(position)` takes leaves of shape `(walkers, ...)`. `step(key,
        state)` returns the next state, with `position` and `logdensity`, and a record whose
        `is_accepted` has shape `(walkers,)`.

    Raises:
        ValueError: If `stretch` is not above 1; and from `init`, if the walkers are too few or odd
            in number.

    References:
        Goodman, J. and Weare, J. (2010). Ensemble samplers with affine invariance. Communications
        in Applied Mathematics and Computational Science 5(1).
    """
    from blackjax.base import SamplingAlgorithm  # slow to import

    if stretch <= 1:
        raise ValueError(f"`stretch` must exceed 1, not {stretch}.")

    def init(position: PyTree, rng_key: PRNGKeyArray | None = None) -> EnsembleState:
        walkers, dimension = _sizes(position)
        if walkers % 2 or walkers < 2 * dimension:
            raise ValueError(
                f"{walkers} walkers cannot explore {dimension} dimensions. Start an even number, "
                f"at least {2 * dimension}, along the first axis of the position."
            )
        return evaluated(logdensity_fn, position)

    def move(
        half: EnsembleState, others: PyTree, uniforms: Float[Array, "3 half"]
    ) -> tuple[EnsembleState, Bool[Array, " half"]]:
        count, dimension = _sizes(others)
        partners = (uniforms[0] * count).astype(jnp.int32)
        scale = ((stretch - 1) * uniforms[1] + 1) ** 2 / stretch

        def stretched(own: Array, other: Array) -> Array:
            anchor = other.at[partners].get(mode="clip", wrap_negative_indices=False)
            return anchor + _by_walker(scale, own).astype(own.dtype) * (own - anchor)

        proposal = evaluated(logdensity_fn, jax.tree.map(stretched, half.position, others))
        log_ratio = (dimension - 1) * jnp.log(scale) + proposal.logdensity - half.logdensity
        accepted = uniforms[2] < jnp.exp(log_ratio)
        keep = jax.tree.map(lambda a, b: jnp.where(_by_walker(accepted, a), a, b), proposal, half)
        return keep, accepted

    def step(rng_key: PRNGKeyArray, state: PyTree) -> tuple[EnsembleState, EnsembleInfo]:
        count = len(state.logdensity) // 2
        uniforms = jax.random.uniform(rng_key, (2, 3, count), state.logdensity.dtype)
        first = jax.tree.map(lambda leaf: leaf[:count], state)
        second = jax.tree.map(lambda leaf: leaf[count:], state)
        first = move(first, second.position, uniforms[0])
        second = move(second, first[0].position, uniforms[1])
        state, accepted = jax.tree.map(lambda *halves: jnp.concatenate(halves), first, second)
        return state, EnsembleInfo(accepted)

    return SamplingAlgorithm(init, step)


def evaluated(logdensity_fn: Callable[[PyTree], Scalar], position: PyTree) -> EnsembleState:
    logdensity = jax.vmap(logdensity_fn)(position)
    return EnsembleState(position, jnp.where(jnp.isnan(logdensity), -jnp.inf, logdensity))


def _sizes(position: PyTree) -> tuple[int, int]:
    leaves = jax.tree.leaves(position)
    return len(leaves[0]), sum(leaf.size // len(leaf) for leaf in leaves)


def _by_walker(values: Array, leaf: Array) -> Array:
    return values.reshape(-1, *[1] * (leaf.ndim - 1))
