"""What a filter is: `init`, `predict` and `update`, each a pure function."""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned
from cfjax.core.linalg import as_factor, lq, triangularise
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.conditioning import Linearisation, UpdateInfo, condition


class FilterState(eqx.Module):
    """What a filter carries from one call to the next.

    After a failure `result` keeps its cause, `estimate` is NaN and `log_likelihood` is `-inf`.
    `learned` is there for filters that learn parameters, and `memory` is the method's own.
    """

    time: Scalar
    estimate: Gaussian
    log_likelihood: Scalar
    result: RESULTS
    learned: Learned | None = None
    memory: PyTree = None


class Coupled(NamedTuple):
    """An estimate, and optionally its tie to an earlier one, which is what a smoother needs.

    With each state written as `mean + factor @ z`, `coupling` is the covariance of the present `z`
    with the earlier `z`.
    """

    estimate: Gaussian
    coupling: Float[Array, "d d"] | None

    def moved(self, moved: Linearisation, noise: Float[Array, "d k"]) -> "Coupled":
        """After a step given as a linearisation, and the noise that it adds."""
        wide = jnp.concatenate([moved.value_spread, noise], axis=1)
        factor, directions = lq(wide, moved.resolution(noise))
        if self.coupling is None:
            return Coupled(Gaussian(moved.mean, factor), None)
        mixing = directions[:, : moved.basis.shape[1]] @ moved.basis.T
        return Coupled(Gaussian(moved.mean, factor), mixing @ self.coupling)


class AbstractFilter(eqx.Module):
    """The interface that the drivers use. A filter holds settings; the model holds parameters."""

    @abc.abstractmethod
    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        """The state in which the model's prior holds at `time`."""

    @abc.abstractmethod
    def predict(
        self, model: Model, state: FilterState, time: ArrayLike, inputs: Inputs = None
    ) -> FilterState:
        """Carry the state forward to `time`."""

    @abc.abstractmethod
    def update(
        self, model: Model, state: FilterState, value: ArrayLike, inputs: Inputs = None
    ) -> tuple[FilterState, UpdateInfo]:
        """Take in an observation made at the state's time. NaN marks what is missing."""


class AbstractCompiledFilter(AbstractFilter):
    """Hands arrays to a method's compiled steps, so that a new Python number compiles nothing."""

    @abc.abstractmethod
    def _predict(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs, /
    ) -> FilterState: ...

    @abc.abstractmethod
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs, /
    ) -> tuple[FilterState, UpdateInfo]: ...

    def predict(
        self, model: Model, state: FilterState, time: ArrayLike, inputs: Inputs = None
    ) -> FilterState:
        return self._predict(model, state, jnp.asarray(time, state.time.dtype), inputs)

    def update(
        self, model: Model, state: FilterState, value: ArrayLike, inputs: Inputs = None
    ) -> tuple[FilterState, UpdateInfo]:
        value = jnp.atleast_1d(jnp.asarray(value, state.time.dtype))
        return self._update(model, state, value, inputs)


class AbstractGaussianFilter(AbstractCompiledFilter):
    """A filter that carries one Gaussian. A method supplies `propagate` and `linearise`."""

    @abc.abstractmethod
    def propagate(
        self, model: Model, start: Coupled, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Coupled, RESULTS]:
        """The time update."""

    @abc.abstractmethod
    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        """The joint Gaussian of the state and its noise-free observation."""

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        dtype = float_dtype(model.prior, time)
        mean, factor = model.prior.mean.astype(dtype), model.prior.factor.astype(dtype)
        if factor.shape[0] != factor.shape[1]:
            factor = triangularise(factor)
        prior = Gaussian(mean, factor)
        state = FilterState(
            jnp.asarray(time, dtype), prior, jnp.zeros((), dtype), RESULTS.successful
        )
        return record_result(state, RESULTS.successful)

    @eqx.filter_jit
    def _carry(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs, coupling: Any
    ) -> tuple[FilterState, Any]:
        with jax.default_matmul_precision("highest"):
            start = Coupled(state.estimate, coupling)
            end, result = self.propagate(model, start, state.time, time, inputs)
        state = dataclasses.replace(state, time=time, estimate=end.estimate)
        return record_result(state, result), end.coupling

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        t, prior, observation = state.time, state.estimate, model.observation
        u = inputs_at(inputs, t)
        with jax.default_matmul_precision("highest"):
            joint = self.linearise(model, prior, t, u)
            if value.shape != joint.mean.shape:
                raise ValueError(
                    f"The observation model gives shape {joint.mean.shape}, but the observed "
                    f"value has shape {value.shape}. The two must match."
                )
            noise = as_factor(observation.noise(t, prior.mean, u), len(value), "Observation noise")
            estimate, info, result = condition(
                prior, joint, noise.astype(t.dtype), value, observation.residual, self._factorise
            )
        total = state.log_likelihood + info.log_likelihood
        state = dataclasses.replace(state, estimate=estimate, log_likelihood=total)
        return record_result(state, result), info

    def _predict(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> FilterState:
        return self._carry(model, state, time, inputs, None)[0]

    def _factorise(self, wide: Float[Array, "d n"], scale: Float[Array, " d"]) -> Array:
        return triangularise(wide, scale)

    def predict_coupled(
        self, model: Model, state: FilterState, time: ArrayLike, inputs: Inputs = None
    ) -> tuple[FilterState, Float[Array, "d d"]]:
        """`predict`, with the coupling of the new state to the old."""
        identity = jnp.eye(len(state.estimate.mean), dtype=state.time.dtype)
        return self._carry(model, state, jnp.asarray(time, state.time.dtype), inputs, identity)


def float_dtype(*trees: Any) -> Any:
    """The widest float dtype among the leaves. Python numbers and integers defer to the others."""
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(trees)]
    with jax.numpy_dtype_promotion("standard"):
        return jnp.result_type(*(leaf for leaf in leaves if eqx.is_inexact_array(leaf)))


def record_result(state: FilterState, result: RESULTS) -> FilterState:
    """Keep the first failure, and make sure that a failed state cannot pass for an answer."""
    answers = state.estimate, state.learned
    finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(answers)]).all()
    result = first_failure(state.result, result)
    result = first_failure(result, require(finite, RESULTS.nonfinite_state))
    sound = result == RESULTS.successful
    estimate, learned = jax.tree.map(lambda leaf: jnp.where(sound, leaf, jnp.nan), answers)
    return dataclasses.replace(
        state,
        estimate=estimate,
        learned=learned,
        log_likelihood=jnp.where(sound, state.log_likelihood, -jnp.inf),
        result=result,
    )
