"""The Kalman filter: exact for linear models, in discrete or continuous time."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.backend.structure import depends_on, is_affine
from cfjax.core.data import Data, Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import (
    AbstractDynamics,
    AbstractObservation,
    AbstractTransition,
    Model,
    overrides,
)
from cfjax.core.results import RESULTS
from cfjax.filters.cubature import propagate_discrete
from cfjax.filters.extended import tangent_transform
from cfjax.filters.parallel import filter_in_parallel, smooth_in_parallel
from cfjax.filters.shared.base import AbstractGaussianFilter, FilterState, ForwardRun
from cfjax.filters.shared.conditioning import Linearisation, UpdateInfo
from cfjax.filters.shared.coupling import Coupled
from cfjax.filters.shared.covariance_form import filter_by_covariance
from cfjax.numerics.discretisation import LinearStep, exact_step
from cfjax.numerics.flows import drift_of
from cfjax.numerics.integration import march
from cfjax.numerics.linalg import as_factor, cholesky


class KalmanFilter(AbstractGaussianFilter):
    """For any model that is linear in the state, with noise that does not depend on it.

    The matrices come from differentiating the model, and a model that is not linear is refused.
    In continuous time, drift and diffusion may change with time only through the inputs.

    Kalman, R. E. (1960). A new approach to linear filtering and prediction problems. Journal of
    Basic Engineering 82, 35-45.

    Yaghoobi, F., Corenflos, A., Hassan, S. and Sarkka, S. (2025). Parallel square-root statistical
    linear regression for inference in nonlinear state space models. SIAM Journal on Scientific
    Computing 47, B454-B476.

    Args:
        parallel: Whether `filter` and `smooth` use an associative scan, whose depth grows with the
            logarithm of the series' length. It does several times the work, so it is for GPUs.
        square_root: Whether to keep to the square-root form throughout. That compiles twice as
            fast, and from 12 states in discrete time it runs about half as fast.
    """

    parallel: bool = eqx.field(default=False, static=True, kw_only=True)
    square_root: bool = eqx.field(default=False, static=True, kw_only=True)

    def propagate(
        self, model: Model, start: Gaussian, t0: Scalar, t1: Scalar, inputs: Inputs, coupled: bool
    ) -> tuple[Coupled, RESULTS]:
        dynamics, first = model.dynamics, Coupled.at(start, coupled)
        require_linear(dynamics, t0, start.mean, inputs_at(inputs, t0))
        if isinstance(dynamics, AbstractTransition):
            return propagate_discrete(tangent_transform, dynamics, first, t0, t1, inputs)

        def advance(now: Coupled, t: Scalar, t_next: Scalar, u: PyTree) -> Coupled:
            matrix, offset, noise = discretise(
                dynamics, t, t_next - t, jnp.zeros_like(start.mean), u
            )
            moved = tangent_transform(lambda x: matrix @ x + offset, now.estimate)
            return now.moved(moved, cholesky(noise))

        return march(advance, first, t0, t1, inputs, jumped=Coupled.jumped)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        observation = model.observation
        require_linear(observation, t, estimate.mean, u)
        return tangent_transform(lambda x: jnp.atleast_1d(observation.mean(t, x, u)), estimate)

    def run_at_once(
        self, model: Model, state: FilterState, data: Data, linked: bool
    ) -> tuple[Gaussian, Gaussian, UpdateInfo, FilterState, PyTree] | None:
        if self.parallel:
            return filter_in_parallel(self, model, state, data, linked)
        return (
            None if linked or self.square_root else filter_by_covariance(self, model, state, data)
        )

    def smooth_back(self, run: ForwardRun) -> Gaussian:
        return smooth_in_parallel(run) if self.parallel else super().smooth_back(run)


def require_linear(
    piece: AbstractDynamics | AbstractTransition | AbstractObservation,
    t: Scalar,
    x: Array,
    u: PyTree,
) -> None:
    if isinstance(piece, AbstractObservation):
        name, mean, noise = "observation", piece.mean, piece.noise
        angles = overrides(piece, AbstractObservation.residual)
    elif isinstance(piece, AbstractTransition):
        name, mean, noise = "transition", piece.transition, piece.noise
        angles = overrides(piece, AbstractTransition.state_difference)
    else:
        name, mean, noise, angles = "drift", piece.drift, piece.diffusion, False
    if not is_affine(lambda x: mean(t, x, u), x, angles) or depends_on(lambda x: noise(t, x, u), x):
        raise TypeError(
            f"KalmanFilter needs a linear {name}, with noise that does not depend on the state. "
            "Use LevelSetFilter in continuous time, or CubatureFilter in discrete time."
        )
    if name == "drift" and depends_on(lambda t: (mean(t, x, u), noise(t, x, u)), t):
        raise TypeError(
            "KalmanFilter is not exact when drift or diffusion depends on t. Pass what changes "
            "as an input, or use LevelSetFilter."
        )


def discretise(
    dynamics: AbstractDynamics, t: Scalar, span: Scalar, origin: Float[Array, " d"], u: PyTree
) -> LinearStep:
    """The exact step of linear dynamics over `span`. `origin` is a state of zeros."""
    slope = jax.jacfwd(lambda x: drift_of(dynamics, t, x, u))(origin)
    diffusion = as_factor(dynamics.diffusion(t, origin, u), len(origin), "`diffusion`")
    return exact_step(slope, drift_of(dynamics, t, origin, u), diffusion.astype(t.dtype), span)
