"""The square-root measurement update that every Gaussian filter shares."""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Scalar

from cfjax.backend.internals import all_in_batch
from cfjax.backend.kernels import as_one_kernel
from cfjax.core.gaussian import Gaussian
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.numerics.lapack import by_cholesky, gram, is_large
from cfjax.numerics.linalg import (
    as_factor,
    inverse_root,
    outer,
    product,
    rounding,
    solve_lower,
    triangularise,
    with_noise,
)
from cfjax.numerics.unrolled import Position, scan_rows

_MOST_AT_ONCE = 24  # of independent observations, for a state of at most half that size


class Linearisation(NamedTuple):
    """A function of a Gaussian state, as a joint Gaussian with that state.

    `value_spread` stacked on the state's `factor @ basis` is a factor of the joint covariance.

    Args:
        mean: The function's mean, of shape `(p,)`.
        value_spread: Of shape `(p, n)`. For a tangent it is the Jacobian times the state's factor.
        basis: Of shape `(d, n)` with orthonormal rows, or None for the identity.
        magnitude: The size of the numbers that were added up, which sets the rounding error.
    """

    mean: Float[Array, " p"]
    value_spread: Float[Array, "p n"]
    basis: Float[Array, "d n"] | None
    magnitude: Float[Array, " p"]

    def resolution(self, noise: Float[Array, "p ..."]) -> Float[Array, " p"]:
        """Stated `noise` is real however small; without it, rounding must not pose as variance."""
        silent = noise == 0 if noise.ndim == 1 else jnp.all(noise == 0, axis=1)
        return jnp.where(silent, self.magnitude, 0)

    def split(self, spread: Float[Array, "rows n"]) -> tuple[Array, Array]:
        """The part of `spread` that the whitened state explains, and the part that it does not."""
        if self.basis is None:
            return spread, spread[:, :0]
        explained = product(spread, self.basis.T)
        return explained, spread - product(explained, self.basis)


class UpdateInfo(eqx.Module):
    """What one update reports.

    Attributes:
        expected: The Gaussian of the observation before it was seen, with its noise.
        innovation: The residual against that, of shape `(p,)`. It is NaN where nothing was seen.
        whitened: The same residual as independent standard normals.
        log_likelihood: The log of the density of what was seen.
        refused: From `step`, whether the reading came too late, and was not used.
    """

    expected: Gaussian
    innovation: Float[Array, " p"]
    whitened: Float[Array, " p"]
    log_likelihood: Scalar
    refused: Bool[Array, ""] | None = eqx.field(default=None, kw_only=True)


class Observed(NamedTuple):
    """An observation against its prediction. The rows of what is missing are zero."""

    seen: Bool[Array, " p"]
    innovation: Float[Array, " p"]
    spread: Float[Array, "p n"]
    noise: Float[Array, "p ..."]
    floors: Float[Array, " p"]  # a variance at or below this is rounding error
    tolerances: Float[Array, " p"]  # and so is a miss this small

    @classmethod
    def of(
        cls,
        joint: Linearisation,
        noise: Float[Array, "p ..."],
        value: Float[Array, " p"],
        residual: Callable[[Array, Array], Array],
    ) -> "Observed":
        seen = ~jnp.isnan(value)
        innovation = residual(jnp.where(seen, value, joint.mean), joint.mean).astype(value.dtype)
        spread = jnp.where(seen[:, None], joint.value_spread, 0)
        stated = jnp.where(seen if noise.ndim == 1 else seen[:, None], noise, 0)
        squares = jnp.sum(spread**2, axis=1) + jnp.sum(stated.reshape(len(seen), -1) ** 2, axis=1)
        floors = rounding(value) ** 2 * (squares + jnp.where(seen, joint.resolution(noise), 0) ** 2)
        tolerances = rounding(value) ** 0.5 * (joint.magnitude + jnp.sqrt(squares))
        limits = jax.lax.stop_gradient((floors, tolerances))
        return cls(seen, jnp.where(seen, innovation, 0), spread, stated, *limits)

    def in_blocks(self, size: int) -> "Observed":
        """With a leading axis of blocks, the last one filled with missing rows."""

        def cut(rows: Array) -> Array:
            padding = [(0, -len(rows) % size)] + [(0, 0)] * (rows.ndim - 1)
            return jnp.pad(rows, padding).reshape(-1, size, *rows.shape[1:])

        return jax.tree.map(cut, self)

    def report(self, expected: Gaussian, scores: "Scores") -> tuple[UpdateInfo, RESULTS]:
        finite = jnp.isfinite(self.innovation).all() & jnp.isfinite(self.floors).all()
        possible = ~jnp.any(jnp.abs(scores.unexplained) > self.tolerances)
        result = first_failure(
            require(finite, RESULTS.nonfinite_observation),
            require(possible, RESULTS.impossible_observation),
        )
        raw, whitened = (
            jnp.where(self.seen, x, jnp.nan) for x in (self.innovation, scores.whitened)
        )
        total = jnp.where(finite & possible, jnp.sum(scores.densities), -jnp.inf)
        return UpdateInfo(expected, raw, whitened, total), result


