"""One turn of the clock: when its minimum comes, and what clock time any state stands for."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.circadian.grid import BINS_PER_HOUR
from cfjax.core.integration import Integrator
from cfjax.core.model import wrap
from cfjax.core.unrolled import Matrix, dense, unroll
from cfjax.models.pacemakers import AbstractPacemaker

STEP = 1 / BINS_PER_HOUR
INTEGRATOR = Integrator(STEP)
PATH_BINS = 44 * BINS_PER_HOUR
_KNOT_BINS, _KNOTS = BINS_PER_HOUR // 2, 24  # the map's knots on each side of the minimum
_EVEN_ADVANCE = math.pi / _KNOTS


def mean_path(
    pacemaker: AbstractPacemaker,
    state: Float[Array, " 3"],
    lux: Float[Array, " n"],
    step: float = STEP,
    kicks: Float[Array, "n 3"] | None = None,
) -> Float[Array, "n 3"]:
    """The states at the start of each step: free of noise, unless `kicks` adds it after each."""
    start, end = jnp.zeros((), state.dtype), jnp.asarray(step, state.dtype)

    def advance(x: Matrix, row: tuple[Scalar, Array | None]) -> tuple[Matrix, Matrix]:
        lux, kick = row
        rates = unroll(pacemaker.decay_rates(start, lux))
        moved, _ = INTEGRATOR.flow(
            lambda t, x: unroll(pacemaker.drift(t, dense(x), lux)), x, start, end, rates
        )
        return moved if kick is None else moved + unroll(kick), x

    _, path = jax.lax.scan(advance, unroll(state), (lux, kicks))
    return jnp.stack(jax.tree.leaves(path), axis=1)


class PhaseMap(eqx.Module):
    """Turns the angle of a state, at one moment near a minimum, into the time of that minimum.

    A state further along the mean path has an earlier minimum, by as long as the path takes to
    reach its angle.
    """

    minimum: Scalar  # of the mean path
    angle: Scalar  # of the mean path at that moment
    advances: Float[Array, " knots"]  # the path's angle less that, every half hour on both sides

    def __call__(self, angle: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        offset = wrap(angle - self.angle)
        widths = jnp.diff(self.advances)
        lower = self.advances[:-1].reshape(-1, *[1] * offset.ndim)
        crossed = jnp.clip((offset[None] - lower) / widths.reshape(lower.shape), 0, 1)
        return self.minimum - (jnp.sum(crossed, axis=0) - _KNOTS) * (_KNOT_BINS * STEP)


def next_minimum(
    pacemaker: AbstractPacemaker, path: Float[Array, "n 3"], earliest: Scalar, latest: Scalar
) -> tuple[Array, PhaseMap]:
    """The bin of the path's lowest marker between two times, and the map that holds there.

    All times are hours from the start of the path.
    """
    reach = round(pacemaker.marker_smoothing / 2 * BINS_PER_HOUR)
    marker = jax.vmap(pacemaker.marker)(path)
    totals = jnp.cumsum(marker) - marker / 2
    smooth = totals[2 * reach :] - totals[: -2 * reach]
    hours = (jnp.arange(len(smooth)) + reach).astype(path.dtype) * STEP
    allowed = (hours >= earliest) & (hours <= latest)
    best = 1 + jnp.argmin(jnp.where(allowed, smooth, jnp.inf)[1:-1])
    before, at, after = jax.lax.dynamic_slice(smooth, (best - 1,), (3,))
    vertex = jnp.clip((before - after) / jnp.maximum(2 * (before + after - 2 * at), 1e-12), -1, 1)

    knots = best + reach + _KNOT_BINS * jnp.arange(-_KNOTS, _KNOTS + 1)
    angles = jax.vmap(pacemaker.angle)(path[jnp.clip(knots, 0, len(path) - 1)])
    on_path = (knots[:-1] >= 0) & (knots[1:] < len(path))
    # Near the origin the angle may race or turn back, which would pass for precision.
    widths = jnp.clip(wrap(jnp.diff(angles)), _EVEN_ADVANCE / 2, _EVEN_ADVANCE * 1.5)
    advances = jnp.cumsum(jnp.where(on_path, widths, _EVEN_ADVANCE))
    advances = jnp.concatenate([jnp.zeros_like(advances[:1]), advances]) - advances[_KNOTS - 1]
    minimum = hours[best] + vertex * STEP + pacemaker.marker_delay
    return best + reach, PhaseMap(minimum, angles[_KNOTS], advances)
