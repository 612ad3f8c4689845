"""The level-set Kalman filter.

For mean `m`, any square factor `M` of the covariance, drift `f` and noise covariance `K`:

    dm/dt   = v = the mean of f(m + M_i) and f(m - M_i) over the columns i
    dM_i/dt = f(m + M_i) - v + K M^-T e_i / 2

The last term is stiff when `M` is small and undefined when it is singular, so it is split off
(Strang splitting) and added in closed form between the steps of the drift.
"""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics, Model
from cfjax.core.results import RESULTS
from cfjax.filters.cubature import cubature_observation
from cfjax.filters.shared.base import AbstractGaussianFilter
from cfjax.filters.shared.conditioning import Linearisation
from cfjax.filters.shared.coupling import Coupled
from cfjax.filters.shared.factor_flow import flow_gaussian
from cfjax.filters.shared.sigma_points import central_differences
from cfjax.numerics.integration import Integrator
from cfjax.numerics.unrolled import Matrix, compute_once, join, map_columns


class LevelSetFilter(AbstractGaussianFilter):
    """For nonlinear models in continuous time, with the cubature measurement update.

    It needs no Jacobian and is exact for a linear drift, up to integration error. A diffusion that
    depends on the state is read at the mean. A state whose drift and diffusion are written as
    zeros, as a parameter's are, costs little.

    Wang, N. and Forger, D. B. (2021). The level set Kalman filter for state estimation of
    continuous-discrete systems. IEEE Transactions on Signal Processing 70, 631-642.

    Args:
        integrator: The step and the solver.
        second_order: The published mean feels only `1 / d` of the drift's curvature, so a state
            that does nothing changes the answer. If true, the mean feels all of it, and the
            factor and the update follow central differences. Prefer that beyond a few states.
    """

    integrator: Integrator
    second_order: bool = eqx.field(default=False, static=True, kw_only=True)

    def propagate(
        self, model: Model, start: Gaussian, t0: Scalar, t1: Scalar, inputs: Inputs, coupled: bool
    ) -> tuple[Coupled, RESULTS]:
        dynamics, velocity = model.dynamics, _second_order if self.second_order else _published
        if not isinstance(dynamics, AbstractDynamics):
            raise TypeError("LevelSetFilter needs a continuous-time model. Use CubatureFilter.")
        return flow_gaussian(velocity, dynamics, self.integrator, start, (t0, t1), inputs, coupled)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        if not self.second_order:
            return cubature_observation(model, estimate, t, u)
        observation = model.observation
        return central_differences(
            lambda x: jnp.atleast_1d(observation.mean(t, x, u)), estimate, observation.residual
        )


def _published(
    drift: Callable[[Array], Array], mean: Float[Matrix, " d"], factor: Float[Matrix, "d d"]
) -> tuple[Float[Matrix, " m"], Float[Matrix, "m d"]]:
    size, centre = mean.shape[0], mean[:, None]
    slopes = map_columns(drift, join([centre + factor, centre - factor], 1))
    average = compute_once(slopes.sum(1) * (0.5 / size))
    return average, slopes[:, :size] - average[:, None]


def _second_order(
    drift: Callable[[Array], Array], mean: Float[Matrix, " d"], factor: Float[Matrix, "d d"]
) -> tuple[Float[Matrix, " m"], Float[Matrix, "m d"]]:
    size, centre = mean.shape[0], mean[:, None]
    slopes = map_columns(drift, join([centre + factor, centre - factor, centre], 1))
    ahead, behind, here = slopes[:, :size], slopes[:, size:-1], slopes[:, -1]
    bend = ((ahead + behind) * 0.5 - here[:, None]).sum(1)
    return compute_once(here + bend), (ahead - behind) * 0.5
