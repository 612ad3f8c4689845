"""The square-root measurement update that every Gaussian filter shares."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.core.linalg import inverse_root, outer, rounding, triangularise
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.core.unrolled import scan_rows


class Linearisation(NamedTuple):
    """A function of a Gaussian state, as a joint Gaussian with that state.

    `value_spread` stacked on the state's `factor @ basis` is a factor of the joint covariance.
    `magnitude` is the size of the numbers that were added up, which sets the rounding error.
    """

    mean: Float[Array, " p"]
    value_spread: Float[Array, "p n"]
    basis: Float[Array, "d n"]
    magnitude: Float[Array, " p"]

    def resolution(self, noise: Float[Array, "p r"]) -> Float[Array, " p"]:
        """Stated noise is real however small; without it, rounding must not pose as variance."""
        return jnp.where(jnp.all(noise == 0, axis=1), self.magnitude, 0)


class UpdateInfo(eqx.Module):
    """What one update reports.

    `expected` is the distribution of the observation before it was seen, with its noise.
    `innovation` is the residual against it, and `whitened` is that residual as independent
    standard normals. Both are NaN where the observation is missing.
    """

    expected: Gaussian
    innovation: Float[Array, " p"]
    whitened: Float[Array, " p"]
    log_likelihood: Scalar


def condition(
    prior: Gaussian,
    joint: Linearisation,
    noise: Float[Array, "p r"],
    value: Float[Array, " p"],
    residual: Callable[[Array, Array], Array],
    factorise: Callable[[Array, Array], Array] = triangularise,
) -> tuple[Gaussian, UpdateInfo, RESULTS]:
    """Condition on the observed components, one Gram-Schmidt step for each.

    A component that is already known exactly adds nothing, so the likelihood is the density on
    the subspace that the model allows.
    """
    size, observed = len(value), ~jnp.isnan(value)
    innovation = residual(jnp.where(observed, value, joint.mean), joint.mean).astype(value.dtype)
    innovation = jnp.where(observed, innovation, 0)
    spread = jnp.concatenate([joint.value_spread, noise], axis=1)
    seen = jnp.where(observed[:, None], spread, 0)
    state_spread = prior.factor @ joint.basis
    rows = jnp.concatenate([seen, jnp.pad(state_spread, ((0, 0), (0, noise.shape[1])))])

    squares = jnp.sum(seen**2, axis=1)
    floors = rounding(value) ** 2 * (squares + jnp.where(observed, joint.resolution(noise), 0) ** 2)

    def absorb(carry: tuple[Array, Array], index: Any) -> tuple[Any, tuple[Array, ...]]:
        rows, offsets = carry
        # A matrix product, which on a batch is much faster than `project_out`'s sums.
        overlaps = jnp.matmul(rows, rows[index], precision="highest")
        inverse = inverse_root(overlaps[index], floors[index])
        column = overlaps * inverse
        rows = rows - outer(column, rows[index] * inverse)
        informative = column[index] != 0
        sd = jnp.where(informative, column[index], 1)
        score = jnp.where(informative, offsets[index] / sd, 0)
        density = jnp.where(informative, -jnp.log(sd) - (score**2 + jnp.log(2 * jnp.pi)) / 2, 0)
        unexplained = jnp.where(informative, 0, offsets[index])
        return (rows, offsets - column * score), (score, density, unexplained)

    offsets = jnp.concatenate([innovation, jnp.zeros_like(prior.mean)])
    (rows, offsets), (scores, densities, unexplained) = scan_rows(absorb, (rows, offsets), size)
    posterior = Gaussian(prior.mean - offsets[size:], factorise(rows[size:], prior.sd))
    # With nothing seen the factor stays as it was, since a nonlinear time update depends on it.
    posterior = jax.tree.map(lambda new, old: jnp.where(observed.any(), new, old), posterior, prior)

    finite = jnp.isfinite(innovation).all() & jnp.isfinite(seen).all()
    tolerance = rounding(value) ** 0.5 * (joint.magnitude + jnp.sqrt(squares))
    result = first_failure(
        require(finite, RESULTS.nonfinite_observation),
        require(~jnp.any(jnp.abs(unexplained) > tolerance), RESULTS.impossible_observation),
    )
    info = UpdateInfo(
        expected=Gaussian(joint.mean, triangularise(spread)),
        innovation=jnp.where(observed, innovation, jnp.nan),
        whitened=jnp.where(observed, scores, jnp.nan),
        log_likelihood=jnp.where(result == RESULTS.successful, jnp.sum(densities), -jnp.inf),
    )
    return posterior, info, result