class Scores(NamedTuple):
    """Of each component, given those before it. One that was known exactly has no density."""

    whitened: Float[Array, " p"]
    densities: Float[Array, " p"]
    unexplained: Float[Array, " p"]

    @classmethod
    def of(cls, sd: Array, miss: Array) -> "Scores":
        informative = sd != 0
        sd = jnp.where(informative, sd, 1)
        score = jnp.where(informative, miss / sd, 0)
        density = jnp.where(informative, -jnp.log(sd) - (score**2 + math.log(2 * math.pi)) / 2, 0)
        return cls(score, density, jnp.where(informative, 0, miss))

    def joined(self, size: int) -> "Scores":
        return Scores(*(blocks.ravel()[:size] for blocks in self))


class Absorbed(NamedTuple):
    """`lower` is the innovation's factor. The state moves by `gain @ scores.whitened`."""

    lower: Float[Array, "p p"]
    gain: Float[Array, "d p"]
    shift: Float[Array, " d"]
    rest: Float[Array, "d n+r"]  # a factor of the state's covariance afterwards
    scores: Scores


def absorb(observed: Observed, state_spread: Float[Array, "d n"]) -> Absorbed:
    """Condition on each component in turn, by one step of modified Gram-Schmidt.

    A large problem that is well conditioned is solved at once.
    """
    size = len(observed.seen)
    noise = as_factor(observed.noise, size, "Observation noise")
    wide = jnp.concatenate([observed.spread, noise], axis=1)
    state = jnp.pad(state_spread, ((0, 0), (0, noise.shape[1])))

    def take_in(
        carry: tuple[Array, Array], index: Position
    ) -> tuple[tuple[Array, Array], tuple[Array, Scores]]:
        rows, offsets = carry
        # A matrix product, which on a batch is much faster than `project_out`'s sums.
        overlaps = jnp.matmul(rows, rows[index], precision="highest")
        inverse = inverse_root(overlaps[index], observed.floors[index])
        column = overlaps * inverse
        scores = Scores.of(column[index], offsets[index])
        rows = rows - outer(column, rows[index] * inverse)
        return (rows, offsets - column * scores.whitened), (column, scores)

    def by_rows() -> Absorbed:
        first = jnp.concatenate([wide, state]), jnp.pad(observed.innovation, (0, len(state)))
        (rows, offsets), (columns, scores) = scan_rows(take_in, first, size)
        return Absorbed(columns.T[:size], columns.T[size:], -offsets[size:], rows[size:], scores)

    def at_once(lower: Array) -> Absorbed:
        solved = solve_triangular(lower, jnp.column_stack([wide, observed.innovation]), lower=True)
        directions, whitened = solved[:, :-1], solved[:, -1]
        gain = state_spread @ directions[:, : state_spread.shape[1]].T
        sds = jnp.where(observed.seen, jnp.diag(lower), 0)
        lower *= observed.seen[None, :].astype(lower.dtype)
        return Absorbed(
            lower, gain, gain @ whitened, state - gain @ directions, Scores.of(sds, sds * whitened)
        )

    if size < 4 or not (is_large(wide) or is_large(state)):
        return by_rows()
    covariance = gram(wide) + jnp.diag((~observed.seen).astype(wide.dtype))
    return by_cholesky(covariance, observed.floors, at_once, by_rows)


