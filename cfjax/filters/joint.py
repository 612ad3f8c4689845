"""The joint filter: parameters as further states, which stay constant."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned, PriorSd
from cfjax.core.model import (
    AbstractDynamics,
    AbstractObservation,
    AbstractTransition,
    Model,
    as_state,
)
from cfjax.core.noise import AbstractNoiseLaw, AbstractNonGaussianObservation
from cfjax.core.results import RESULTS
from cfjax.core.selection import Learn, Selection
from cfjax.filters.shared.base import (
    AbstractGaussianFilter,
    FilterState,
    float_dtype,
    record_result,
    require_gaussian_steps,
)
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.shared.learning_base import (
    AbstractLearningFilter,
    in_given_order,
    require_learnable,
)
from cfjax.filters.unscented import UnscentedFilter
from cfjax.numerics.linalg import as_factor, triangularise


class JointFilter(AbstractLearningFilter):
    """One Gaussian filter on the state and the unconstrained parameters together.

    It keeps their covariance, so it learns from dense data, and its forecasts include the
    parameters' uncertainty. `FilterState.memory` is the Gaussian over both, the state first.

    Args:
        method: The Gaussian filter. The `kappa` of an `UnscentedFilter` counts both in its
            dimension.
        learn: A constraint for each leaf to learn, as in `{"dynamics.rate": Positive()}`.
        prior_sd: The sd of the unconstrained values about the model's: one for all, or one for each
            name.
        forgetting: The parameters' variances are divided by this at each observation, so they may
            drift.
    """

    method: AbstractGaussianFilter
    learn: Learn = eqx.field(converter=in_given_order)
    prior_sd: PriorSd = 0.3
    forgetting: ArrayLike = 1.0

    def __check_init__(self) -> None:
        if not isinstance(self.method, AbstractGaussianFilter):
            raise TypeError("The first argument is a Gaussian filter, such as UnscentedFilter().")

    def augmented(self, model: Model) -> tuple[AbstractGaussianFilter, Model]:
        """The plain filter and model that this runs on `model`, without forgetting; to smooth."""
        learned = self._prior(model, float_dtype(model.prior))
        return self._augmented(model, learned, _joint_prior(model, learned))

    def _augmented(
        self, model: Model, learned: Learned, prior: Gaussian
    ) -> tuple[AbstractGaussianFilter, Model]:
        method, selection = self.method, learned.selection
        if isinstance(method, UnscentedFilter) and method.lower is not None:
            lower = method.bounded(jnp.full_like(prior.mean[: -selection.size], -jnp.inf))
            lower = jnp.pad(lower, (0, selection.size), constant_values=-jnp.inf)
            method = dataclasses.replace(method, lower=lower)
        discrete = isinstance(model.dynamics, AbstractTransition)
        kind, current = _Transition if discrete else _Dynamics, learned.apply(model)
        lawful = isinstance(model.observation, AbstractNonGaussianObservation)
        seen = _NonGaussianObservation if lawful else _Observation
        return method, Model(kind(current, selection), seen(current, selection), prior)

    @eqx.filter_jit
    def _init(self, model: Model, time: Scalar) -> FilterState:
        require_gaussian_steps(self, model)
        learned = self._prior(model, time.dtype)
        method, both = self._augmented(model, learned, _joint_prior(model, learned))
        return _apart(method.init(both, time), learned.selection)

    @eqx.filter_jit
    def _predict(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> FilterState:
        assert state.learned is not None
        require_learnable(model, state, inputs_at(inputs, time))
        method, both = self._augmented(model, state.learned, state.memory)
        return _apart(method.predict(both, _together(state), time, inputs), state.learned.selection)

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Array, inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        assert state.learned is not None
        selection = state.learned.selection
        method, both = self._augmented(model, state.learned, state.memory)
        updated, info = method.update(both, _together(state), value, inputs)
        memory = jax.tree.map(
            lambda new, old: jnp.where(jnp.isnan(value).all(), old, new),
            *(self._forget(updated.estimate, selection.size), updated.estimate),
        )
        return dataclasses.replace(_apart(updated, selection), memory=memory), info


def _together(state: FilterState) -> FilterState:
    return FilterState(state.time, state.memory, state.log_likelihood, state.result)


def _apart(state: FilterState, selection: Selection) -> FilterState:
    both = state.estimate
    size = len(both.mean) - selection.size
    estimate = Gaussian(both.mean[:size], triangularise(both.factor[:size]))
    learned = Learned(Gaussian(both.mean[size:], triangularise(both.factor[size:])), selection)
    state = dataclasses.replace(state, estimate=estimate, learned=learned, memory=both)
    return record_result(state, RESULTS.successful)


def _joint_prior(model: Model, learned: Learned) -> Gaussian:
    """The two are independent, unless the prior's mean is itself learned."""
    position, selection = learned.position, learned.selection
    dtype = position.mean.dtype
    slopes = jax.jacfwd(lambda w: selection.apply(model, w).prior.mean)(position.mean).astype(dtype)
    own = model.prior.factor.astype(dtype)
    nothing = jnp.zeros((selection.size, own.shape[1]), dtype)
    tied = jnp.matmul(slopes, position.factor, precision="highest")
    factor = jnp.block([[own, tied], [nothing, position.factor]])
    mean = jnp.concatenate([model.prior.mean.astype(dtype), position.mean])
    return Gaussian(mean, triangularise(factor))


