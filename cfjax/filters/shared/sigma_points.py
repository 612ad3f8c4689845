"""The scaled unscented transform (Julier 2002), of which the cubature rule is one case.

With `c = alpha^2 (d + kappa)`, the points are the mean and `mean +- sqrt(c) factor[:, i]`. The
centre's weight is often negative, which square-root filters usually meet with a Cholesky downdate
that can fail. No downdate is needed. For values `v_i` measured from the centre's, and their
weighted mean `s`, the usual covariance equals

    sum of (v_i - g s)(v_i - g s)' / 2c,   g = (c - sqrt(c (alpha^2 kappa + d beta))) / d

over the 2d outer points. Where that root is not real, some functions get a negative variance.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.filters.shared.conditioning import Linearisation

Residual = Callable[[Array, Array], Array]


class SigmaPoints(eqx.Module):
    """A rule for placing and weighing points. `SigmaPoints(1, 0, 0)` is the cubature rule."""

    alpha: float = eqx.field(static=True, converter=float)
    beta: float = eqx.field(static=True, converter=float)
    kappa: float = eqx.field(static=True, converter=float)

    def __check_init__(self) -> None:
        if not (self.alpha > 0 and math.isfinite(self.alpha + self.beta + self.kappa)):
            raise ValueError(
                "Sigma points need a positive alpha, and finite alpha, beta and kappa, not "
                f"{self.alpha}, {self.beta} and {self.kappa}."
            )

    def spread(self, size: int) -> float:
        """`c`: the squared distance of the outer points from the mean, in sds."""
        if size + self.kappa <= 0:
            raise ValueError(
                f"kappa = {self.kappa:g} leaves no room for sigma points in {size} dimensions. "
                f"Raise it above {-size}."
            )
        return self.alpha**2 * (size + self.kappa)

    def _curvature_weight(self, size: int) -> float:
        weight = self.alpha**2 * self.kappa + size * self.beta
        if weight < -1e-12:
            raise ValueError(
                f"alpha = {self.alpha:g}, beta = {self.beta:g} and kappa = {self.kappa:g} can give "
                f"a negative variance in {size} dimensions. Raise beta to at least "
                f"{-(self.alpha**2) * self.kappa / size:.6g}, or kappa to 0."
            )
        return max(weight, 0)

    def points(self, estimate: Gaussian) -> Float[Array, "2*d+1 d"]:
        """The centre first."""
        reach = self.spread(len(estimate.mean)) ** 0.5 * estimate.factor.T
        offsets = jnp.concatenate([jnp.zeros_like(reach[:1]), reach, -reach])
        return estimate.mean[None, :] + offsets

    def linearisation(
        self, values: Float[Array, "2*d+1 p"], residual: Residual = jnp.subtract
    ) -> Linearisation:
        """From a function's values at `points`."""
        size = len(values) // 2
        c = self.spread(size)
        pull = (c - (c * self._curvature_weight(size)) ** 0.5) / size
        # Averaged as residuals from the centre, so that angles may straddle their wrap.
        deviations = jax.vmap(residual, (0, None))(values[1:], values[0])
        shift = jnp.sum(deviations, axis=0) / (2 * c)
        identity = jnp.eye(size, dtype=values.dtype)
        return Linearisation(
            mean=values[0] + shift,
            value_spread=(2 * c) ** -0.5 * (deviations - pull * shift[None, :]).T,
            basis=0.5**0.5 * jnp.concatenate([identity, -identity], axis=1),
            # Points that lie close together magnify rounding error.
            magnitude=jnp.abs(values[0]) * max(size / c, 1),
        )

    def transform(
        self,
        function: Callable[[Array], Array],
        estimate: Gaussian,
        residual: Residual = jnp.subtract,
    ) -> Linearisation:
        values = jax.vmap(function)(self.points(estimate))
        return self.linearisation(values.astype(estimate.mean.dtype), residual)

    def observe(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        """The transform of a model's noise-free observation."""
        observation = model.observation
        return self.transform(
            lambda x: jnp.atleast_1d(observation.mean(t, x, u)), estimate, observation.residual
        )


def central_differences(
    function: Callable[[Array], Array], estimate: Gaussian, residual: Residual
) -> Linearisation:
    """The transform of Norgaard, Poulsen and Ravn (2000), whose reach does not grow with `d`.

    Norgaard, M., Poulsen, N. K. and Ravn, O. (2000). New developments in state estimation for
    nonlinear systems. Automatica 36(11).
    """
    size, dtype = len(estimate.mean), estimate.mean.dtype
    points = SigmaPoints(alpha=1, beta=0, kappa=3 - size).points(estimate)
    values = jax.vmap(function)(points).astype(dtype)
    ahead, behind = jnp.split(jax.vmap(residual, (0, None))(values[1:], values[0]), 2)
    bends = (ahead + behind) / 6
    spread = jnp.concatenate([(ahead - behind) / 12**0.5, 2**0.5 * bends]).T
    basis = jnp.eye(size, 2 * size, dtype=dtype)
    return Linearisation(
        values[0] + jnp.sum(bends, axis=0), spread, basis, jnp.abs(values[0]) * size
    )
