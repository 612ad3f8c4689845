"""The steady-state Kalman filter: one gain, found once from the Riccati equation."""

import dataclasses
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.internals import all_in_batch
from cfjax.backend.structure import depends_on
from cfjax.core.data import Inputs, inputs_at, jumps_among
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.drivers import sample_paths, smooth
from cfjax.filters.kalman import KalmanFilter, discretise, require_linear
from cfjax.filters.shared.base import (
    AbstractCompiledFilter,
    AbstractSmoothingFilter,
    FilterState,
    ForwardRun,
    prior_state,
    record_result,
    require_gaussian,
    require_gaussian_steps,
    require_same_shape,
)
from cfjax.filters.shared.conditioning import (
    Absorbed,
    Linearisation,
    Observed,
    Scores,
    UpdateInfo,
    absorb,
)
from cfjax.numerics.discretisation import LinearStep
from cfjax.numerics.integration import march
from cfjax.numerics.linalg import as_factor, cholesky, solve_lower, triangularise
from cfjax.numerics.riccati import solve_riccati


class _Factors(NamedTuple):
    """Of the state before and after an observation, and of that observation."""

    predicted: Float[Array, "d d"]
    filtered: Float[Array, "d d"]
    expected: Float[Array, "p p"]
    whitener: Float[Array, "p p"]


class _Steady(NamedTuple):
    """The constants of the filter, and how far the state's covariance has settled."""

    step: LinearStep
    rows: Float[Array, "p d"]
    noise: Float[Array, "p r"]
    gain: Float[Array, "d p"]
    factors: _Factors | None  # not known for a gain that was given
    settled: Bool[Array, ""]  # the covariance is the steady one after an observation
    ready: Bool[Array, ""]  # it is the steady one before an observation
    last_seen: Scalar