class _AbstractAugmented(eqx.Module):
    model: Any  # a Model, at the parameters' mean
    selection: Selection = eqx.field(static=True)

    def _split(self, both: Float[Array, " d+n"]) -> tuple[Any, Float[Array, " d"]]:
        count = self.selection.size
        return self.selection.apply(self.model, both[-count:]), both[:-count]

    def _padded(self, noise: Array, x: Array, name: str) -> Float[Array, "d+n k"]:
        return jnp.pad(as_factor(noise, len(x), name), ((0, self.selection.size), (0, 0)))


class _Dynamics(_AbstractAugmented, AbstractDynamics):
    def drift(self, t: Scalar, both: Array, u: PyTree) -> Array:
        model, x = self._split(both)
        drift = as_state(model.dynamics.drift(t, x, u), x, "drift")
        return jnp.pad(drift, (0, self.selection.size))

    def diffusion(self, t: Scalar, both: Array, u: PyTree) -> Array:
        model, x = self._split(both)
        return self._padded(model.dynamics.diffusion(t, x, u), x, "`diffusion`")

    def decay_rates(self, t: Scalar, u: PyTree) -> Array | None:
        rates = self.model.dynamics.decay_rates(t, u)
        return None if rates is None else jnp.pad(jnp.asarray(rates), (0, self.selection.size))


class _Transition(_AbstractAugmented, AbstractTransition):
    def transition(self, t: Scalar, both: Array, u: PyTree) -> Array:
        model, x = self._split(both)
        moved = as_state(model.dynamics.transition(t, x, u), x, "transition")
        return jnp.concatenate([moved, both[len(x) :]])

    def state_difference(self, both: Array, other: Array) -> Array:
        size = len(both) - self.selection.size
        apart = self.model.dynamics.state_difference(both[:size], other[:size])
        return jnp.concatenate([apart, both[size:] - other[size:]])

    def noise(self, t: Scalar, both: Array, u: PyTree) -> Array:
        model, x = self._split(both)
        return self._padded(model.dynamics.noise(t, x, u), x, "`noise`")


class _Observation(_AbstractAugmented, AbstractObservation):
    def mean(self, t: Scalar, both: Array, u: PyTree) -> Array:
        model, x = self._split(both)
        return model.observation.mean(t, x, u)

    def noise(self, t: Scalar, both: Array, u: PyTree) -> Array:
        model, x = self._split(both)
        return model.observation.noise(t, x, u)

    def residual(self, y: Array, y_hat: Array) -> Array:
        return self.model.observation.residual(y, y_hat)


class _NonGaussianObservation(_Observation, AbstractNonGaussianObservation):
    def noise_law(self, t: Scalar, u: PyTree) -> AbstractNoiseLaw:
        return self.model.observation.noise_law(t, u)
