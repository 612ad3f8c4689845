"""An ensemble sampler whose walkers jump by the difference of two others (ter Braak 2006).

In few dimensions it forgets its past in fewer moves than the stretch move needs.

ter Braak, C. J. F. (2006). A Markov chain Monte Carlo version of the genetic algorithm
Differential Evolution. Statistics and Computing 16(3).
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.kernels import as_one_kernel
from cfjax.learning.ensemble import EnsembleState, evaluated

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

Position = tuple[Float[Array, " walkers"], ...]
_Jumps = tuple[Int[Array, "*moves"], Int[Array, "*moves"], Array, Array]


def differential_sampler(
    logdensity_fn: Callable[[tuple[Scalar, ...]], Scalar], moves: int
) -> "SamplingAlgorithm":
    """A step moves each walker `moves` times, and gives those positions as its information.

    A position is a tuple of scalars. Start an even number of distinct walkers, at most 32.
    """
    from blackjax.base import SamplingAlgorithm  # slow to import

    def move(half: EnsembleState, others: Position, jumps: _Jumps) -> EnsembleState:
        *partners, scale, log_uniform = jumps

        def jumped(own: Array, other: Array) -> Array:
            ends = (other.at[i].get(mode="clip", wrap_negative_indices=False) for i in partners)
            return own + scale * jnp.subtract(*ends)

        proposal = evaluated(logdensity_fn, tuple(map(jumped, half.position, others)))
        accepted = log_uniform < proposal.logdensity - half.logdensity
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, half)

    def sweep(halves: PyTree, jumps: tuple[_Jumps, _Jumps]) -> tuple[PyTree, PyTree]:
        first = move(halves[0], halves[1].position, jumps[0])
        second = move(halves[1], first.position, jumps[1])
        return (first, second), (first.position, second.position)

    def step(rng_key: PRNGKeyArray, state: PyTree) -> tuple[EnsembleState, PyTree]:
        count = len(state.logdensity) // 2
        bits = jax.random.bits(rng_key, (2, moves, count), jnp.uint32)
        jumps = tuple(_jumps(own, len(state.position), state.logdensity.dtype) for own in bits)
        halves = tuple(
            jax.tree.map(lambda leaf, part=part: leaf[part], state)
            for part in (slice(count), slice(count, None))
        )
        ends, paths = as_one_kernel(lambda *given: jax.lax.scan(sweep, *given), halves, jumps)
        return jax.tree.map(
            lambda *both: jnp.concatenate(both, axis=-1), *zip(ends, paths, strict=True)
        )

    return SamplingAlgorithm(
        lambda position, rng_key=None: evaluated(logdensity_fn, position), step
    )


def _jumps(bits: Int[Array, "moves half"], dimension: int, dtype: jnp.dtype) -> _Jumps:
    """Two partners, a scale and a test from one random word, since drawing costs more than moving.

    The scale is as often negative as positive, so the jump is symmetric whoever the partners are.
    """
    count = bits.shape[1]
    source, gap, scale, test = (
        ((bits >> shift) & ((1 << width) - 1)).astype(jnp.int32)
        for shift, width in ((0, 4), (4, 5), (9, 7), (16, 16))
    )
    source = source * count >> 4
    target = source + 1 + (gap * (count - 1) >> 5)
    scale = (scale.astype(dtype) - 63.5) / 64
    scale = (jnp.sign(scale) / 2 + scale * 0.8) * (2.38 / (2 * dimension) ** 0.5)
    target = jnp.where(target < count, target, target - count)
    return source, target, scale, jnp.log((test.astype(dtype) + 0.5) / (1 << 16))
