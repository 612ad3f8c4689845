"""The extended Kalman filter."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Data, Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractTransition, Model
from cfjax.core.results import RESULTS
from cfjax.filters.cubature import propagate_discrete
from cfjax.filters.shared.base import AbstractGaussianFilter, FilterState
from cfjax.filters.shared.conditioning import Linearisation, UpdateInfo
from cfjax.filters.shared.coupling import Coupled
from cfjax.filters.shared.covariance_form import filter_by_covariance
from cfjax.filters.shared.factor_flow import flow_gaussian
from cfjax.filters.shared.sigma_points import Residual
from cfjax.numerics.integration import Integrator, required
from cfjax.numerics.linalg import jacobian_and_value, product
from cfjax.numerics.unrolled import Matrix, dense, like, map_columns


class ExtendedFilter(AbstractGaussianFilter):
    """For mildly nonlinear models, in discrete or continuous time. It linearises at the mean.

    The Jacobians come from differentiating the model. Noise that depends on the state is read at
    the mean. With `cfjax.smooth` it is the extended Rauch-Tung-Striebel smoother.

    Jazwinski, A. H. (1970). Stochastic Processes and Filtering Theory. Academic Press.

    Args:
        integrator: The step and the solver, for a continuous-time model.
        square_root: Whether to keep to the square-root form throughout. That compiles twice as
            fast, and from 12 states in discrete time it runs about half as fast.
    """

    integrator: Integrator | None = None
    square_root: bool = eqx.field(default=False, static=True, kw_only=True)

    def propagate(
        self, model: Model, start: Gaussian, t0: Scalar, t1: Scalar, inputs: Inputs, coupled: bool
    ) -> tuple[Coupled, RESULTS]:
        dynamics = model.dynamics
        if isinstance(dynamics, AbstractTransition):
            first = Coupled.at(start, coupled)
            return propagate_discrete(tangent_transform, dynamics, first, t0, t1, inputs)
        integrator = required(self.integrator)
        return flow_gaussian(_along_tangent, dynamics, integrator, start, (t0, t1), inputs, coupled)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        return tangent_transform(
            lambda x: jnp.atleast_1d(model.observation.mean(t, x, u)), estimate
        )

    def run_at_once(
        self, model: Model, state: FilterState, data: Data, linked: bool
    ) -> tuple[Gaussian, Gaussian, UpdateInfo, FilterState, PyTree] | None:
        return (
            None if linked or self.square_root else filter_by_covariance(self, model, state, data)
        )


def tangent_transform(
    function: Callable[[Array], Array], estimate: Gaussian, _: Residual | None = None
) -> Linearisation:
    """A function as its tangent at the mean, which is exact for a linear one."""
    matrix, mean = jacobian_and_value(function, estimate.mean)
    magnitude = jnp.abs(mean) + jnp.abs(matrix) @ (jnp.abs(estimate.mean) + estimate.sd)
    return Linearisation(
        mean, product(matrix, estimate.factor), None, jax.lax.stop_gradient(magnitude)
    )


def _along_tangent(
    drift: Callable[[Array], Array], mean: Float[Matrix, " d"], factor: Float[Matrix, "d d"]
) -> tuple[Float[Matrix, " m"], Float[Matrix, "m d"]]:
    here, tangent = jax.linearize(drift, dense(mean))
    return like(mean, here), map_columns(tangent, factor)
