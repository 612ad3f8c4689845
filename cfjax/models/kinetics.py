"""Local models for the pathspace filter."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from cfjax.core.gaussian import as_float
from cfjax.filters.pathspace import AbstractLocalModel, Window

_RATES_PER_STEP = np.geomspace(0.01, 10, 61)
_LARGEST_EXPONENT = 20.0  # running a fast decay backwards over a long first gap would overflow


class BirthDeath(AbstractLocalModel):
    """`dx/dt = (k_birth - k_death) x`. The anchors fix the net rate, so there is one spline.

    Where an anchor is not positive, the spline is a straight line.
    """

    def splines(self, window: Window, x_a: Scalar, x_b: Scalar) -> Scalar:
        share = (window.t - window.t_a) / (window.t_b - window.t_a)
        positive = (x_a > 0) & (x_b > 0)
        growth = jnp.log(jnp.where(positive, x_b, 1) / jnp.where(positive, x_a, 1))
        return jnp.where(positive, x_a * jnp.exp(share * growth), x_a + share * (x_b - x_a))


class ConstantRegulation(AbstractLocalModel):
    """`dx/dt = k_exp - k_deg x`, with one spline for each `k_deg`; the anchors then fix `k_exp`.

    Args:
        rates: The `k_deg`, per unit of time. Shape `(splines,)`. The default is 61 log-spaced ones
            from 0.01 to 10 per median time step, so that the unit of time does not matter.
    """

    rates: Float[Array, " splines"] | None

    def __init__(self, rates: ArrayLike | Sequence[float] | None = None) -> None:
        self.rates = None if rates is None else jnp.atleast_1d(as_float(rates))

    def prepare(self, window: Window) -> Float[Array, " splines"]:
        """The share of the way from `x_a` to `x_b` that each spline has gone, in `window`."""
        t, t_a, t_b, step = window
        if self.rates is None:
            rates = jnp.asarray(_RATES_PER_STEP, t.dtype) / step
        else:
            rates = self.rates.astype(t.dtype)
        gone, whole = rates * (t_a - t), rates * (t_a - t_b)
        is_slow = gone**2 + whole**2 < jnp.finfo(t.dtype).eps
        gone_share = jnp.expm1(jnp.minimum(gone, _LARGEST_EXPONENT))
        share = gone_share / jnp.expm1(jnp.where(is_slow, 1, whole))
        return jnp.where(is_slow, (t - t_a) / (t_b - t_a) * (1 + (gone - whole) / 2), share)

    def splines(
        self, shares: Float[Array, " splines"], x_a: Scalar, x_b: Scalar
    ) -> Float[Array, " splines"]:
        """Each spline's value between `x_a` and `x_b`, from the `shares` that `prepare` gave."""
        return x_a + (x_b - x_a) * shares
