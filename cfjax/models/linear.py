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
        if self.matrix.ndim != 2 or self.matrix.shape[1] != len(x):
            raise TypeError(
                f"The matrix of {type(self).__name__} has shape {self.matrix.shape}, but the "
                f"prior has {len(x)} states. Give it rows of {len(x)} numbers."
            )
        if self.input_matrix is None:
            return self.matrix @ x
        if u is None:
            raise ValueError("The model has an `input_matrix`, but the data has no inputs.")
        return self.matrix @ x + self.input_matrix @ jnp.atleast_1d(u)


class LinearDynamics(_AbstractLinear, AbstractDynamics):
    """`dx = (matrix @ x + input_matrix @ u) dt + noise_factor @ dW`.

    Args:
        matrix: Shape `(d, d)`, for a state of `d` numbers. Its entries are rates, per unit of time.
        noise_factor: The noise, as one sd, as an sd for each component, or as a factor `L` of the
            covariance `L @ L.T`, of shape `(d, k)`.
        input_matrix: Shape `(d, m)`, for an input `u` of `m` numbers. Without it, inputs are
            ignored.

    Raises:
        ValueError: When the model is run, if it has an `input_matrix` and the data has no inputs.
    """

    def drift(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " d"]:
        """Give `matrix @ x + input_matrix @ u`.

        Args:
            t: The time, which is not used.
            x: The state. Shape `(d,)`.
            u: The input, of shape `(m,)`, or None.

        Returns:
            The rate of change of the state, of shape `(d,)`.
        """
        return self._affine(x, u)

    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        """Give `noise_factor`, which is the same at every `t`, `x` and `u`."""
        return self.noise_factor


class LinearTransition(_AbstractLinear, AbstractTransition):
    """`x[t + 1] = matrix @ x + input_matrix @ u + noise_factor @ standard normal`.

    Args:
        matrix: Shape `(d, d)`, for a state of `d` numbers.
        noise_factor: The noise, as one sd, as an sd for each component, or as a factor `L` of the
            covariance `L @ L.T`, of shape `(d, k)`.
        input_matrix: Shape `(d, m)`, for an input `u` of `m` numbers. Without it, inputs are
            ignored.

    Raises:
        ValueError: When the model is run, if it has an `input_matrix` and the data has no inputs.
    """

    def transition(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " d"]:
        """Give `matrix @ x + input_matrix @ u`.

        Args:
            t: The time, which is not used.
            x: The state. Shape `(d,)`.
            u: The input, of shape `(m,)`, or None.

        Returns:
            The mean of the next state, of shape `(d,)`.
        """
        return self._affine(x, u)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        """Give `noise_factor`, which is the same at every `t`, `x` and `u`."""
        return self.noise_factor


class LinearObservation(_AbstractLinear, AbstractObservation):
    """`y = matrix @ x + input_matrix @ u + noise_factor @ standard normal`.

    Args:
        matrix: Shape `(p, d)`, for a state of `d` numbers. The observation has `p`.
        noise_factor: The noise, as one sd, as an sd for each component, or as a factor `L` of the
            covariance `L @ L.T`, of shape `(p, k)`.
        input_matrix: Shape `(p, m)`, for an input `u` of `m` numbers. Without it, inputs are
            ignored.

    Raises:
        ValueError: When the model is run, if it has an `input_matrix` and the data has no inputs.
    """

    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, " p"]:
        """Give `matrix @ x + input_matrix @ u`.

        Args:
            t: The time, which is not used.
            x: The state. Shape `(d,)`.
            u: The input, of shape `(m,)`, or None.

        Returns:
            The mean of the observation, of shape `(p,)`.
        """
        return self._affine(x, u)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        """Give `noise_factor`, which is the same at every `t`, `x` and `u`."""
        return self.noise_factor
