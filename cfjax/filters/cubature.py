"""The square-root cubature filter (Arasaratnam and Haykin 2009)."""

from collections.abc import Callable

from jaxtyping import Array, PyTree, Scalar

from cfjax.core.data import Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS
from cfjax.filters.shared.base import AbstractGaussianFilter
from cfjax.filters.shared.conditioning import Linearisation
from cfjax.filters.shared.coupling import Coupled
from cfjax.filters.shared.sigma_points import Residual, SigmaPoints
from cfjax.numerics.integration import march
from cfjax.numerics.linalg import as_noise

Lineariser = Callable[[Callable[[Array], Array], Gaussian, Residual], Linearisation]

# The 2d points `mean +- sqrt(d) factor[:, i]`, equally weighted.
_CUBATURE = SigmaPoints(alpha=1, beta=0, kappa=0)
cubature_transform = _CUBATURE.transform
cubature_observation = _CUBATURE.observe


def propagate_discrete(
    linearise: Lineariser,
    dynamics: AbstractTransition,
    start: Coupled,
    t0: Scalar,
    t1: Scalar,
    inputs: Inputs,
) -> tuple[Coupled, RESULTS]:
    """Apply the transition once for each whole step between two times.

    Args:
        linearise: Takes a function of the state, a Gaussian, and how to subtract two of the
            function's values. It gives their `Linearisation`.
        dynamics: The transition.
        start: The estimate at `t0`, from `Coupled.at`.
        t0: The first time.
        t1: The last time.
        inputs: The model's input signals, or None.

    Returns:
        The estimate at `t1`, and a result code, as a filter's `propagate` must give them.
    """

    def advance(now: Coupled, t: Scalar, _: Scalar, u: PyTree) -> Coupled:
        def transition(x: Array) -> Array:
            return as_state(dynamics.transition(t, x, u), x, "transition")

        mean = now.estimate.mean
        noise = as_noise(dynamics.noise(t, mean, u), mean, "`noise`")
        return now.moved(linearise(transition, now.estimate, dynamics.state_difference), noise)

    return march(advance, start, t0, t1, inputs, whole_steps=True, jumped=Coupled.jumped)


class CubatureFilter(AbstractGaussianFilter):
    """For nonlinear models in discrete time. It needs no Jacobian.

    Arasaratnam, I. and Haykin, S. (2009). Cubature Kalman filters. IEEE Transactions on Automatic
    Control 54, 1254-1269.
    """

    def propagate(
        self, model: Model, start: Gaussian, t0: Scalar, t1: Scalar, inputs: Inputs, coupled: bool
    ) -> tuple[Coupled, RESULTS]:
        if not isinstance(model.dynamics, AbstractTransition):
            raise TypeError("CubatureFilter needs a discrete-time model. Use LevelSetFilter.")
        first = Coupled.at(start, coupled)
        return propagate_discrete(cubature_transform, model.dynamics, first, t0, t1, inputs)

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        return cubature_observation(model, estimate, t, u)
