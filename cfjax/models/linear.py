"""Linear models, given as matrices."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.gaussian import as_float
from cfjax.core.model import AbstractDynamics, AbstractObservation, AbstractTransition


def _optional(value: PyTree) -> Array | None:
    return None if value is None else as_float(value)


class _AbstractLinear(eqx.Module):
    matrix: Float[Array, "rows d"] = eqx.field(converter=as_float)
    noise_factor: Float[Array, "..."] = eqx.field(converter=as_float)
    input_matrix: Float[Array, "rows m"] | None = eqx.field(default=None, converter=_optional)

    def _affine(self, x: Float[Array, " d"], u: PyTree) -> Float[Array, " rows"]:
        if self.input_matrix is None:
            return self.matrix @ x
        if u is None:
            raise ValueError("The model has an `input_matrix`, but the data has no inputs.")
        return self.matrix @ x + self.input_matrix @ jnp.atleast_1d(u)


class LinearDynamics(_AbstractLinear, AbstractDynamics):
    """`dx = (matrix @ x + input_matrix @ u) dt + noise_factor @ dW`."""

    def drift(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " d"]:
        return self._affine(x, u)

    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        return self.noise_factor


class LinearTransition(_AbstractLinear, AbstractTransition):
    """`x[t + 1] = matrix @ x + input_matrix @ u + noise_factor @ standard normal`."""

    def transition(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " d"]:
        return self._affine(x, u)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        return self.noise_factor


class LinearObservation(_AbstractLinear, AbstractObservation):
    """`y = matrix @ x + input_matrix @ u + noise_factor @ standard normal`."""

    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " p"]:
        return self._affine(x, u)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        return self.noise_factor
