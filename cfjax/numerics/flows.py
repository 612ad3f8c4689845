"""What every filter does with continuous-time dynamics: step them, add noise, and watch them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, Scalar

from cfjax.backend.internals import finite_part
from cfjax.core.data import Inputs, inputs_at
from cfjax.core.model import AbstractDynamics, as_state
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.numerics.discretisation import exact_step
from cfjax.numerics.integration import Integrator, Jumped, bare_states, march
from cfjax.numerics.linalg import as_factor, as_noise, cholesky, safe_root
from cfjax.numerics.solvers import noise_share

_Carry = TypeVar("_Carry")
_STABLE = 2.5  # the default solver's limit for a step times the fastest rate
_PROBES = 6


def drift_of(dynamics: AbstractDynamics, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Array:
    return as_state(dynamics.drift(t, x, u), x, "drift")


def rates_of(dynamics: AbstractDynamics, t: Scalar, x: Array, u: PyTree) -> Array | None:
    rates = dynamics.decay_rates(t, u)
    return None if rates is None else as_state(rates, x, "decay_rates")


def flow_state(
    dynamics: AbstractDynamics, integrator: Integrator, x: Array, t0: Scalar, t1: Scalar, u: PyTree
) -> tuple[Float[Array, " d"], Bool[Array, ""]]:
    """One step of one state without noise, and whether the solver succeeded."""
    rates = rates_of(dynamics, (t0 + t1) / 2, x, u)
    return integrator.flow(lambda t, x: drift_of(dynamics, t, x, u), x, t0, t1, rates)


def step_noise(
    dynamics: AbstractDynamics, integrator: Integrator, x: Array, t0: Scalar, t1: Scalar, u: PyTree
) -> tuple[Float[Array, "d ..."], Float[Array, "d ..."]]:
    """The noise to add before and after a step's drift: an sd for each state, or a factor.

    Half at each end is right to second order. It is far too much for a state that forgets within
    the step, so a solver that can take such steps gets the exact noise of the linearised drift.
    """
    middle, span = (t0 + t1) / 2, t1 - t0
    diffusion = _without_nan_slope(
        as_noise(dynamics.diffusion(middle, _without_nan_slope(x), u), x, "`diffusion`")
    )
    if integrator.takes_stiff_steps:
        diffusion = as_factor(diffusion, len(x), "`diffusion`")
    rates, scale = rates_of(dynamics, middle, x, u), jnp.full_like(x, safe_root(span / 2))
    if rates is not None:
        scale *= jnp.sqrt(noise_share(rates * span))
    half = diffusion * (scale if diffusion.ndim == 1 else scale[:, None])
    if not integrator.takes_stiff_steps:
        return half, half
    slope = jax.jacfwd(lambda x: drift_of(dynamics, middle, x, u))(x)
    exact = cholesky(exact_step(slope, jnp.zeros_like(x), diffusion, span).covariance)
    stiff = jnp.sqrt(jnp.sum(jnp.abs(jax.lax.stop_gradient(slope * slope.T)))) * span > 0.5
    before = jnp.pad(jnp.where(stiff, 0, half), ((0, 0), (0, len(x))))
    return before, before + jnp.pad(jnp.where(stiff, exact, 0), ((0, 0), (half.shape[1], 0)))


@jax.custom_jvp
def _without_nan_slope(value: Array) -> Array:
    """The value, with no derivative where that is NaN, as it is for a root clipped at zero."""
    return value


_without_nan_slope.defjvp(
    lambda primals, tangents: (_without_nan_slope(*primals), finite_part(*tangents))
)


def cloud_moments(points: Float[Array, "n d"]) -> tuple[Float[Array, " d"], Float[Array, " d"]]:
    """The mean and the variances of equally weighted points."""
    if len(points) == 1:  # a single path has no spread, so its size stands in
        return points[0], points[0] ** 2 * 1e-4
    return jnp.mean(points, axis=0), jnp.var(points, axis=0)


class _Suspect(NamedTuple):
    """The step in which the variance grew most, which is where an unstable one would be."""

    growth: Scalar
    time: Scalar
    span: Scalar
    mean: PyTree
    variances: PyTree


_Watched = tuple[_Carry, Bool[Array, ""], _Suspect | None]  # with whether every step was solved


def follow_flow(
    dynamics: AbstractDynamics,
    integrator: Integrator,
    advance: Callable[[_Carry, Scalar, Scalar, PyTree], tuple[_Carry, Bool[Array, ""]]],
    moments: Callable[[_Carry], tuple[PyTree, PyTree]],
    start: _Carry,
    span: tuple[Scalar, Scalar],
    inputs: Inputs,
    whole: Callable[[PyTree, PyTree], tuple[Array, Array]] = lambda *parts: parts,
    jumped: Jumped[_Carry] = bare_states,
) -> tuple[_Carry, RESULTS]:
    """`march`, with a result code for a solver that fails or a step that is unstable.

    `advance` also says whether its solver succeeded. `moments` gives the mean and the variances of
    what it carries, in any form that `whole` turns into those of the state.
    """

    def total(variances: PyTree) -> Scalar:
        return sum(map(jnp.sum, jax.tree.leaves(variances)), start=jnp.zeros_like(span[0]))

    def watched(state: _Watched[_Carry], t: Scalar, t_next: Scalar, u: PyTree) -> _Watched[_Carry]:
        carry, solved, suspect = state
        moved, solved_now = advance(carry, t, t_next, u)
        if suspect is not None:
            before, after = moments(carry), moments(moved)
            growth = total(after[1]) / (total(before[1]) + jnp.finfo(t.dtype).tiny)
            now = jax.lax.stop_gradient(_Suspect(growth, t, t_next - t, *before))
            worse = (now.growth > suspect.growth) | (suspect.span == 0)
            suspect = jax.tree.map(lambda new, old: jnp.where(worse, new, old), now, suspect)
        return moved, solved & solved_now, suspect

    zero, suspect = jnp.zeros_like(span[0]), None
    if not integrator.takes_stiff_steps:
        suspect = jax.lax.stop_gradient(_Suspect(zero, span[0], zero, *moments(start)))
    first = start, jnp.array(True), suspect
    (end, solved, suspect), result = march(
        watched,
        first,
        *span,
        inputs,
        integrator.step,
        integrator.max_steps,
        jumped=lambda state, add: (jumped(state[0], add), *state[1:]),
    )
    result = first_failure(result, require(solved, RESULTS.solver_failed))
    if suspect is None:
        return end, result
    suspect = jax.lax.stop_gradient(suspect)
    u = inputs_at(inputs, suspect.time)
    moments_then = whole(suspect.mean, suspect.variances)
    rate = _fastest_rate(dynamics, suspect.time, suspect.span, *moments_then, u)
    return end, first_failure(result, require(~(rate * suspect.span > _STABLE), RESULTS.too_stiff))


def _fastest_rate(
    dynamics: AbstractDynamics, t: Scalar, span: Scalar, mean: Array, variances: Array, u: PyTree
) -> Scalar:
    """The drift's spectral radius, but for declared decays, by differences of about one sd."""
    here, rates = drift_of(dynamics, t, mean, u), rates_of(dynamics, t, mean, u)
    resolution = float(jnp.finfo(mean.dtype).eps) ** 0.5
    scale = jnp.sqrt(variances) + resolution * (jnp.abs(mean) + jnp.abs(here) * span + resolution)

    def probe(direction: Array, _: None) -> tuple[Array, Scalar]:
        change = (drift_of(dynamics, t, mean + scale * direction, u) - here) / scale
        change = change if rates is None else change + rates * direction
        size = jnp.max(jnp.abs(change))
        return change / jnp.where(size > 0, size, 1), size

    uneven = jnp.asarray(np.cos(1 + np.arange(len(mean))), mean.dtype)
    _, sizes = jax.lax.scan(probe, uneven, length=_PROBES)
    # The first probes find the direction, and pairs of them cancel an oscillator's units.
    return jax.lax.stop_gradient(
        jnp.sqrt(jnp.minimum(sizes[-1] * sizes[-2], sizes[-3] * sizes[-4]))
    )
