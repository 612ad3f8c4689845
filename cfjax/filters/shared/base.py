"""What a filter is: `init`, `predict` and `update`, each a pure function."""

import abc
import dataclasses
import warnings
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.data import Data, Inputs, as_times, inputs_at, jumps_among
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned
from cfjax.core.model import AbstractObservation, AbstractTransition, Model, has_moments, overrides
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.core.starts import starting_state
from cfjax.filters.shared.conditioning import Linearisation, UpdateInfo
from cfjax.filters.shared.coupling import Coupled
from cfjax.filters.shared.moment_matching import take_in
from cfjax.filters.shared.smoother import sample_backwards, smooth_backwards
from cfjax.numerics.linalg import (
    as_noise,
    triangularise,
)


class FilterState(eqx.Module):
    """What a filter carries from one call to the next.

    Attributes:
        time: When the estimate holds.
        estimate: The Gaussian of the state. It is NaN after a failure.
        log_likelihood: Of all observations so far. It is `-inf` after a failure.
        result: The first failure, or `RESULTS.successful`.
        learned: The parameters, for a filter that learns them.
        memory: The method's own, such as its particles.
    """

    time: Scalar
    estimate: Gaussian
    log_likelihood: Scalar
    result: RESULTS
    learned: Learned | None = None
    memory: PyTree = None


class AbstractFilter(eqx.Module):
    """The interface that the drivers use. A filter holds settings; the model holds parameters."""

    @abc.abstractmethod
    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        """The filter's first state, which is the model's prior.

        Args:
            model: The model.
            time: When the prior holds.
            inputs: The model's input signals, if it has any.
        """

    @abc.abstractmethod
    def predict(
        self, model: Model, state: FilterState, time: ArrayLike, inputs: Inputs = None
    ) -> FilterState:
        """Carry a state forward.

        Args:
            model: The model.
            state: From `init`, `predict` or `update`.
            time: Where to go, no earlier than `state.time`.
            inputs: The model's input signals, if it has any.

        Returns:
            The state at that time. A failure is in its `result`.
        """

    @abc.abstractmethod
    def update(
        self, model: Model, state: FilterState, value: ArrayLike, inputs: Inputs = None
    ) -> tuple[FilterState, UpdateInfo]:
        """Take in an observation that was made at the state's time.

        Args:
            model: The model.
            state: From `init`, `predict` or `update`.
            value: The observation, of shape `(p,)`. NaN is missing.
            inputs: The model's input signals, if it has any.

        Returns:
            The new state, and what the observation said. A failure is in the state's `result`.
        """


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
        held = as_times(time).astype(state.time.dtype)
        if held.dtype == jnp.float32 and not isinstance(time, jax.Array):
            exact = np.asarray(time, float)
            state = _unless_merged(
                state, held, np.float32(np.abs(exact.astype(np.float32) - exact))
            )
        return self._predict(model, state, held, inputs)

    def update(
        self, model: Model, state: FilterState, value: ArrayLike, inputs: Inputs = None
    ) -> tuple[FilterState, UpdateInfo]:
        value = jnp.atleast_1d(jnp.asarray(value, state.time.dtype))
        return self._update(model, state, value, inputs)


@jax.jit
def _unless_merged(state: FilterState, time: Scalar, error: ArrayLike) -> FilterState:
    """`error` is what rounding did to the time. A small one passes, as a time may be repeated."""
    resolved = error <= jnp.maximum(0.05 * jnp.abs(time - state.time), 1e-3)
    return record_result(state, require(resolved, RESULTS.unresolved_times))


class ForwardRun(NamedTuple):
    """What a backward pass is given. The estimates and links have a row for each time.

    Args:
        model: The model.
        data: The series.
        predicted: Each state given the observations before it.
        filtered: Each state given the observations up to it.
        links: What `predict_linked` gave for the step to each time.
        final: The last state.
    """

    model: Model
    data: Data
    predicted: Gaussian
    filtered: Gaussian
    links: PyTree
    final: FilterState


class Checked(NamedTuple):
    """The answer of a backward pass that can fail though the forward pass did not."""

    answer: PyTree
    result: RESULTS


class AbstractSmoothingFilter(AbstractFilter):
    """A filter that `smooth` and `sample_paths` can run backwards."""

    @abc.abstractmethod
    def predict_linked(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs, /
    ) -> tuple[FilterState, PyTree]:
        """`predict`, with what the backward pass needs to know of that step."""

    def run_at_once(
        self, model: Model, state: FilterState, data: Data, linked: bool, /
    ) -> tuple[Gaussian, Gaussian, UpdateInfo, FilterState, PyTree] | None:
        """Optional: the predictions, estimates, reports, last state and links, with no loop."""
        return None

    @abc.abstractmethod
    def smooth_back(self, run: ForwardRun, /) -> Gaussian | Checked:
        """Each state given all the observations."""

    @abc.abstractmethod
    def sample_back(
        self, run: ForwardRun, count: int, key: PRNGKeyArray, /
    ) -> Float[Array, "count n d"] | Checked:
        """Whole paths given all the observations."""


