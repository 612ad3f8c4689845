"""The interfaces that a model is written against.

Every noise is given as a factor of its covariance: a matrix, one sd for each component, or one sd
for all. `u` is the value of the inputs at time `t`, and None without inputs.
"""

import abc
import warnings
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.structure import TURNS
from cfjax.core.gaussian import NOT_A_VECTOR, Gaussian, gaussian_log_density, is_one_array, perturb

_ONLY_DRAWN = "Write it, or use ParticleFilter or EnsembleFilter, which need only `sample`."


class AbstractDynamics(eqx.Module):
    """Continuous time: `dx = drift dt + diffusion dW`, read in Ito's sense."""

    @abc.abstractmethod
    def drift(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, " d"]:
        """The rate of change of the state.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.

        Returns:
            A rate for each state, of shape `(d,)`.
        """

    @abc.abstractmethod
    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, "..."]:
        """The noise factor, per square root of a unit of time.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.

        Returns:
            One sd, an sd for each component, or a factor of the covariance with a row for each.
        """

    def decay_rates(self, t: Scalar, u: PyTree, /) -> Float[Array, " d"] | None:
        """Optional: `-d drift[i] / d x[i]` for states that relax fast, and zero for the others.

        The default solver is then stable at any step for those states.

        Args:
            t: The time.
            u: The inputs at that time, or None.

        Returns:
            Rates per unit of time, of shape `(d,)`, or None.
        """
        return None


class AbstractTransition(eqx.Module):
    """Discrete time: `x[t + 1] = transition + noise @ standard normal`. Times count steps.

    For `simulate` and the particle and ensemble filters, `sample` is enough.
    """

    def __check_init__(self) -> None:
        moments = AbstractTransition.transition, AbstractTransition.noise
        drawn = overrides(self, AbstractTransition.sample)
        if not (drawn or all(overrides(self, method) for method in moments)):
            raise TypeError(f"{type(self).__name__} needs `transition` and `noise`, or `sample`.")
        if overrides(self, AbstractTransition.log_density) and not drawn:
            warnings.warn(
                f"The `log_density` of {type(self).__name__} is ignored, and its noise is "
                "Gaussian. Write a `sample` to match it.",
                stacklevel=2,
            )

    def transition(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, " d"]:
        """The mean of the next state.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.

        Returns:
            The state at `t + 1`, of shape `(d,)`.
        """
        raise TypeError(f"{type(self).__name__} has no `transition`. {_ONLY_DRAWN}")

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, "..."]:
        """The noise factor of one step.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.

        Returns:
            One sd, an sd for each component, or a factor of the covariance with a row for each.
        """
        raise TypeError(f"{type(self).__name__} has no `noise`. {_ONLY_DRAWN}")

    def state_difference(
        self, x: Float[Array, " d"], other: Float[Array, " d"], /
    ) -> Float[Array, " d"]:
        """Optional: `x` less `other`, through `wrap` for an angle that `transition` wraps."""
        return x - other

    def sample(
        self, t: Scalar, x: Float[Array, " d"], u: PyTree, key: PRNGKeyArray, /
    ) -> Float[Array, " d"]:
        """Optional: a draw of the next state, for noise that is not additive and Gaussian.

        Only `simulate` and the particle and ensemble filters use it.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.
            key: A JAX random key.
        """
        moved = as_state(self.transition(t, x, u), x, "transition")
        return perturb(moved, self.noise(t, x, u), key)

    def log_density(
        self, t: Scalar, x: Float[Array, " d"], u: PyTree, x_next: Float[Array, " d"], /
    ) -> Scalar:
        """Optional: the density of `sample`, with which a particle filter smooths long series.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.
            x_next: The state at `t + 1`.

        Returns:
            The log of its density or probability, and `-inf` if it cannot follow `x`.
        """
        raise TypeError(f"{type(self).__name__} has no `log_density`. Write it to match `sample`.")


class AbstractObservation(eqx.Module):
    """`y = mean + noise @ standard normal`. For the particle filter, `log_density` is enough."""

    def __check_init__(self) -> None:
        if not (has_moments(self) or overrides(self, AbstractObservation.log_density)):
            raise TypeError(f"{type(self).__name__} needs `mean` and `noise`, or `log_density`.")

    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, " p"]:
        """The observation without its noise.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.

        Returns:
            An array of shape `(p,)`.
        """
        raise TypeError(
            f"{type(self).__name__} has no `mean`. Write it, or for `simulate`, `sample`."
        )

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree, /) -> Float[Array, "..."]:
        """The noise factor.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.

        Returns:
            One sd, an sd for each component, or a factor of the covariance with a row for each.
        """
        raise TypeError(
            f"{type(self).__name__} has no `noise`. Write it, or for `simulate`, `sample`."
        )

    def residual(self, y: Float[Array, " p"], y_hat: Float[Array, " p"], /) -> Float[Array, " p"]:
        """The observation `y` less its prediction `y_hat`. Pass it through `wrap` for an angle."""
        return y - y_hat

    def log_density(
        self, t: Scalar, x: Float[Array, " d"], u: PyTree, y: Float[Array, " p"], /
    ) -> Scalar:
        """Optional: for noise that is not Gaussian. Only the particle filter uses it.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.
            y: The observation, of shape `(p,)`. Some components may be NaN, but never all.

        Returns:
            The log of the density of the components that were seen.
        """
        seen, mean = ~jnp.isnan(y), jnp.atleast_1d(self.mean(t, x, u)).astype(y.dtype)
        residual = jnp.where(seen, self.residual(jnp.where(seen, y, mean), mean), 0)
        return gaussian_log_density(residual, jnp.asarray(self.noise(t, x, u), y.dtype), seen)

    def sample(
        self, t: Scalar, x: Float[Array, " d"], u: PyTree, key: PRNGKeyArray, /
    ) -> Float[Array, " p"]:
        """Optional: a draw to match `log_density`, for `simulate`.

        Args:
            t: The time.
            x: The state, of shape `(d,)`.
            u: The inputs at that time, or None.
            key: A JAX random key.
        """
        mean = jnp.atleast_1d(self.mean(t, x, u)).astype(x.dtype)
        return perturb(mean, self.noise(t, x, u), key)


def overrides(piece: eqx.Module, default: Callable[..., object]) -> bool:
    """Whether a model's piece has a method of its own in place of `default`."""
    return getattr(type(piece), default.__name__) is not default


def has_moments(observation: AbstractObservation) -> bool:
    return all(
        overrides(observation, m) for m in (AbstractObservation.mean, AbstractObservation.noise)
    )


class Model(eqx.Module):
    """A state-space model.

    Args:
        dynamics: How the state moves, in continuous or discrete time.
        observation: What is seen of it.
        prior: The state at the start of the data.

    Raises:
        TypeError: If a part is of the wrong kind.
    """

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
    """The equivalent angle within half a period of zero.

    Args:
        angle: Any array.
        period: A whole turn, in the same unit.
    """
    return angle - period * jnp.round(checkpoint_name(angle / period, TURNS))


def as_state(value: Array, state: Float[Array, " d"], name: str) -> Float[Array, " d"]:
    """Check what a model's method returned, since broadcasting would hide a wrong shape."""
    if not is_one_array(value):
        raise TypeError(f"`{name}` returned a {type(value).__name__}. {NOT_A_VECTOR}")
    value = jnp.asarray(value)
    if value.shape != state.shape:
        raise ValueError(
            f"`{name}` returned shape {value.shape} for a state of shape {state.shape}. "
            "The two must match."
        )
    return value.astype(state.dtype)
