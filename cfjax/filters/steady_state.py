"""The steady-state Kalman filter: one gain, found once from the Riccati equation."""

import dataclasses
from numbers import Real
from typing import NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.linalg import as_factor, cholesky, solve_lower, triangularise
from cfjax.core.model import AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS, require
from cfjax.core.riccati import solve_riccati
from cfjax.filters.base import AbstractCompiledFilter, FilterState, record_result
from cfjax.filters.conditioning import UpdateInfo
from cfjax.filters.kalman import KalmanFilter, depends_on, discretise


class _Steady(NamedTuple):
    """The constants of the filter, and whether the state has just taken a whole observation."""

    matrix: Float[Array, "d d"]
    offset: Float[Array, " d"]
    predicted: Float[Array, "d d"]
    filtered: Float[Array, "d d"]
    expected: Float[Array, "p p"]
    whitener: Float[Array, "p p"]
    correction: Float[Array, "d p"]  # of the state, for each whitened innovation
    fresh: Bool[Array, ""]
    last_seen: Scalar


def _in_every_series(holds: Bool[Array, ""]) -> Bool[Array, ""]:
    """The long way gives the same answer, so a batch takes one way together, and not both."""
    return eqxi.unvmap_all(holds)


class SteadyStateFilter(AbstractCompiledFilter):
    """For linear models whose matrices never change, observed every `step` units of time.

    It equals the Kalman filter once that has settled, and a step needs no matrix factorisation.
    Of the prior it takes only the mean. The covariance grows through a gap or a forecast, but the
    next observation meets the steady one, so for a while after a gap the intervals are too narrow.
    """

    step: float = eqx.field(default=1.0, static=True)

    def __check_init__(self) -> None:
        if not (isinstance(self.step, Real) and 0 < float(self.step) < float("inf")):
            raise ValueError(f"`step` is the time between observations, not {self.step}.")

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        state = KalmanFilter().init(model, time)
        steady, result = self._solve(model, state.time, state.estimate.mean, inputs)
        estimate = Gaussian(state.estimate.mean, steady.predicted)
        return record_result(dataclasses.replace(state, estimate=estimate, memory=steady), result)

    @eqx.filter_jit
    def _solve(
        self, model: Model, t: Scalar, x: Float[Array, " d"], inputs: Inputs
    ) -> tuple[_Steady, RESULTS]:
        u, origin = inputs_at(inputs, t), jnp.zeros_like(x)

        def matrices(t: Scalar, x: Array, u: PyTree) -> tuple[Array, ...]:
            matrix, _, q = self._one_step(model, t, x, u)
            c = jax.jacfwd(lambda x: jnp.atleast_1d(model.observation.mean(t, x, u)))(x)
            noise = as_factor(model.observation.noise(t, x, u), len(c), "Observation noise")
            return matrix, c.astype(x.dtype), q, noise.astype(x.dtype)

        if depends_on(lambda given: matrices(*given), (t, x, u)):
            raise TypeError(
                "SteadyStateFilter needs a linear model whose matrices and noise depend on neither "
                "the state, the time nor the inputs. KalmanFilter allows the last two."
            )
        with jax.default_matmul_precision("highest"):
            matrix, c, q, noise = matrices(t, origin, u)
            covariance, _, result = solve_riccati(matrix, c, q, noise @ noise.T)
            predicted, p = cholesky(covariance), len(c)
            below = jnp.zeros((len(x), noise.shape[1]), x.dtype)
            joint = triangularise(jnp.block([[c @ predicted, noise], [predicted, below]]))
            whitener = solve_lower(joint[:p, :p], jnp.eye(p, dtype=x.dtype))
            offset = self._one_step(model, t, origin, u)[1]
        factors = predicted, joint[p:, p:], joint[:p, :p], whitener, joint[p:, :p]
        return _Steady(
            matrix, offset, *factors, fresh=jnp.array(False), last_seen=jnp.full_like(t, jnp.nan)
        ), result

    def _one_step(self, model: Model, t: Scalar, x: Array, u: PyTree) -> tuple[Array, Array, Array]:
        dynamics = model.dynamics
        if not isinstance(dynamics, AbstractTransition):
            return discretise(dynamics, t, jnp.asarray(self.step, x.dtype), x, u)
        if self.step != 1:
            raise ValueError("A discrete-time model is sampled at each step. Leave `step` out.")
        matrix = jax.jacfwd(dynamics.transition, 1)(t, x, u).astype(x.dtype)
        noise = as_factor(dynamics.noise(t, x, u), len(x), "`noise`").astype(x.dtype)
        return matrix, jnp.zeros_like(x), noise @ noise.T

    @eqx.filter_jit
    def _predict(self, model: Model, state: FilterState, t1: Scalar, inputs: Inputs) -> FilterState:
        t0, x, steady, dynamics = state.time, state.estimate.mean, state.memory, model.dynamics
        discrete = isinstance(dynamics, AbstractTransition)
        bare = dataclasses.replace(state, memory=None)

        def in_full() -> FilterState:
            return KalmanFilter().predict(model, bare, t1, inputs)

        def by_one_step() -> FilterState:
            if isinstance(dynamics, AbstractTransition):
                mean = as_state(dynamics.transition(t0, x, inputs_at(inputs, t0)), x, "transition")
            else:
                mean = jnp.matmul(steady.matrix, x, precision="highest") + steady.offset
            moved = dataclasses.replace(bare, time=t1, estimate=Gaussian(mean, steady.predicted))
            return record_result(moved, RESULTS.successful)

        # In continuous time an input may change within the step.
        if discrete or inputs is None:
            slack = 0 if discrete else 4 * jnp.finfo(x.dtype).eps * jnp.abs(t1)
            on_time = steady.fresh & (jnp.abs(t1 - t0 - self.step) <= slack)
            moved = jax.lax.cond(_in_every_series(on_time), by_one_step, in_full)
        else:
            moved = in_full()
        return dataclasses.replace(moved, memory=steady._replace(fresh=steady.fresh & (t1 == t0)))

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        t, x, steady, seen = state.time, state.estimate.mean, state.memory, ~jnp.isnan(value)
        bare = dataclasses.replace(state, memory=None)

        def with_gaps() -> tuple[FilterState, UpdateInfo]:
            prior = Gaussian(x, jnp.where(seen.any(), steady.predicted, state.estimate.factor))
            held = dataclasses.replace(bare, estimate=prior)
            return KalmanFilter().update(model, held, value, inputs)

        def whole() -> tuple[FilterState, UpdateInfo]:
            mean = jnp.atleast_1d(model.observation.mean(t, x, inputs_at(inputs, t)))
            mean = mean.astype(x.dtype)
            innovation = model.observation.residual(jnp.where(seen, value, mean), mean)
            with jax.default_matmul_precision("highest"):
                whitened = steady.whitener @ innovation
                estimate = Gaussian(x + steady.correction @ whitened, steady.filtered)
            constants = jnp.log(jnp.diag(steady.expected)) + jnp.log(2 * jnp.pi) / 2
            density = -jnp.sum(constants + whitened**2 / 2)
            updated = dataclasses.replace(
                bare, estimate=estimate, log_likelihood=state.log_likelihood + density
            )
            finite = require(jnp.isfinite(innovation).all(), RESULTS.nonfinite_observation)
            info = UpdateInfo(Gaussian(mean, steady.expected), innovation, whitened, density)
            return record_result(updated, finite), info

        if value.shape != steady.expected.shape[:1]:
            with_gaps()  # raises the usual error
        updated, info = jax.lax.cond(_in_every_series(seen.all()), whole, with_gaps)
        steps = jax.lax.stop_gradient(t - steady.last_seen) / self.step
        slack = 0.01 + 4 * jnp.finfo(t.dtype).eps * jnp.abs(t) / self.step
        uneven = seen.any() & (jnp.abs(steps - jnp.round(steps)) > slack)
        updated = record_result(updated, require(~uneven, RESULTS.uneven_times))
        last_seen = jax.lax.stop_gradient(jnp.where(seen.any(), t, steady.last_seen))
        memory = steady._replace(fresh=seen.all(), last_seen=last_seen)
        return dataclasses.replace(updated, memory=memory), info
