"""What the dual and the joint filter share: the choice of leaves, their prior, and forgetting."""

import abc
from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, PyTree, Scalar

from cfjax.backend.internals import leaves_used
from cfjax.core.data import Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned, PriorSd
from cfjax.core.model import AbstractTransition, Model
from cfjax.core.selection import Learn, with_leaves
from cfjax.filters.shared.base import (
    AbstractCompiledFilter,
    AbstractGaussianFilter,
    FilterState,
    float_dtype,
    with_plain_prior,
)
from cfjax.numerics.linalg import triangularise


def in_given_order(learn: Learn) -> Learn:
    """JAX sorts a plain dict's keys, and the sigma points depend on the order."""
    if not learn:
        raise ValueError("`learn` is empty. Name at least one leaf, with its constraint.")
    return OrderedDict(learn)


class AbstractLearningFilter(AbstractCompiledFilter):
    """A filter with a Gaussian over chosen leaves. It supplies `_init`, `_predict`, `_update`."""

    method: eqx.AbstractVar[AbstractGaussianFilter]
    learn: eqx.AbstractVar[Learn]
    prior_sd: eqx.AbstractVar[PriorSd]
    forgetting: eqx.AbstractVar[ArrayLike]

    def __check_init__(self) -> None:
        if isinstance(self.forgetting, int | float) and not 0 < self.forgetting <= 1:
            raise ValueError(f"`forgetting` must be above 0 and at most 1, not {self.forgetting}.")

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        model = with_plain_prior(model, time, inputs)
        return self._init(model, jnp.asarray(time, float_dtype(model.prior, time)))

    @abc.abstractmethod
    def _init(self, model: Model, time: Scalar) -> FilterState: ...

    def _prior(self, model: Model, dtype: DTypeLike) -> Learned:
        learned = Learned.about(model, self.learn, self.prior_sd)
        return jax.tree.map(lambda leaf: leaf.astype(dtype), learned)

    def _forget(self, estimate: Gaussian, count: int) -> Gaussian:
        """Divide the variances of the last `count` components by `forgetting`."""
        if isinstance(self.forgetting, int | float) and self.forgetting == 1:
            return estimate
        growth = jnp.sqrt(1 / jnp.asarray(self.forgetting, estimate.mean.dtype) - 1)
        extra = jnp.diag(growth * estimate.sd)[:, -count:]
        return Gaussian(estimate.mean, triangularise(jnp.hstack([estimate.factor, extra])))


def require_learnable(model: Model, state: FilterState, u: PyTree) -> None:
    """Refuse a leaf that moves no mean. It would keep its prior, and pass for an estimate."""
    assert state.learned is not None
    selection, t, x = state.learned.selection, state.time, state.estimate.mean

    def means(*parts: Array) -> PyTree:
        tried = with_leaves(model, dict(zip(selection.names, parts, strict=True)))
        dynamics = tried.dynamics
        move = dynamics.transition if isinstance(dynamics, AbstractTransition) else dynamics.drift
        return move(t, x, u), tried.observation.mean(t, x, u), tried.prior.mean

    used = leaves_used(means, *state.learned.values.values())
    idle = {name for name, matters in zip(selection.names, used, strict=True) if not matters}
    if idle:
        raise ValueError(
            f"{', '.join(sorted(idle))}: moves neither the state nor the observation's mean, so a "
            "dual or joint filter cannot learn it. Learn noise with `cfjax.fit`."
        )
