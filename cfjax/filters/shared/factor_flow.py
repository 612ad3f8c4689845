"""Carrying a Gaussian through continuous time, as an ODE for its mean and its factor."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, Scalar

from cfjax.backend.kernels import as_one_kernel
from cfjax.backend.structure import always_zero, is_plain_arithmetic
from cfjax.core.data import Inputs, inputs_at, jumps_among
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics
from cfjax.core.results import RESULTS
from cfjax.filters.shared.coupling import Coupled, unmoved
from cfjax.numerics.flows import drift_of, follow_flow, rates_of, step_noise
from cfjax.numerics.integration import Integrator
from cfjax.numerics.linalg import add_covariance, flush, null_space, product, rounding
from cfjax.numerics.unrolled import Matrix, Unrolled, compute_once, dense, join, like, unroll

# Compile time grows with the cube of the dimension when every entry is its own operation.
_LARGEST_UNROLLED = 4


class Velocity(Protocol):
    def __call__(
        self,
        drift: Callable[[Array], Array],
        mean: Float[Matrix, " d"],
        factor: Float[Matrix, "d d"],
    ) -> tuple[Float[Matrix, " m"], Float[Matrix, "m d"]]:
        """The rates of change of the rows of the mean and the factor that `drift` moves."""
        ...


def flow_gaussian(
    velocity: Velocity,
    dynamics: AbstractDynamics,
    integrator: Integrator,
    start: Gaussian,
    span: tuple[Scalar, Scalar],
    inputs: Inputs,
    coupled: bool,
) -> tuple[Coupled, RESULTS]:
    """Noise is added in closed form between the steps of the drift (Strang splitting)."""
    t0 = span[0]
    u = inputs_at(inputs, t0)
    rest = _Rest.of(start, _never_moves(dynamics, t0, start.mean, u) & (not jumps_among(inputs)))
    mean, factor = start.mean[rest.moving], start.factor[rest.moving]
    coupling = unmoved(len(mean), mean.dtype) if coupled else None
    first = _Flowing(mean, factor, jnp.zeros((len(mean),) * 2, mean.dtype), coupling)
    unrolled = integrator.is_plain and rest.free is None and can_unroll(dynamics, t0, start.mean, u)
    if unrolled:
        first = jax.tree.map(unroll, first)

    def advance(
        state: _Flowing[Matrix], t: Scalar, t_next: Scalar, u: PyTree
    ) -> tuple[_Flowing[Matrix], Array]:
        return _advance(velocity, dynamics, integrator, rest, state, t, t_next, u)

    def whole(mean: Array | Unrolled, variances: Array | Unrolled) -> tuple[Array, Array]:
        still = jnp.sum(rest.factor**2, axis=1)
        return rest.around(dense(mean), rest.mean), rest.around(dense(variances), still)

    def jumped(state: _Flowing[Matrix], add: Callable[[Array], Array]) -> _Flowing[Matrix]:
        return state._replace(mean=like(state.mean, add(dense(state.mean))))

    def follow(first: _Flowing[Matrix]) -> tuple[_Flowing[Matrix], RESULTS]:
        return follow_flow(
            dynamics, integrator, advance, _Flowing.moments, first, span, inputs, whole, jumped
        )

    # The unrolled loop holds only vectors, so it can be a kernel even in a large batch.
    end, result = as_one_kernel(follow, first) if unrolled else follow(first)
    end = jax.tree.map(dense, end, is_leaf=lambda node: isinstance(node, Unrolled))
    factor, coupling = rest.with_noise(end.factor, end.owed, end.coupling)
    estimate = Gaussian(rest.around(end.mean, rest.mean), rest.around(factor, rest.factor))
    return Coupled(estimate, None if coupling is None else rest.widened(coupling)), result


class _Flowing(NamedTuple, Generic[Matrix]):
    """The rows of the states that move."""

    mean: Float[Matrix, " m"]
    factor: Float[Matrix, "m d"]
    owed: Float[Matrix, "m m"]  # the last step's second half of noise, added with the next's first
    coupling: Float[Matrix, "m 2*m"] | None

    def moments(self) -> tuple[Matrix, Matrix]:
        return self.mean, (self.factor * self.factor).sum(1)


class _Rest(eqx.Module):
    """The rows of the states that never move.

    Noise leaves them as they are, so it changes the factor only along `free`, the directions that
    they do not use. That is a problem of the size of the moving states.
    """

    mean: Float[Array, " s"]
    factor: Float[Array, "s d"]
    free: Float[Array, "m d"] | None
    still: tuple[bool, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, estimate: Gaussian, still: np.ndarray) -> "_Rest":
        rows = estimate.factor[np.flatnonzero(still)]
        free = null_space(rows) if still.any() else None
        return cls(estimate.mean[np.flatnonzero(still)], rows, free, tuple(map(bool, still)))

    @property
    def moving(self) -> slice | np.ndarray:
        count = self.still.count(False)
        return (
            slice(count) if not any(self.still[:count]) else np.flatnonzero(~np.array(self.still))
        )

    def around(self, moving: Matrix, still: Array) -> Matrix:
        """The rows of both kinds, in the model's order."""
        if self.free is None:
            return moving
        both = join([moving, like(moving, still)], 0)
        if isinstance(self.moving, slice):
            return both
        return both[np.argsort(np.argsort(self.still, kind="stable"))]

    def with_noise(
        self, factor: Matrix, noise: Matrix, coupling: Matrix | None
    ) -> tuple[Matrix, Matrix | None]:
        if self.free is None:
            return add_covariance(factor, noise, coupling)
        free = like(factor, self.free)
        before = product(factor, free.T)
        after, coupling = add_covariance(before, noise, coupling)
        return factor + product(after - before, free), coupling

    def widened(self, coupling: Float[Array, "m 2*m"]) -> Float[Array, "d 2*d"]:
        if self.free is None:
            return coupling
        (count, size), dtype = self.free.shape, coupling.dtype
        change = product(self.free.T, coupling - unmoved(count, dtype))
        parts = [
            product(change[:, :count], self.free),
            jnp.pad(change[:, count:], ((0, 0), (0, size - count))),
        ]
        return unmoved(size, dtype) + jnp.concatenate(parts, axis=1)


