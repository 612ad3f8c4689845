"""What is minimised or sampled: a loss and a prior, as functions of one vector."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Data
from cfjax.core.selection import Learn, Selection
from cfjax.filters.base import AbstractFilter
from cfjax.filters.drivers import filter

Loss = AbstractFilter | Callable[[Any, Any], Scalar]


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
    """A model's chosen leaves as an unconstrained `position`, for optimisers and samplers.

    - `loss`: a filter, for its negative marginal log-likelihood, or any `loss(model, data)`.
    - `learn`: a constraint for each name, as in `{"dynamics.noise_sd": Positive()}`.
    - `log_prior`: a log-density of the model's values. Without one the prior is flat.
    """

    loss: Loss
    model: PyTree
    data: PyTree
    selection: Selection
    log_prior: Callable[[Any], Scalar] | None

    def __init__(
        self,
        loss: Loss,
        model: PyTree,
        data: PyTree,
        learn: Learn,
        log_prior: Callable[[Any], Scalar] | None = None,
    ) -> None:
        if not learn:
            raise ValueError("`learn` is empty. Name at least one leaf, with its constraint.")
        self.loss, self.model, self.data, self.log_prior = loss, model, data, log_prior
        self.selection = Selection(model, learn)

    @property
    def position(self) -> Float[Array, " n"]:
        """Where the model stands now."""
        return self.selection.position(self.model)

    def model_at(self, position: Float[Array, " n"]) -> PyTree:
        return self.selection.apply(self.model, position)

    def value(self, position: Float[Array, " n"]) -> Scalar:
        """The loss less the log-prior. Its minimum does not depend on the constraints."""
        model = self.model_at(position)
        loss = evaluate(self.loss, model, self.data)
        return loss if self.log_prior is None else loss - self.log_prior(model)

    def logdensity(self, position: Float[Array, " n"]) -> Scalar:
        """The log-posterior of the position, with the constraints' Jacobian, for BlackJAX."""
        return self.selection.log_jacobian(position) - self.value(position)