def condition(
    prior: Gaussian,
    joint: Linearisation,
    noise: Float[Array, "p ..."],
    value: Float[Array, " p"],
    residual: Callable[[Array, Array], Array],
) -> tuple[Gaussian, UpdateInfo, RESULTS]:
    """Condition on the observed components. `noise` is a factor, or an sd for each.

    A component that is already known exactly adds nothing, so the likelihood is the density on
    the subspace that the model allows.
    """
    observed, (size, width) = Observed.of(joint, noise, value, residual), joint.value_spread.shape
    spread = prior.factor if joint.basis is None else product(prior.factor, joint.basis)

    # Only an exact reading can make a state known. After any other, a tiny sd is real.
    exact = jnp.any(observed.seen & (noise == 0)) if noise.ndim == 1 else True
    scale = jnp.where(exact, prior.sd, 0)

    def settled(shift: Array, factor: Array) -> Gaussian:
        # With nothing seen the factor stays as it was, since a nonlinear time update depends on it.
        moved = Gaussian(prior.mean + shift, factor)
        return jax.tree.map(lambda new, old: jnp.where(observed.seen.any(), new, old), moved, prior)

    if noise.ndim == 1 and size > max(_MOST_AT_ONCE, 2 * width):
        shift, rest, scores = _absorb_many(observed)
        shift, rest = spread @ shift, spread @ rest
        expected = jnp.concatenate([joint.value_spread, jnp.diag(noise)], axis=1)
        posterior = settled(shift, triangularise(rest, scale))
    else:
        *_, shift, rest, scores = absorb(observed, spread)
        posterior = settled(shift, triangularise(rest, scale))
        expected = with_noise(joint.value_spread, noise, None)
    return posterior, *observed.report(Gaussian(joint.mean, expected), scores)


def _absorb_many(observed: Observed) -> tuple[Array, Array, Scores]:
    """The whitened state's mean and factor after many independent observations, in linear time."""
    variances = jnp.where(observed.seen, observed.noise**2, 1)
    least = rounding(variances) ** 0.5 * jnp.sum(observed.spread**2, axis=1) + observed.floors

    def in_blocks() -> tuple[Array, Array, Scores]:
        return as_one_kernel(_absorb_in_blocks, observed)

    def without_each_score() -> tuple[Array, Array, Scores]:
        shift, rest, scores = in_blocks()
        return shift, rest, scores._replace(whitened=jnp.zeros_like(variances))

    shift, rest, scores = jax.lax.cond(
        all_in_batch(jnp.all(variances > least)),
        lambda: _by_information(observed, jax.lax.rsqrt(variances)),
        jax.checkpoint(without_each_score),
    )
    # Found apart, so that a caller who does not read them does not pay for them.
    return shift, rest, scores._replace(whitened=in_blocks()[2].whitened)


def _by_information(observed: Observed, weights: Float[Array, " p"]) -> tuple[Array, Array, Scores]:
    """By least squares, for noise well above zero. Only the densities' sum has a meaning."""
    width, dtype = observed.spread.shape[1], weights.dtype
    rows = jnp.column_stack([observed.spread, observed.innovation]) * weights[:, None]
    lower = triangularise(jnp.hstack([jnp.eye(width + 1, width, dtype=dtype), rows.T]))
    factor = solve_lower(lower[:-1, :-1], jnp.eye(width, dtype=dtype)).T
    fit = jnp.sum(jnp.log(jnp.diag(lower)[:-1])) + lower[-1, -1] ** 2 / 2
    each = jnp.where(observed.seen, jnp.log(weights) - math.log(2 * math.pi) / 2, 0)
    zeros = jnp.zeros_like(weights)
    return factor @ lower[-1, :-1], factor, Scores(zeros, each - fit / len(each), zeros)


def _absorb_in_blocks(observed: Observed) -> tuple[Array, Array, Scores]:
    size, width = observed.spread.shape
    ones = jnp.ones(width, observed.spread.dtype)

    def take_in(carry: tuple[Array, Array], block: Observed) -> tuple[tuple[Array, Array], Scores]:
        mean, factor = carry
        left = block.innovation - block.spread @ mean
        found = absorb(block._replace(innovation=left, spread=block.spread @ factor), factor)
        return (mean + found.shift, triangularise(found.rest, ones)), found.scores

    first = jnp.zeros_like(ones), jnp.diag(ones)
    (mean, factor), scores = jax.lax.scan(take_in, first, observed.in_blocks(max(width, 4)))
    return mean, factor, scores.joined(size)