class AbstractGaussianFilter(AbstractCompiledFilter, AbstractSmoothingFilter):
    """A filter that carries one Gaussian. A method supplies `propagate` and `linearise`."""

    @abc.abstractmethod
    def propagate(
        self,
        model: Model,
        start: Gaussian,
        t0: Scalar,
        t1: Scalar,
        inputs: Inputs,
        coupled: bool,
        /,
    ) -> tuple[Coupled, RESULTS]:
        """The time update, with its coupling to `start` if that is asked for."""

    @abc.abstractmethod
    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        """The joint Gaussian of the state and its noise-free observation."""

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        if not isinstance(model.observation, AbstractNonGaussianObservation):
            require_gaussian(self, model.observation)
        require_gaussian_steps(self, model)
        return prior_state(model, time, inputs)

    @eqx.filter_jit
    def _carry(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs, coupled: bool
    ) -> tuple[FilterState, Array | None]:
        with jax.default_matmul_precision("highest"):
            end, result = self.propagate(model, state.estimate, state.time, time, inputs, coupled)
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
            noise = observation_noise(observation, t, prior.mean, u, joint.mean, value)
            estimate, info, result = take_in(observation, t, u, prior, joint, noise, value)
        total = state.log_likelihood + info.log_likelihood
        state = dataclasses.replace(state, estimate=estimate, log_likelihood=total)
        return record_result(state, result), info

    def _predict(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> FilterState:
        return self._carry(model, state, time, inputs, False)[0]

    def predict_linked(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> tuple[FilterState, Array | None]:
        return self._carry(model, state, time, inputs, True)

    def smooth_back(self, run: ForwardRun) -> Gaussian:
        return smooth_backwards(run.predicted, run.filtered, run.links)

    def sample_back(self, run: ForwardRun, count: int, key: PRNGKeyArray) -> Array:
        return sample_backwards(run.predicted, run.filtered, run.links, count, key)


def prior_state(model: Model, time: ArrayLike, inputs: Inputs) -> FilterState:
    dtype = float_dtype(model.prior, as_times(time))
    start = starting_state(model, jnp.asarray(time, dtype), inputs)
    mean, factor = start.mean.astype(dtype), start.factor.astype(dtype)
    prior = Gaussian(mean, factor if factor.shape[0] == factor.shape[1] else triangularise(factor))
    state = FilterState(jnp.asarray(time, dtype), prior, jnp.zeros((), dtype), RESULTS.successful)
    return record_result(state, RESULTS.successful)


def with_plain_prior(model: Model, time: ArrayLike, inputs: Inputs) -> Model:
    """For a filter that reads `model.prior` itself."""
    if type(model.prior) is Gaussian and not jumps_among(inputs):
        return model
    time = jnp.asarray(time, float_dtype(model.prior, time))
    return dataclasses.replace(model, prior=starting_state(model, time, inputs))


def require_gaussian(method: AbstractFilter, observation: AbstractObservation) -> None:
    """Refuse an observation that has only a density, and warn that one beside a mean is unused."""
    names = type(method).__name__, type(observation).__name__
    if not has_moments(observation):
        raise TypeError(
            "{} needs the `mean` and `noise` of {}. Write them, or use ParticleFilter.".format(
                *names
            )
        )
    if overrides(observation, AbstractObservation.log_density):
        warnings.warn(
            "{} ignores the `log_density` of {}, and takes its noise to be Gaussian. "
            "ParticleFilter uses it.".format(*names),
            stacklevel=2,
        )


def require_gaussian_steps(method: AbstractFilter, model: Model) -> None:
    """Refuse a transition that has only `sample`, and warn that one beside a mean is unused."""
    dynamics, base = model.dynamics, AbstractTransition
    if not (isinstance(dynamics, base) and overrides(dynamics, base.sample)):
        return
    own, piece = type(method).__name__, type(dynamics).__name__
    if not (overrides(dynamics, base.transition) and overrides(dynamics, base.noise)):
        raise TypeError(
            f"{own} needs the `transition` and `noise` of {piece}. Write them, or use "
            "ParticleFilter or EnsembleFilter, which need only `sample`."
        )
    warnings.warn(
        f"{own} ignores the `sample` of {piece}, and takes its `transition` with Gaussian "
        "`noise`. ParticleFilter and EnsembleFilter use it.",
        stacklevel=2,
    )


def observation_noise(
    observation: AbstractObservation, t: Scalar, x: Array, u: PyTree, mean: Array, value: Array
) -> Float[Array, "p ..."]:
    require_same_shape(mean.shape, value.shape)
    return as_noise(observation.noise(t, x, u), mean, "Observation noise")


def require_same_shape(predicted: tuple[int, ...], observed: tuple[int, ...]) -> None:
    if predicted != observed:
        raise ValueError(
            f"The observation model gives shape {predicted}, but the observed value has shape "
            f"{observed}. The two must match."
        )


def float_dtype(*trees: PyTree) -> np.dtype:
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
