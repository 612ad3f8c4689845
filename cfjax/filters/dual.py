"""The dual unscented filter (Wan and van der Merwe 2000), as Albers et al. (2017) use it."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned, PriorSd
from cfjax.core.model import Model
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.core.selection import Learn, Selection
from cfjax.filters.shared.base import FilterState, observation_noise, record_result
from cfjax.filters.shared.conditioning import UpdateInfo, condition
from cfjax.filters.shared.learning_base import (
    AbstractLearningFilter,
    in_given_order,
    require_learnable,
)
from cfjax.filters.shared.sigma_points import SigmaPoints
from cfjax.filters.unscented import UnscentedFilter


class _Trial(NamedTuple):
    """The parameters that the next observation will test, and where each sigma point has led."""

    parameters: Gaussian
    paths: Float[Array, "points d"]


class DualFilter(AbstractLearningFilter):
    """Two unscented filters side by side: one for the state, and one for the parameters.

    Each takes the other's last mean for the truth. So a parameter shows only through what it did
    since the last observation, which suits sparse data. For dense data use `JointFilter`. Forecasts
    and the likelihood leave out the parameters' uncertainty.

    Albers, D. J., Levine, M., Gluckman, B., Ginsberg, H., Hripcsak, G. and Mamykina, L. (2017).
    Personalized glucose forecasting for type 2 diabetes using data assimilation. PLoS Computational
    Biology 13, e1005232.

    Args:
        method: The filter of the state.
        learn: A constraint for each leaf to learn, as in `{"dynamics.rate": Positive()}`.
        prior_sd: The sd of the unconstrained values about the model's: one for all, or one for each
            name.
        forgetting: The parameters' variances are divided by this at each observation, so they may
            drift.
        alpha: The spread of the parameters' sigma points, as in `UnscentedFilter`.
        beta: Their weight on curvature.
        kappa: Their further spread.
        floor: Keeps parameters above this share of the model's values, for leaves that are learned
            as `Real`. `Positive` needs none.
        state_uncertainty: Whether the parameter filter counts the state's uncertainty as noise. The
            published one does not, and is overconfident.
    """

    method: UnscentedFilter
    learn: Learn = eqx.field(converter=in_given_order)
    prior_sd: PriorSd = 0.3
    forgetting: ArrayLike = 1.0
    alpha: float = eqx.field(default=0.3, static=True, kw_only=True)
    beta: float = eqx.field(default=2.0, static=True, kw_only=True)
    kappa: float = eqx.field(default=0.0, static=True, kw_only=True)
    floor: float | None = eqx.field(default=None, static=True, kw_only=True)
    state_uncertainty: bool = eqx.field(default=True, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.method, UnscentedFilter):
            raise TypeError("The first argument is the state's filter, an UnscentedFilter.")
        if self.floor is not None and not 0 <= self.floor < 1:
            raise ValueError(f"`floor` is a share of the starting values, not {self.floor}.")
        SigmaPoints(self.alpha, self.beta, self.kappa)

    @property
    def _rule(self) -> SigmaPoints:
        return SigmaPoints(self.alpha, self.beta, self.kappa)

    @eqx.filter_jit
    def _init(self, model: Model, time: Scalar) -> FilterState:
        learned = self._prior(model, time.dtype)
        parameters = self._forget(learned.position, learned.selection.size)
        starts = jax.vmap(lambda w: learned.selection.apply(model, w).prior.mean)(
            self._points(model, learned.selection, parameters)
        )
        trial = _Trial(parameters, starts.astype(time.dtype))
        state = dataclasses.replace(self.method.init(model, time), learned=learned, memory=trial)
        return record_result(state, RESULTS.successful)

    @eqx.filter_jit
    def _predict(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> FilterState:
        assert state.learned is not None
        require_learnable(model, state, inputs_at(inputs, time))
        selection, trial = state.learned.selection, state.memory
        with jax.default_matmul_precision("highest"):
            paths, result = self.method.travel(
                lambda w: selection.apply(model, w).dynamics,
                self._points(model, selection, trial.parameters),
                *(trial.paths, state.time, time, inputs),
            )
        result = first_failure(result, require(jnp.isfinite(paths).all(), RESULTS.nonfinite_state))
        state = self.method.predict(state.learned.apply(model), state, time, inputs)
        return record_result(dataclasses.replace(state, memory=trial._replace(paths=paths)), result)

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Array, inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        assert state.learned is not None
        selection, trial, current = (
            state.learned.selection,
            state.memory,
            state.learned.apply(model),
        )
        t, u, observation = state.time, inputs_at(inputs, state.time), current.observation
        if isinstance(observation, AbstractNonGaussianObservation):
            raise TypeError("DualFilter needs Gaussian noise. Use JointFilter for a noise law.")
        updated, info = self.method.update(current, state, value, inputs)

        def observe(w: Array, x: Array) -> Array:
            return jnp.atleast_1d(selection.apply(model, w).observation.mean(t, x, u))

        noise = info.expected.factor
        if not self.state_uncertainty:
            noise = observation_noise(observation, t, state.estimate.mean, u, value, value)
        with jax.default_matmul_precision("highest"):
            points = self._points(model, selection, trial.parameters)
            values = jax.vmap(observe)(points, trial.paths).astype(t.dtype)
            joint = self._rule.linearisation(values, observation.residual)
            found, _, result = condition(
                trial.parameters, joint, noise, value, observation.residual
            )
            found = Gaussian(self._floored(model, selection, found.mean), found.factor)
            restarted = jnp.broadcast_to(updated.estimate.mean, trial.paths.shape)
            fresh = (
                Learned(found, selection),
                _Trial(self._forget(found, selection.size), restarted),
            )
        # With nothing seen, the paths run on to the next observation.
        learned, trial = jax.tree.map(
            lambda new, old: jnp.where(jnp.isnan(value).all(), old, new),
            *(fresh, (state.learned, trial)),
        )
        updated = dataclasses.replace(updated, learned=learned, memory=trial)
        return record_result(updated, result), info

    def _points(
        self, model: Model, selection: Selection, parameters: Gaussian
    ) -> Float[Array, "points n"]:
        return jax.vmap(lambda w: self._floored(model, selection, w))(self._rule.points(parameters))

    def _floored(
        self, model: Model, selection: Selection, position: Float[Array, " n"]
    ) -> Float[Array, " n"]:
        if self.floor is None:
            return position
        values = zip(
            selection.values(selection.unchecked(model)).values(),
            selection.constraints,
            strict=True,
        )
        lowest = jnp.concatenate([rule.free(self.floor * value).ravel() for value, rule in values])
        return jnp.where(position < lowest, lowest.astype(position.dtype), position)
