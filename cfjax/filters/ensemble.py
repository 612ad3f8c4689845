"""The ensemble Kalman filter, and its Rauch-Tung-Striebel smoother."""

import dataclasses
from numbers import Integral
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.shared.base import (
    AbstractCompiledFilter,
    AbstractSmoothingFilter,
    FilterState,
    ForwardRun,
    float_dtype,
    observation_noise,
    require_gaussian,
    with_plain_prior,
)
from cfjax.filters.shared.conditioning import Linearisation, Observed, Scores, UpdateInfo, absorb
from cfjax.filters.simulation import Step, carry_points, sample_step, storable
from cfjax.numerics.integration import Integrator
from cfjax.numerics.linalg import lq, rounding, solve_factor, solve_lower, triangularise, with_noise

_MOST_AT_ONCE = 64  # of independent observations


class Members(NamedTuple):
    """An ensemble filter's `state.memory`."""

    states: Float[Array, "members d"]
    key: PRNGKeyArray


class EnsembleFilter(AbstractCompiledFilter, AbstractSmoothingFilter):
    """For nonlinear models with many states, in discrete or continuous time.

    The update is deterministic, in square-root form. With fewer members than states, an estimate's
    `factor` has a column for each member. With independent noises it then forms no matrix of
    states by states. There is no localisation, so the members must outnumber the directions in
    which errors grow.

    Evensen, G. (1994). Sequential data assimilation with a nonlinear quasi-geostrophic model using
    Monte Carlo methods to forecast error statistics. Journal of Geophysical Research 99,
    10143-10162. Whitaker, J. S. and Hamill, T. M. (2002). Ensemble data assimilation without
    perturbed observations. Monthly Weather Review 130, 1913-1924.

    Args:
        members: How many states to carry, from 2 up.
        integrator: The step and the solver, for a continuous-time model.
        key: A JAX random key.
        inflation: Multiplies the members' distances from their mean after each observation. A
            small ensemble needs about 1.02 to 1.1, to make up for its sampling error.
    """

    members: int = eqx.field(static=True)
    integrator: Integrator | None = None
    key: PRNGKeyArray = eqx.field(kw_only=True)
    inflation: ArrayLike = eqx.field(default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        if not (isinstance(self.members, Integral) and self.members > 1 and eqx.is_array(self.key)):
            raise ValueError("Give at least two members, and `key=jax.random.key(seed)`.")
        if isinstance(self.inflation, int | float) and not self.inflation >= 1:
            raise ValueError(f"`inflation` is a factor from 1 up, not {self.inflation}.")

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        require_gaussian(self, model.observation)
        model = with_plain_prior(model, time, inputs)
        time = jnp.asarray(time, float_dtype(model.prior, time))
        key, draw = jax.random.split(storable(self.key))
        mean, factor = (part.astype(time.dtype) for part in (model.prior.mean, model.prior.factor))
        draws = jax.random.normal(draw, (factor.shape[1], self.members), time.dtype)
        spread = jnp.matmul(factor, draws - jnp.mean(draws, 1, keepdims=True), precision="highest")
        blank = FilterState(time, model.prior, jnp.zeros_like(time), RESULTS.successful)
        return _summarised(blank, Members(mean[None, :] + spread.T, key), RESULTS.successful)

    @eqx.filter_jit
    def _predict(self, model: Model, state: FilterState, t1: Scalar, inputs: Inputs) -> FilterState:
        def move(states: Array, keys: PRNGKeyArray, step: Step) -> tuple[Array, Array]:
            return jax.vmap(
                lambda x, key: sample_step(model.dynamics, self.integrator, x, step, key)
            )(states, keys)

        states, key, result = carry_points(
            model.dynamics,
            self.integrator,
            move,
            state.memory.states,
            state.memory.key,
            (state.time, t1),
            inputs,
        )
        return _summarised(dataclasses.replace(state, time=t1), Members(states, key), result)

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        t, (states, key), observation = state.time, state.memory, model.observation
        u, (mean, spread) = inputs_at(inputs, t), _moments(states)
        values = jax.vmap(lambda x: jnp.atleast_1d(observation.mean(t, x, u)).astype(t.dtype))(
            states
        )
        # Averaged as residuals from one member, so that angles may straddle their wrap.
        shift, value_spread = _moments(jax.vmap(observation.residual, (0, None))(values, values[0]))
        joint = Linearisation(values[0] + shift, value_spread, None, jnp.max(jnp.abs(values), 0))
        noise = observation_noise(observation, t, mean, u, joint.mean, value)
        observed = Observed.of(joint, noise, value, observation.residual)
        with jax.default_matmul_precision("highest"):
            if noise.ndim == 1 and len(value) > _MOST_AT_ONCE:
                shift, moved, scores = _analysed_in_blocks(observed)
                shift, moved = spread @ shift, spread @ moved
                expected = _widened(value_spread, noise, jax.random.fold_in(key, 1))
            else:
                shift, moved, scores = _analysed(observed, spread)
                expected = with_noise(value_spread, noise, None)
        reach = jnp.asarray(self.inflation, t.dtype) * (self.members - 1) ** 0.5
        states = jnp.where(observed.seen.any(), (mean + shift)[None, :] + reach * moved.T, states)
        info, result = observed.report(Gaussian(joint.mean, expected), scores)
        state = dataclasses.replace(
            state, log_likelihood=state.log_likelihood + info.log_likelihood
        )
        return _summarised(state, Members(states, key), result), info

    def predict_linked(
        self, model: Model, state: FilterState, time: Scalar, inputs: Inputs
    ) -> tuple[FilterState, tuple[Array, Array]]:
        moved = self._predict(model, state, time, inputs)
        return moved, (state.memory.states, moved.memory.states)

    def smooth_back(self, run: ForwardRun) -> Gaussian:
        return jax.vmap(_gaussian)(_smoothed_members(run))

    def sample_back(self, run: ForwardRun, count: int, key: PRNGKeyArray) -> Array:
        mean, spread = jax.vmap(_moments)(_smoothed_members(run))
        draws = jax.random.normal(key, (count, self.members), mean.dtype)
        return mean[None] + jnp.einsum("cm,ndm->cnd", draws, spread, precision="highest")


def _moments(
    rows: Float[Array, "members d"],
) -> tuple[Float[Array, " d"], Float[Array, "d members"]]:
    """The mean, and a factor of the covariance."""
    # Measured from one member, so that equal members have no spread at all.
    offsets = rows - rows[:1]
    shift = jnp.mean(offsets, axis=0)
    return rows[0] + shift, (offsets - shift[None, :]).T * (len(rows) - 1) ** -0.5


def _gaussian(states: Float[Array, "members d"]) -> Gaussian:
    mean, spread = _moments(states)
    with jax.default_matmul_precision("highest"):
        return Gaussian(mean, triangularise(spread) if len(states) > len(mean) else spread)


def _summarised(state: FilterState, members: Members, result: RESULTS) -> FilterState:
    finite = require(jnp.isfinite(members.states).all(), RESULTS.nonfinite_state)
    result = first_failure(first_failure(state.result, result), finite)
    sound = result == RESULTS.successful
    estimate = jax.tree.map(lambda x: jnp.where(sound, x, jnp.nan), _gaussian(members.states))
    total = jnp.where(sound, state.log_likelihood, -jnp.inf)
    return FilterState(state.time, estimate, total, result, memory=members)


def _analysed(observed: Observed, spread: Float[Array, "d members"]) -> tuple[Array, Array, Scores]:
    """The shift of the mean and the new spread, by the update of Andrews (1968)."""
    found, noise = absorb(observed, spread), observed.noise
    root = jnp.diag(jnp.abs(noise)) if noise.ndim == 1 else triangularise(noise)
    moved = spread - found.gain @ solve_lower(found.lower + root, observed.spread)
    return found.shift, moved, found.scores


def _analysed_in_blocks(observed: Observed) -> tuple[Array, Array, Scores]:
    """The same for weights on the members, with no matrix of observations by observations."""
    size, members = observed.spread.shape

    def take_in(carry: tuple[Array, Array], block: Observed) -> tuple[tuple[Array, Array], Scores]:
        mean, mixing = carry
        left = block.innovation - block.spread @ mean
        shift, mixing, scores = _analysed(
            block._replace(innovation=left, spread=block.spread @ mixing), mixing
        )
        return (mean + shift, mixing), scores

    first = jnp.zeros(members, observed.spread.dtype), jnp.eye(members, dtype=observed.spread.dtype)
    (mean, mixing), scores = jax.lax.scan(take_in, first, observed.in_blocks(_MOST_AT_ONCE // 2))
    return mean, mixing, scores.joined(size)


def _widened(spread: Float[Array, "p members"], sds: Array, key: PRNGKeyArray) -> Array:
    """A narrow factor with the noise in it: its sds are exact, and its correlations sampled."""
    draws = jax.random.normal(key, spread.shape, spread.dtype)
    return jnp.hstack([spread, draws * (sds / jnp.linalg.norm(draws, axis=1))[:, None]])


def _smoothed_members(run: ForwardRun) -> Float[Array, "n members d"]:
    def step_back(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        now, forecast = row
        smoothed = now + _regressed(_moments(now)[1], _moments(forecast)[1], (later - forecast).T).T
        return smoothed, smoothed

    last, rows = run.final.memory.states, jax.tree.map(lambda leaf: leaf[1:], run.links)
    with jax.default_matmul_precision("highest"):
        _, earlier = jax.lax.scan(step_back, last, rows, reverse=True)
    return jnp.concatenate([earlier, last[None]])


def _regressed(
    earlier: Float[Array, "d members"],
    spread: Float[Array, "d members"],
    offsets: Float[Array, "d n"],
) -> Float[Array, "d n"]:
    """What `offsets` in `spread` imply for `earlier`. Only the smaller side is ever squared."""
    if spread.shape[1] > len(spread):
        return (earlier @ solve_factor(spread, jnp.eye(len(spread), dtype=spread.dtype))) @ offsets
    # Rows are scaled, since states may be in any units.
    sizes = jax.lax.stop_gradient(jnp.linalg.norm(spread, axis=1, keepdims=True))
    scales = 1 / jnp.where(sizes > 0, sizes, 1)
    columns = (scales * spread).T
    lower, directions = lq(columns, rounding(spread) ** -0.4 * jnp.linalg.norm(columns, axis=1))
    return earlier @ solve_factor(lower.T, directions @ (scales * offsets))
