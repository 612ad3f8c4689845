"""The bootstrap particle filter (Gordon, Salmond and Smith 1993).

Parameters are learned with the kernel of Liu and West (2001). The likelihood's gradient is that of
Scibior and Wood (2021), which changes no value, and tends to the true one with more particles.
"""

import dataclasses
from numbers import Integral
from typing import NamedTuple, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian, perturb
from cfjax.core.learned import Learned, PriorSd
from cfjax.core.model import AbstractTransition, Model
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.core.selection import Learn
from cfjax.filters.shared.base import (
    AbstractCompiledFilter,
    AbstractSmoothingFilter,
    Checked,
    FilterState,
    ForwardRun,
    float_dtype,
    with_plain_prior,
)
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.shared.particle_moments import (
    can_expect,
    expected_reading,
    for_each,
    mean_and_covariance,
    weighted_moments,
)
from cfjax.filters.shared.particle_paths import draw_paths, lineages
from cfjax.filters.shared.particle_swaps import Kernel, Link
from cfjax.filters.shared.resampling import Resampling, ancestors
from cfjax.filters.simulation import Step, carry_points, sample_step, storable
from cfjax.numerics.integration import Integrator, required
from cfjax.numerics.linalg import cholesky, solve_lower

_NEGLIGIBLE = 1e-6  # the weight that particles may have, and still be dropped when they turn NaN


class Particles(NamedTuple):
    """A particle filter's `state.memory`. The weights sum to one.

    `positions` holds each particle's learned parameters, unconstrained.
    """

    states: Float[Array, "n d"]
    positions: Float[Array, "n k"] | None
    log_weights: Float[Array, " n"]
    effective_size: Scalar
    weighed: Array  # whether an observation came since the last resampling
    key: PRNGKeyArray


class ParticleInfo(UpdateInfo):
    """Also the effective number of particles. The rest is from the particles' first two moments.

    Those are NaN, and `has_moments` false, for an observation that has only a density.
    """

    effective_size: Scalar
    has_moments: bool = eqx.field(default=True, static=True)