class SteadyStateFilter(AbstractCompiledFilter, AbstractSmoothingFilter):
    """For linear models whose matrices never change, observed every `step` units of time.

    Every observation moves the mean by one gain, which the Kalman filter's settles to. The
    covariance is that of the error which this gain makes. At the start and after a gap it is
    therefore a little wider than the Kalman filter's, and the likelihood is approximate. Once it
    has settled, the two filters agree, and a step needs no factorisation. `smooth` and
    `sample_paths` are the Kalman filter's.

    Anderson, B. D. O. and Moore, J. B. (1979). Optimal Filtering, chapter 4. Prentice-Hall.

    Args:
        step: The time between observations, for a continuous-time model.
        gain: A gain of your own, of shape `(d, p)`: the mean moves by `gain @ innovation`.
    """

    step: float = eqx.field(default=1.0, static=True)
    gain: Float[ArrayLike, "d p"] | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not (isinstance(self.step, Real) and 0 < float(self.step) < float("inf")):
            raise ValueError(f"`step` is the time between observations, not {self.step}.")

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        require_gaussian(self, model.observation)
        require_gaussian_steps(self, model)
        state = prior_state(model, time, inputs)
        steady, result = self._solve(model, state.time, state.estimate.mean, inputs)
        return record_result(dataclasses.replace(state, memory=steady), result)

    @eqx.filter_jit
    def _solve(
        self, model: Model, t: Scalar, x: Float[Array, " d"], inputs: Inputs
    ) -> tuple[_Steady, RESULTS]:
        u, origin = inputs_at(inputs, t), jnp.zeros_like(x)

        def sensing(t: Scalar, x: Array, u: PyTree) -> tuple[Array, Array]:
            c = jax.jacfwd(lambda x: jnp.atleast_1d(model.observation.mean(t, x, u)))(x)
            noise = as_factor(model.observation.noise(t, x, u), len(c), "Observation noise")
            return c.astype(x.dtype), noise.astype(x.dtype)

        def moving(t: Scalar, x: Array, u: PyTree) -> tuple[Array, Array]:
            law = model.dynamics
            if isinstance(law, AbstractTransition):
                return jax.jacfwd(law.transition, 1)(t, x, u), law.noise(t, x, u)
            return jax.jacfwd(law.drift, 1)(t, x, u), law.diffusion(t, x, u)

        if depends_on(lambda given: (moving(*given), sensing(*given)), (t, x, u)):
            raise TypeError(
                "SteadyStateFilter needs a linear model whose matrices and noise depend on neither "
                "the state, the time nor the inputs. KalmanFilter allows the last two."
            )
        require_linear(model.dynamics, t, x, u)
        require_linear(model.observation, t, x, u)
        with jax.default_matmul_precision("highest"):
            step, (c, noise) = self._one_step(model, t, origin, u), sensing(t, origin, u)
            matrix, _, q = step
            if self.gain is None:
                covariance, _, result = solve_riccati(matrix, c, q, noise @ noise.T)
                gain, factors = _steady_factors(cholesky(covariance), c, noise)
            else:
                gain, factors, result = jnp.asarray(self.gain, x.dtype), None, RESULTS.successful
        if gain.shape != c.T.shape:
            raise ValueError(f"`gain` has shape {gain.shape}, and the model needs {c.T.shape}.")
        no, never = jnp.array(False), jnp.full_like(t, jnp.nan)
        return _Steady(step, c, noise, gain, factors, no, no, never), result

    def _one_step(self, model: Model, t: Scalar, x: Array, u: PyTree) -> LinearStep:
        dynamics = model.dynamics
        if not isinstance(dynamics, AbstractTransition):
            return discretise(dynamics, t, jnp.asarray(self.step, x.dtype), x, u)
        if self.step != 1:
            raise ValueError("A discrete-time model is sampled at each step. Leave `step` out.")
        matrix = jax.jacfwd(dynamics.transition, 1)(t, x, u).astype(x.dtype)
        noise = as_factor(dynamics.noise(t, x, u), len(x), "`noise`").astype(x.dtype)
        return LinearStep(matrix, jnp.zeros_like(x), noise @ noise.T)

    @eqx.filter_jit
    def _predict(self, model: Model, state: FilterState, t1: Scalar, inputs: Inputs) -> FilterState:
        t0, steady = state.time, state.memory
        slack = 4 * jnp.finfo(t1.dtype).eps * jnp.abs(t1)
        on_time = jnp.abs(t1 - t0 - self.step) <= jnp.minimum(slack, self.step / 4)
        with jax.default_matmul_precision("highest"):
            mean, result = _mean_at(model, state, t1, inputs, on_time)

            def in_full() -> Array:
                moved, _ = KalmanFilter().propagate(model, state.estimate, t0, t1, inputs, False)
                return moved.estimate.factor

            ready = (steady.settled & on_time) | (steady.ready & (t1 == t0))
            # The long way gives the same answer, so a batch takes one way together.
            factor = _unless(steady, ready, lambda known: known.predicted, in_full)
        memory = steady._replace(settled=steady.settled & (t1 == t0), ready=ready)
        return _recorded(dataclasses.replace(state, time=t1, memory=memory), mean, factor, result)

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        t, prior, steady, seen = state.time, state.estimate, state.memory, ~jnp.isnan(value)
        mean = jnp.atleast_1d(model.observation.mean(t, prior.mean, inputs_at(inputs, t)))
        mean = mean.astype(t.dtype)
        require_same_shape(mean.shape, value.shape)
        innovation = model.observation.residual(jnp.where(seen, value, mean), mean)
        innovation = jnp.where(seen, innovation, 0).astype(t.dtype)

        def whole(known: _Factors) -> tuple[Array, Array, Scores, Array]:
            sds = jnp.diag(known.expected)
            scores = Scores.of(sds, sds * (known.whitener @ innovation))
            return known.filtered, known.expected, scores, jnp.array(True)

        def in_full() -> tuple[Array, Array, Scores, Array]:
            observed, found = _absorbed(steady, prior.factor, innovation, seen)
            wide = jnp.hstack([prior.factor - gain @ observed.spread, gain @ observed.noise])
            factor = triangularise(wide, prior.sd)
            expected = triangularise(jnp.hstack([steady.rows @ prior.factor, steady.noise]))
            return factor, expected, found.scores, _has_settled(steady, factor)

        with jax.default_matmul_precision("highest"):
            gain = _gain_for(steady, seen)
            factor, expected, scores, settled = _unless(
                steady, steady.ready & seen.all(), whole, in_full
            )
            moved = prior.mean + gain @ innovation
        steps = jax.lax.stop_gradient(t - steady.last_seen) / self.step
        slack = 0.01 + 4 * jnp.finfo(t.dtype).eps * jnp.abs(t) / self.step
        result = first_failure(
            require(jnp.isfinite(innovation).all(), RESULTS.nonfinite_observation),
            require(
                ~(seen.any() & (jnp.abs(steps - jnp.round(steps)) > slack)), RESULTS.uneven_times
            ),
        )
        last_seen = jax.lax.stop_gradient(jnp.where(seen.any(), t, steady.last_seen))
        memory = steady._replace(
            settled=settled, ready=steady.ready & ~seen.any(), last_seen=last_seen
        )
        raw, whitened = (jnp.where(seen, part, jnp.nan) for part in (innovation, scores.whitened))
        info = UpdateInfo(Gaussian(mean, expected), raw, whitened, jnp.sum(scores.densities))
        total = state.log_likelihood + info.log_likelihood
        state = dataclasses.replace(state, log_likelihood=total, memory=memory)
        return _recorded(state, moved, factor, result), info

    def predict_linked(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> tuple[FilterState, None]:
        return self._predict(model, state, time, inputs), None

    def smooth_back(self, run: ForwardRun) -> Gaussian:
        smoothed = smooth(KalmanFilter(), run.model, run.data).smoothed
        assert smoothed is not None
        return smoothed

    def sample_back(self, run: ForwardRun, count: int, key: PRNGKeyArray) -> Array:
        return sample_paths(KalmanFilter(), run.model, run.data, count, key=key)


def _steady_factors(predicted: Array, rows: Array, noise: Array) -> tuple[Array, _Factors]:
    size, below = len(rows), jnp.zeros((len(predicted), noise.shape[1]), noise.dtype)
    joint = triangularise(jnp.block([[rows @ predicted, noise], [predicted, below]]))
    whitener = solve_lower(joint[:size, :size], jnp.eye(size, dtype=noise.dtype))
    factors = _Factors(predicted, joint[size:, size:], joint[:size, :size], whitener)
    return joint[size:, :size] @ whitener, factors


def _unless(
    steady: _Steady,
    holds: Array,
    known: Callable[[_Factors], PyTree],
    in_full: Callable[[], PyTree],
) -> PyTree:
    factors = steady.factors
    if factors is None:
        return in_full()
    return jax.lax.cond(all_in_batch(holds), lambda: known(factors), in_full)


def _mean_at(
    model: Model, state: FilterState, t1: Scalar, inputs: Inputs, on_time: Array
) -> tuple[Array, RESULTS]:
    dynamics, t0, x, step = model.dynamics, state.time, state.estimate.mean, state.memory.step

    def advance(x: Array, t: Scalar, t_next: Scalar, u: PyTree) -> Array:
        if isinstance(dynamics, AbstractTransition):
            return as_state(dynamics.transition(t, x, u), x, "transition")
        matrix, offset, _ = discretise(dynamics, t, t_next - t, jnp.zeros_like(x), u)
        return matrix @ x + offset

    def in_full() -> tuple[Array, RESULTS]:
        return march(
            advance, x, t0, t1, inputs, whole_steps=isinstance(dynamics, AbstractTransition)
        )

    def by_one_step() -> tuple[Array, RESULTS]:
        if isinstance(dynamics, AbstractTransition):
            return advance(x, t0, t1, inputs_at(inputs, t0)), RESULTS.successful
        return step.matrix @ x + step.offset, RESULTS.successful

    # In continuous time an input may change within the step.
    if jumps_among(inputs) or (inputs is not None and not isinstance(dynamics, AbstractTransition)):
        return in_full()
    return jax.lax.cond(all_in_batch(on_time), by_one_step, in_full)


def _absorbed(
    steady: _Steady, factor: Array, innovation: Array, seen: Array
) -> tuple[Observed, Absorbed]:
    zeros = jnp.zeros_like(innovation)
    joint = Linearisation(zeros, steady.rows @ factor, None, zeros)
    observed = Observed.of(joint, steady.noise, jnp.where(seen, innovation, jnp.nan), jnp.subtract)
    return observed, absorb(observed, factor)


def _gain_for(steady: _Steady, seen: Bool[Array, " p"]) -> Float[Array, "d p"]:
    """For part of an observation, the best gain under the steady covariance."""
    factors, dtype = steady.factors, steady.gain.dtype
    if factors is None or len(seen) == 1:
        return steady.gain

    def for_part() -> Array:
        found = _absorbed(steady, factors.predicted, jnp.zeros(len(seen), dtype), seen)[1]
        return found.gain @ solve_lower(found.lower, jnp.eye(len(seen), dtype=dtype))

    return jax.lax.cond(all_in_batch(seen.all()), lambda: steady.gain, for_part)


def _has_settled(steady: _Steady, factor: Float[Array, "d d"]) -> Bool[Array, ""]:
    if steady.factors is None:
        return jnp.array(False)
    target, scale = steady.factors.filtered, jnp.linalg.norm(steady.factors.predicted, axis=1)
    sds = jnp.linalg.norm(target, axis=1) + float(jnp.finfo(factor.dtype).eps) ** 0.25 * scale
    slack = float(jnp.finfo(factor.dtype).eps) ** (2 / 3) * jnp.outer(sds, sds)
    return jnp.all(jnp.abs(factor @ factor.T - target @ target.T) <= slack)


def _recorded(state: FilterState, mean: Array, factor: Array, result: RESULTS) -> FilterState:
    """The result does not read the factor, so a caller who wants only means pays for no more."""
    state = record_result(
        dataclasses.replace(state, estimate=Gaussian(mean, factor[:, :0])), result
    )
    factor = jnp.where(state.result == RESULTS.successful, factor, jnp.nan)
    return dataclasses.replace(state, estimate=Gaussian(state.estimate.mean, factor))
