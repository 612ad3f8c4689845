"""The square-root Rauch-Tung-Striebel smoother, for any Gaussian filter.

It reads only the filter's estimates, so wrapped angles and missing data need no care here.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from cfjax.backend.kernels import as_one_kernel
from cfjax.core.gaussian import Gaussian
from cfjax.numerics.linalg import flush, product, solve_factor, triangularise

_Row = tuple[Gaussian, Gaussian, Array]  # a filtered state, the next prediction, and their coupling


def _resolved(estimate: Gaussian) -> Float[Array, "d d"]:
    """The factor, less the rows that are smaller than the last digit of their mean."""
    last_digit = jnp.finfo(estimate.mean.dtype).eps * jnp.abs(estimate.mean)
    return flush(estimate.factor, (estimate.sd < last_digit)[:, None])


def look_back(
    now: Gaussian,
    prediction: Gaussian,
    coupling: Float[Array, "d 2*d"],
    offsets: Float[Array, "d n"],
) -> tuple[Float[Array, "d n"], Float[Array, "d 2*d"]]:
    """What offsets of the next state from its prediction say of this one, and what they cannot."""
    size = len(coupling)
    back = product(now.factor, coupling[:, :size].T)
    unexplained = jnp.pad(now.factor, ((0, 0), (0, size))) - product(back, coupling)
    return product(back, solve_factor(_resolved(prediction), offsets)), unexplained


def _step_back(later: Gaussian, row: _Row) -> tuple[Gaussian, Gaussian]:
    now, prediction, _ = row
    offsets = jnp.column_stack([later.mean - prediction.mean, later.factor])
    pulled, unexplained = look_back(*row, offsets)
    wide = jnp.concatenate([pulled[:, 1:], unexplained], axis=1)
    smoothed = Gaussian(now.mean + pulled[:, 0], triangularise(wide))
    return smoothed, smoothed


def smooth_backwards(
    predicted: Gaussian, filtered: Gaussian, couplings: Float[Array, "n d 2*d"]
) -> Gaussian:
    """`couplings[k]` ties `predicted[k]` to `filtered[k - 1]`."""
    earlier = _scan_back(_step_back, filtered[-1], (filtered[:-1], predicted[1:], couplings[1:]))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), earlier, filtered[-1:])


def smooth_with_lag(
    predicted: Gaussian, filtered: Gaussian, couplings: Float[Array, "n d 2*d"], lag: int
) -> Gaussian:
    """Each state given the next `lag` rows. One pass back lets them all see one row more."""
    rows = filtered[:-1], predicted[1:], couplings[1:]

    def once(smoothed: Gaussian, _: None) -> tuple[Gaussian, None]:
        earlier = jax.vmap(_step_back)(smoothed[1:], rows)[0]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), earlier, filtered[-1:]), None

    with jax.default_matmul_precision("highest"):
        return jax.lax.scan(once, filtered, length=min(lag, len(couplings) - 1))[0]


def sample_backwards(
    predicted: Gaussian,
    filtered: Gaussian,
    couplings: Float[Array, "n d 2*d"],
    count: int,
    key: PRNGKeyArray,
) -> Float[Array, "count n d"]:
    """Draw the last state, and then each state given the draw after it."""

    def scattered(centres: Array, factor: Array, key: PRNGKeyArray) -> Float[Array, "d count"]:
        draws = jax.random.normal(key, (factor.shape[1], count), factor.dtype)
        return centres + jnp.matmul(factor, draws, precision="highest")

    def step_back(later: Array, row: tuple[_Row, PRNGKeyArray]) -> tuple[Array, Array]:
        (now, prediction, _), key = row
        pulled, unexplained = look_back(*row[0], later - prediction.mean[:, None])
        drawn = scattered(now.mean[:, None] + pulled, unexplained, key)
        return drawn, drawn

    keys = jax.random.split(key, len(couplings))
    last = scattered(filtered.mean[-1, :, None], filtered.factor[-1], keys[0])
    earlier = _scan_back(step_back, last, ((filtered[:-1], predicted[1:], couplings[1:]), keys[1:]))
    return jnp.concatenate([earlier, last[None]]).transpose(2, 0, 1)


_Carry = TypeVar("_Carry")


def _scan_back(
    step: Callable[[_Carry, PyTree], tuple[_Carry, PyTree]], last: _Carry, rows: PyTree
) -> PyTree:
    with jax.default_matmul_precision("highest"):
        return as_one_kernel(lambda *given: jax.lax.scan(step, *given, reverse=True)[1], last, rows)