class ParticleFilter(AbstractCompiledFilter, AbstractSmoothingFilter):
    """For any model, with noise of any shape. Its estimates are the particles' moments.

    The run fails if a particle that has any weight becomes NaN or infinite. A `log_density` of NaN
    counts as impossible. Smoothing fails with `paths_collapsed` if the paths descend from too few
    particles.

    Gordon, N. J., Salmond, D. J. and Smith, A. F. M. (1993). Novel approach to
    nonlinear/non-Gaussian Bayesian state estimation. IEE Proceedings F 140, 107-113.

    Liu, J. and West, M. (2001). Combined parameter and state estimation in simulation-based
    filtering. In Sequential Monte Carlo Methods in Practice, Springer.

    Scibior, A. and Wood, F. (2021). Differentiable particle filtering without modifying the
    forward pass. arXiv:2106.10314.

    Args:
        particles: How many states to carry.
        integrator: The step and the solver, for a continuous-time model.
        key: A JAX random key.
        resampling: `"systematic"` or `"stratified"`.
        threshold: It resamples when the effective share of particles falls to this. 1 means always.
        learn: A constraint for each leaf to learn, as in `{"dynamics.rate": Positive()}`.
        prior_sd: The sd of the unconstrained values about the model's: one for all, or one for each
            name.
        discount: The particles' own parameters are jittered at each resampling, the more for a
            lower value.
    """

    particles: int = eqx.field(static=True)
    key: PRNGKeyArray = eqx.field(kw_only=True)
    integrator: Integrator | None = None
    resampling: Resampling = eqx.field(default="systematic", static=True, kw_only=True)
    threshold: float = eqx.field(default=0.5, static=True, kw_only=True)
    learn: Learn | None = eqx.field(default=None, kw_only=True)
    prior_sd: PriorSd = eqx.field(default=0.3, kw_only=True)
    discount: float = eqx.field(default=0.98, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if self.resampling not in get_args(Resampling):
            raise ValueError(f"`resampling` must be one of {get_args(Resampling)}.")
        if not (isinstance(self.particles, Integral) and eqx.is_array(self.key)):
            raise TypeError("Give a whole number of particles, and `key=jax.random.key(seed)`.")
        if self.particles < 1 or not 0 <= self.threshold <= 1 or not 1 / 3 < self.discount <= 1:
            raise ValueError(
                "Give at least one particle, a `threshold` from 0 to 1, and a `discount` above 1/3 "
                "and at most 1."
            )

    def init(self, model: Model, time: ArrayLike = 0.0, inputs: Inputs = None) -> FilterState:
        if not isinstance(model.dynamics, AbstractTransition):
            required(self.integrator)
        model = with_plain_prior(model, time, inputs)
        return self._init(model, jnp.asarray(time, float_dtype(model.prior, time)))

    @eqx.filter_jit
    def _init(self, model: Model, time: Scalar) -> FilterState:
        count, dtype, learned, positions = self.particles, time.dtype, None, None
        key, for_states, for_positions = jax.random.split(storable(self.key), 3)
        if self.learn:
            learned = Learned.about(model, self.learn, self.prior_sd)
            learned = jax.tree.map(lambda leaf: leaf.astype(dtype), learned)
            positions = _draws(learned.position, count, for_positions)

        def draw(own: Model, key: PRNGKeyArray) -> Array:
            return perturb(own.prior.mean.astype(dtype), own.prior.factor, key)

        states = for_each(draw, model, learned, positions, jax.random.split(for_states, count))
        weights, size = jnp.full(count, -jnp.log(count), dtype), jnp.asarray(count, dtype)
        cloud = Particles(states, positions, weights, size, jnp.array(False), key)
        blank = FilterState(time, model.prior, jnp.zeros((), dtype), RESULTS.successful, learned)
        finite = jnp.isfinite(states).all()
        return _summarised(blank, cloud, require(finite, RESULTS.nonfinite_state))

    def _predict(self, model: Model, state: FilterState, t1: Scalar, inputs: Inputs) -> FilterState:
        return self.predict_linked(model, state, t1, inputs)[0]

    @eqx.filter_jit
    def predict_linked(
        self, model: Model, state: FilterState, t1: Scalar, inputs: Inputs
    ) -> tuple[FilterState, Link]:
        before, everyone = state.memory, jnp.arange(self.particles, dtype=jnp.int32)
        due = before.weighed & (before.effective_size <= self.threshold * self.particles * 1.001)
        due &= t1 > state.time
        cloud, picks = jax.lax.cond(
            due, lambda: self._resampled(before), lambda: (before, everyone)
        )

        def move(states: Array, keys: PRNGKeyArray, step: Step) -> tuple[Array, Array]:
            def one(own: Model, x: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
                return sample_step(own.dynamics, self.integrator, x, step, key)

            return for_each(one, model, state.learned, cloud.positions, states, keys)

        states, key, result = carry_points(
            model.dynamics, self.integrator, move, cloud.states, cloud.key, (state.time, t1), inputs
        )
        alive = jnp.isfinite(states).all(axis=1)
        lost = jnp.sum(jnp.where(alive, 0, jnp.exp(cloud.log_weights)))
        result = first_failure(result, require(lost <= _NEGLIGIBLE, RESULTS.nonfinite_state))
        cloud = cloud._replace(
            states=jnp.where(alive[:, None], states, cloud.states),
            log_weights=jnp.where(alive, cloud.log_weights, -jnp.inf),
            key=key,
        )
        kernel = self._kernel(before)
        if kernel is not None:
            kernel = kernel._replace(factor=jnp.where(due, kernel.factor, 0))
        link = Link(before.states, before.log_weights, picks, cloud.positions, kernel)
        return _summarised(dataclasses.replace(state, time=t1), cloud, result), link

    def smooth_back(self, run: ForwardRun) -> Checked:
        weights, key = jnp.exp(run.final.memory.log_weights), jax.random.fold_in(self.key, 1)
        paths, result = draw_paths(run, self.integrator, self.particles, key)
        paths = jax.lax.stop_gradient(paths)
        drawn = jax.vmap(mean_and_covariance, (0, None))(paths, jnp.ones_like(weights))
        # A draw hides how the weights move with the model, so derivatives follow the lineages.
        traced = jax.vmap(mean_and_covariance, (0, None))(lineages(run), weights)
        means, covariances = (
            a + (b - jax.lax.stop_gradient(b)) for a, b in zip(drawn, traced, strict=True)
        )
        return Checked(Gaussian(means, jax.vmap(cholesky)(covariances)), result)

    def sample_back(self, run: ForwardRun, count: int, key: PRNGKeyArray) -> Checked:
        paths, result = draw_paths(run, self.integrator, count, key)
        return Checked(paths.swapaxes(0, 1), result)

    def _kernel(self, cloud: Particles) -> Kernel | None:
        if cloud.positions is None:
            return None
        before = weighted_moments(cloud.positions, jnp.exp(cloud.log_weights))
        keep = (3 - 1 / self.discount) / 2
        centres = keep * cloud.positions + (1 - keep) * before.mean[None, :]
        return Kernel(centres, (1 - keep**2) ** 0.5 * before.factor)

    def _resampled(self, cloud: Particles) -> tuple[Particles, Array]:
        key, for_ancestors, for_kernel = jax.random.split(cloud.key, 3)
        weights = jnp.exp(cloud.log_weights)
        picks = ancestors(self.resampling, jax.lax.stop_gradient(weights), for_ancestors)
        states, positions, kernel = _rows(cloud.states, picks), None, self._kernel(cloud)
        if kernel is not None:
            jitter = Gaussian(jnp.zeros_like(kernel.centres[0]), kernel.factor)
            positions = _rows(kernel.centres, picks) + _draws(jitter, self.particles, for_kernel)
        log_weights = _equal_with_history(_rows(cloud.log_weights, picks))
        size = jnp.full_like(cloud.effective_size, self.particles)
        return Particles(states, positions, log_weights, size, jnp.array(False), key), picks

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs
    ) -> tuple[FilterState, ParticleInfo]:
        t, cloud, u = state.time, state.memory, inputs_at(inputs, state.time)
        expected = expected_reading(model, state, u, value.shape)
        if not value.size:  # a forecast, for an observation that has only a density
            return state, ParticleInfo(
                expected, value, value, jnp.zeros_like(t), cloud.effective_size
            )
        seen = ~jnp.isnan(value)
        # Where nothing was seen the weights ignore it, but a NaN would reach the gradient.
        asked = jnp.where(seen.any(), value, 1)

        def weigh(own: Model, x: Array) -> Scalar:
            return jnp.reshape(own.observation.log_density(t, x, u, asked), ()).astype(t.dtype)

        densities = for_each(weigh, model, state.learned, cloud.positions, cloud.states)
        densities = jnp.where(jnp.isnan(densities), -jnp.inf, densities)
        log_weights = cloud.log_weights + jnp.where(seen.any(), densities, 0)
        peak = jax.lax.stop_gradient(jnp.max(log_weights))
        weights = jnp.exp(log_weights - peak)
        total = peak + jnp.log(jnp.sum(weights))
        size = jnp.sum(weights) ** 2 / jnp.sum(weights**2)
        cloud = cloud._replace(
            log_weights=log_weights - total, effective_size=size, weighed=cloud.weighed | seen.any()
        )
        result = first_failure(
            require(~jnp.isinf(value).any(), RESULTS.nonfinite_observation),
            require(jnp.isfinite(total), RESULTS.particles_lost),
        )
        total = jnp.where(result == RESULTS.successful, total, -jnp.inf)
        innovation = model.observation.residual(value, expected.mean)
        lower = cholesky(jnp.where(seen[:, None] & seen[None, :], expected.covariance, 0))
        whitened = solve_lower(lower, jnp.where(seen, innovation, 0)[:, None])[:, 0]
        if known := can_expect(model.observation):
            # A reading that no particle foresaw must not pass for a missing or a perfect one.
            unforeseen = jnp.isnan(whitened) | ((expected.sd == 0) & (innovation != 0))
            whitened = jnp.where(unforeseen, jnp.inf, whitened)
        whitened = jnp.where(seen, whitened, jnp.nan)
        info = ParticleInfo(expected, innovation, whitened, total, size, known)
        state = dataclasses.replace(state, log_likelihood=state.log_likelihood + total)
        return _summarised(state, cloud, result), info


def _rows(array: Array, picks: Array) -> Array:
    return array.at[picks].get(mode="promise_in_bounds", wrap_negative_indices=False)


@jax.custom_jvp
def _equal_with_history(log_weights: Float[Array, " n"]) -> Float[Array, " n"]:
    """Equal weights that keep the derivatives of the weights by which they were chosen."""
    return jnp.full_like(log_weights, -jnp.log(len(log_weights)))


_equal_with_history.defjvp(lambda primals, tangents: (_equal_with_history(*primals), tangents[0]))


def _draws(source: Gaussian, count: int, key: PRNGKeyArray) -> Float[Array, "n k"]:
    normals = jax.random.normal(key, (count, source.factor.shape[1]), source.mean.dtype)
    return source.mean[None, :] + jnp.matmul(normals, source.factor.T, precision="highest")


def _summarised(state: FilterState, cloud: Particles, result: RESULTS) -> FilterState:
    """Nothing later reads the moments, so XLA drops those that the caller does not use."""
    result = first_failure(state.result, result)
    sound, weights, learned = (
        result == RESULTS.successful,
        jnp.exp(cloud.log_weights),
        state.learned,
    )

    def moments(rows: Float[Array, "n k"]) -> Gaussian:
        return jax.tree.map(
            lambda leaf: jnp.where(sound, leaf, jnp.nan), weighted_moments(rows, weights)
        )

    if learned is not None and cloud.positions is not None:
        learned = Learned(moments(cloud.positions), learned.selection)
    total = jnp.where(sound, state.log_likelihood, -jnp.inf)
    return FilterState(state.time, moments(cloud.states), total, result, learned, cloud)
