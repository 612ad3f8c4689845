"""The interfaces that a model is written against.

Every noise is given as a factor of its covariance: a matrix, one sd for each component, or one sd
for all. `u` is the value of the inputs at time `t`, and None without inputs.
"""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.gaussian import Gaussian


class AbstractDynamics(eqx.Module):
    """Continuous time: `dx = drift dt + diffusion dW`, read in Ito's sense."""

    @abc.abstractmethod
    def drift(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, " d"]: ...

    @abc.abstractmethod
    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, "..."]:
        """The noise factor, per square root of a unit of time."""

    def decay_rates(self, t: Scalar, u: PyTree, /) -> Float[Array, " d"] | None:
        """Optional: `-d drift[i] / d x[i]` for states that relax fast, and zero for the others.

        The default solver is then stable at any step for those states.
        """
        return None


class AbstractTransition(eqx.Module):
    """Discrete time: `x[t + 1] = transition + noise @ standard normal`. Times count steps."""

    @abc.abstractmethod
    def transition(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, " d"]: ...

    @abc.abstractmethod
    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, "..."]:
        """The noise factor of one step."""


class AbstractObservation(eqx.Module):
    """`y = mean + noise @ standard normal`."""

    @abc.abstractmethod
    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, " p"]: ...

    @abc.abstractmethod
    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, "..."]:
        """The noise factor."""

    def residual(self, y: Float[Array, " p"], y_hat: Float[Array, " p"], /) -> Float[Array, " p"]:
        """`y - y_hat`. Pass it through `wrap` for an angle."""
        return y - y_hat


class Model(eqx.Module):
    """A state-space model. The prior holds at the start of the data."""

    dynamics: AbstractDynamics | AbstractTransition
    observation: AbstractObservation
    prior: Gaussian

    def __check_init__(self) -> None:
        expected = {
            "dynamics": (AbstractDynamics, AbstractTransition),
            "observation": (AbstractObservation,),
            "prior": (Gaussian,),
        }
        for field, kinds in expected.items():
            if not isinstance(getattr(self, field), kinds):
                names = " or ".join(kind.__name__ for kind in kinds)
                found = type(getattr(self, field)).__name__
                raise TypeError(f"Model.{field} must be an instance of {names}, not {found}.")


def wrap(angle: Float[Array, "*shape"], period: float = 2 * jnp.pi) -> Float[Array, "*shape"]:
    """The equivalent angle within half a period of zero."""
    return angle - period * jnp.round(angle / period)


def as_state(value: Array, state: Float[Array, " d"], name: str) -> Float[Array, " d"]:
    """Check what a model's method returned, since broadcasting would hide a wrong shape."""
    value = jnp.asarray(value)
    if value.shape != state.shape:
        raise ValueError(
            f"`{name}` returned shape {value.shape} for a state of shape {state.shape}. "
            "The two must match."
        )
    return value.astype(state.dtype)
