"""The level-set Kalman filter (Wang and Forger 2021).

For mean `m`, any square factor `M` of the covariance, drift `f` and noise covariance `K`:

    dm/dt   = v = the mean of f(m + M_i) and f(m - M_i) over the columns i
    dM_i/dt = f(m + M_i) - v + K M^-T e_i / 2

The last term is stiff when `M` is small and undefined when it is singular, so it is split off
(Strang splitting) and added in closed form between the steps of the drift.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.integration import Integrator, march
from cfjax.core.linalg import add_covariance, as_factor, flush, outer, rounding
from cfjax.core.model import AbstractDynamics, Model, as_state
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.core.solvers import noise_share
from cfjax.core.unrolled import Matrix, dense, like, map_rows, stack, unroll
from cfjax.core.xla import as_own_call, compute_once, is_plain_arithmetic
from cfjax.filters.base import AbstractGaussianFilter, Coupled
from cfjax.filters.conditioning import Linearisation
from cfjax.filters.cubature import cubature_observation

# Compile time grows with the cube of the dimension when every entry is its own operation.
_LARGEST_UNROLLED = 6


class _Flowing(NamedTuple):
    mean: Matrix
    factor: Matrix
    owed: Matrix  # the second half of the last step's noise, added with the next step's first
    coupling: Matrix | None
    solved: Bool[Array, ""]


class LevelSetFilter(AbstractGaussianFilter):
    """For nonlinear models in continuous time, with the cubature measurement update.

    It needs no Jacobian and is exact for a linear drift, up to integration error. A diffusion
    that depends on the state is read at the mean.
    """

    integrator: Integrator

    def propagate(
        self, model: Model, start: Coupled, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Coupled, RESULTS]:
        dynamics, integrator = model.dynamics, self.integrator
        if not isinstance(dynamics, AbstractDynamics):
            raise TypeError("LevelSetFilter needs a continuous-time model. Use CubatureFilter.")

        def advance(state: _Flowing, t: Scalar, t_next: Scalar, u: PyTree) -> _Flowing:
            return _advance(dynamics, integrator, state, t, t_next, u)

        mean, factor = start.estimate.mean, start.estimate.factor
        arrays = mean, factor, jnp.zeros_like(factor), start.coupling
        if integrator.is_plain and can_unroll(dynamics, t0, mean, inputs_at(inputs, t0)):
            arrays, advance = jax.tree.map(unroll, arrays), as_own_call(advance)
        first = _Flowing(*arrays, solved=jnp.array(True))
        end, result = march(advance, first, t0, t1, inputs, integrator.step, integrator.max_steps)
        result = first_failure(result, require(end.solved, RESULTS.solver_failed))
        factor, coupling = add_covariance(dense(end.factor), dense(end.owed), dense(end.coupling))
        return Coupled(Gaussian(dense(end.mean), factor), coupling), result

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        return cubature_observation(model, estimate, t, u)


def can_unroll(dynamics: AbstractDynamics, t: Scalar, x: Array, u: PyTree) -> bool:
    """Whether a model gets the fast path: few states, and nothing but elementwise arithmetic."""
    return len(x) <= _LARGEST_UNROLLED and is_plain_arithmetic(
        lambda: (dynamics.drift(t, x, u), dynamics.diffusion(t, x, u), dynamics.decay_rates(t, u))
    )


def _noise_rate(dynamics: AbstractDynamics, t: Scalar, mean: Matrix, u: PyTree) -> Matrix:
    """The covariance that the noise adds in a unit of time."""
    size = mean.shape[0]
    diffusion = jnp.asarray(dynamics.diffusion(t, dense(mean), u)).astype(t.dtype)
    if diffusion.shape == (size,):
        sds = like(mean, diffusion)
        return like(mean, jnp.eye(size, dtype=t.dtype)) * (sds * sds)[:, None]
    factor = like(mean, as_factor(diffusion, size, "`diffusion`"))
    return factor @ factor.T


def _advance(
    dynamics: AbstractDynamics,
    integrator: Integrator,
    state: _Flowing,
    t0: Scalar,
    t1: Scalar,
    u: PyTree,
) -> _Flowing:
    size, middle = state.mean.shape[0], (t0 + t1) / 2

    @eqx.filter_jit  # traced once for all points and stages
    def drift(t: Scalar, x: Array) -> Array:
        return as_state(dynamics.drift(t, x, u), x, "drift")

    def velocity(t: Scalar, y: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        mean, factor = y
        ahead = map_rows(lambda x: drift(t, x), mean[None, :] + factor.T)
        behind = map_rows(lambda x: drift(t, x), mean[None, :] - factor.T)
        average = compute_once((ahead + behind).sum(0) * (0.5 / size))
        return average, (ahead - average[None, :]).T

    half_noise = _noise_rate(dynamics, middle, state.mean, u) * ((t1 - t0) / 2)
    rates = dynamics.decay_rates(middle, u)
    if rates is not None:
        rates = compute_once(like(state.mean, as_state(rates, dense(state.mean), "decay_rates")))
        shares = jax.tree.map(lambda rate: jnp.sqrt(noise_share(rate * (t1 - t0))), rates)
        half_noise = half_noise * outer(shares, shares)
        rates = rates, rates[:, None] * like(rates, jnp.ones((1, size), t0.dtype))
    factor, coupling = add_covariance(state.factor, state.owed + half_noise, state.coupling)
    (mean, factor), solved = integrator.flow(velocity, (state.mean, factor), t0, t1, rates)
    factor = _without_rounding(factor, mean * mean + state.mean * state.mean, half_noise)
    return _Flowing(mean, factor, half_noise, coupling, state.solved & solved)


def _without_rounding(factor: Matrix, mean_squares: Matrix, noise: Matrix) -> Matrix:
    """Keep a state that is known exactly from gaining a variance made of rounding error.

    Such a variance is harmless in value, but as a pivot it would wreck the derivatives.
    """

    def cleaned(i: int) -> Matrix:
        variance = (factor[i] * factor[i]).sum(0)
        is_noise = (variance <= rounding(variance) ** 2 * mean_squares[i]) & (noise[i, i] == 0)
        return jax.tree.map(lambda entry: flush(entry, is_noise), factor[i])

    return stack([cleaned(i) for i in range(factor.shape[0])])