def _never_moves(dynamics: AbstractDynamics, t: Scalar, x: Array, u: PyTree) -> np.ndarray:
    still = always_zero(lambda *at: drift_of(dynamics, *at), t, x, u)
    if not still.any():
        return still
    quiet = always_zero(lambda *at: dynamics.diffusion(*at), t, x, u)
    quiet = quiet.all(axis=1) if quiet.ndim == 2 else quiet
    still = still & (quiet.shape in ((), still.shape) and quiet)
    return still & ~still.all()


def can_unroll(dynamics: AbstractDynamics, t: Scalar, x: Array, u: PyTree) -> bool:
    """Whether a model gets the fast path: few states, and nothing but elementwise arithmetic."""
    return len(x) <= _LARGEST_UNROLLED and is_plain_arithmetic(
        lambda: (dynamics.drift(t, x, u), dynamics.diffusion(t, x, u), dynamics.decay_rates(t, u))
    )


def _advance(
    velocity: Velocity,
    dynamics: AbstractDynamics,
    integrator: Integrator,
    rest: _Rest,
    state: _Flowing[Matrix],
    t0: Scalar,
    t1: Scalar,
    u: PyTree,
) -> tuple[_Flowing[Matrix], Bool[Array, ""]]:
    size, here = len(rest.still), dense(rest.around(state.mean, rest.mean))

    @eqx.filter_jit  # traced once for all points and stages
    def drift(t: Scalar, x: Array) -> Array:
        return drift_of(dynamics, t, x, u)[rest.moving]

    def field(t: Scalar, y: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        mean, factor = rest.around(y[0], rest.mean), rest.around(y[1], rest.factor)
        return velocity(lambda x: drift(t, x), mean, factor)

    def covariance(noise: Array) -> Matrix:
        rows = like(state.mean, noise[rest.moving])
        if noise.ndim == 2:
            return product(rows, rows.T)
        return like(rows, jnp.eye(rows.shape[0], dtype=t0.dtype)) * (rows * rows)[:, None]

    before, after = map(covariance, step_noise(dynamics, integrator, here, t0, t1, u))
    factor, coupling = rest.with_noise(state.factor, state.owed + before, state.coupling)
    rates = rates_of(dynamics, (t0 + t1) / 2, here, u)
    if rates is not None:
        rates = compute_once(like(state.mean, rates[rest.moving]))
        rates = rates, join([rates[:, None]] * size, 1)
    (mean, factor), solved = integrator.flow(field, (state.mean, factor), t0, t1, rates)
    factor = _without_rounding(factor, mean * mean + state.mean * state.mean, after)
    return _Flowing(mean, factor, after, coupling), solved


def _without_rounding(
    factor: Float[Matrix, "m d"], mean_squares: Float[Matrix, " m"], noise: Float[Matrix, "m m"]
) -> Float[Matrix, "m d"]:
    """Keep a state that is known exactly from gaining a variance made of rounding error.

    Such a variance is harmless in value, but as a pivot it would wreck the derivatives.
    """

    def is_noise(variance: Array, mean_square: Array, stated: Array) -> Array:
        return (variance <= rounding(variance) ** 2 * mean_square) & (stated == 0)

    rows = jax.tree.map(is_noise, (factor * factor).sum(1), mean_squares, (noise * noise).sum(1))
    return jax.tree.map(flush, factor, join([rows[:, None]] * factor.shape[1], 1))
