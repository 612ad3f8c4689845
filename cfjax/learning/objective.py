"""What is minimised or sampled: a loss and a prior, as functions of one vector."""

import dataclasses
import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Data
from cfjax.core.selection import Learn, Selection
from cfjax.filters.drivers import filter
from cfjax.filters.extended import ExtendedFilter
from cfjax.filters.kalman import KalmanFilter
from cfjax.filters.particle import ParticleFilter
from cfjax.filters.shared.base import AbstractFilter

_LEAST_WORK = 500_000  # rows times squared states
Loss = AbstractFilter | Callable[[PyTree, PyTree], Scalar]


def quickest(loss: Loss, model: PyTree, data: PyTree) -> Loss:
    """For a small problem, compiling a filter's second form takes longer than that form saves."""
    if not (isinstance(loss, KalmanFilter | ExtendedFilter) and isinstance(data, Data)):
        return loss
    small = data.times.size * model.prior.mean.size**2 < _LEAST_WORK
    return dataclasses.replace(loss, square_root=True) if small else loss


def evaluate(loss: Loss, model: PyTree, data: PyTree) -> Scalar:
    """A filter's negative log-likelihood, summed over a batch of series; or the caller's loss."""
    if not isinstance(loss, AbstractFilter):
        return loss(model, data)
    if not isinstance(data, Data):
        raise TypeError("A filter needs `Data`. Join several series with `cfjax.stack_series`.")
    if data.times.ndim > 1:
        return jnp.sum(jax.vmap(lambda series: evaluate(loss, model, series))(data))
    return -filter(loss, model, data).log_likelihood


class Objective(eqx.Module):
    """A model's chosen leaves as one unconstrained vector, for optimisers and samplers.

    Args:
        loss: A filter, for its negative marginal log-likelihood, or any function `loss(model,
            data)` that returns a scalar.
        model: The model, which gives the starting values and every leaf that is not learned.
        data: One series, or several from `stack_series`.
        learn: A constraint for each leaf, as in `{"dynamics.noise_sd": Positive()}`.
        log_prior: Takes the model, and gives the log-density of its learned values in their own
            units. Without one the prior is flat in those units.

    Raises:
        ValueError: If `learn` is empty, or names no float leaf.
        TypeError: On evaluation, if the loss is a filter and `data` is not `Data`.
    """

    loss: Loss
    model: PyTree
    data: PyTree
    selection: Selection
    log_prior: Callable[[PyTree], Scalar] | None

    def __init__(
        self,
        loss: Loss,
        model: PyTree,
        data: PyTree,
        learn: Learn,
        log_prior: Callable[[PyTree], Scalar] | None = None,
    ) -> None:
        if not learn:
            raise ValueError("`learn` is empty. Name at least one leaf, with its constraint.")
        self.loss, self.model, self.data, self.log_prior = loss, model, data, log_prior
        self.selection = Selection(model, learn)

    def __hash__(self) -> int:
        # `jax.jit(objective.logdensity)` hashes the objective, and its arrays have no hash.
        return id(self)

    @property
    def position(self) -> Float[Array, " n"]:
        """The unconstrained vector of `model`, of shape `(n,)`."""
        return self.selection.position(self.model)

    def model_at(self, position: Float[Array, " n"]) -> PyTree:
        """Turn a position back into a model.

        Args:
            position: The unconstrained numbers. Shape `(n,)`.

        Returns:
            The model, with its chosen leaves set from the position.
        """
        return self.selection.apply(self.model, position)

    def value(self, position: Float[Array, " n"]) -> Scalar:
        """Give what an optimiser should minimise. Its minimum does not depend on the constraints.

        Args:
            position: The unconstrained numbers. Shape `(n,)`.

        Returns:
            The loss less the log-prior, as a scalar.
        """
        model = self.model_at(position)
        loss = evaluate(self.loss, model, self.data)
        return loss if self.log_prior is None else loss - self.log_prior(model)

    def logdensity(self, position: Float[Array, " n"]) -> Scalar:
        """Give what a sampler, such as one of BlackJAX, should explore.

        Args:
            position: The unconstrained numbers. Shape `(n,)`.

        Returns:
            The log-posterior of the position up to a constant, as a scalar. It includes the
            Jacobian of the constraints. A particle filter's key is frozen here, and a warning says
            so: sample with `particle_mcmc`.
        """
        if isinstance(self.loss, ParticleFilter):
            warnings.warn(
                "The particle filter's key is frozen in `logdensity`, so a sampler explores one "
                "noisy estimate and not the posterior. Use `cfjax.particle_mcmc(objective, sd)`, "
                "which draws a fresh key at each step.",
                stacklevel=2,
            )
        return self.selection.log_jacobian(position) - self.value(position)
