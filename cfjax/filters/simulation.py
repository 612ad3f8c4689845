"""Drawing a series from a model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.data import Data, Inputs, inputs_at, inputs_in_order
from cfjax.core.gaussian import perturb
from cfjax.core.integration import Integrator, march
from cfjax.core.model import AbstractDynamics, AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.core.solvers import noise_share
from cfjax.filters.base import float_dtype

_Walker = tuple[Float[Array, " d"], Array, Bool[Array, ""]]  # state, key data, solver success


class Simulation(eqx.Module):
    """The hidden states at the observation times, and the data that a filter would be given."""

    states: Float[Array, "n d"]
    data: Data
    result: RESULTS


def simulate(
    model: Model,
    times: Any,
    inputs: Inputs = None,
    *,
    key: PRNGKeyArray,
    integrator: Integrator | None = None,
    start: Any = None,
) -> Simulation:
    """Draw states and observations at `times`. A continuous-time model needs an `integrator`."""
    if isinstance(model.dynamics, AbstractDynamics) and integrator is None:
        raise TypeError("A continuous-time model needs `integrator=Integrator(step=...)`.")
    times = jnp.asarray(times)
    times = times.astype(float_dtype(model.prior, times))
    start = times[0] if start is None else jnp.asarray(start, times.dtype)
    return _simulate(model, times, inputs, key, integrator or Integrator(1), start)


def sample_step(
    dynamics: AbstractDynamics | AbstractTransition,
    integrator: Integrator,
    x: Float[Array, " d"],
    t0: Scalar,
    t1: Scalar,
    u: PyTree,
    key: PRNGKeyArray,
) -> tuple[Float[Array, " d"], Bool[Array, ""]]:
    """One random step. In continuous time, half of the noise enters at each end."""
    if isinstance(dynamics, AbstractTransition):
        return as_state(dynamics.sample(t0, x, u, key), x, "sample"), jnp.array(True)
    rates = dynamics.decay_rates((t0 + t1) / 2, u)
    rates = None if rates is None else as_state(rates, x, "decay_rates")
    share = 1 if rates is None else noise_share(rates * (t1 - t0))
    scale = jnp.sqrt(jax.lax.stop_gradient(t1 - t0) / 2) * share**0.5

    def kick(t: Scalar, x: Array, key: PRNGKeyArray) -> Array:
        return x + scale * perturb(jnp.zeros_like(x), dynamics.diffusion(t, x, u), key)

    def drift(t: Scalar, x: Array) -> Array:
        return as_state(dynamics.drift(t, x, u), x, "drift")

    before, after = jax.random.split(key)
    x, solved = integrator.flow(drift, kick(t0, x, before), t0, t1, rates)
    return kick(t1, x, after), solved


@eqx.filter_jit
def _simulate(
    model: Model,
    times: Float[Array, " n"],
    inputs: Inputs,
    key: PRNGKeyArray,
    integrator: Integrator,
    start: Scalar,
) -> Simulation:
    discrete = isinstance(model.dynamics, AbstractTransition)

    def advance(walker: _Walker, t0: Scalar, t1: Scalar, u: PyTree) -> _Walker:
        x, key, solved = walker
        key, draw = jax.random.split(key)
        x, solved_now = sample_step(model.dynamics, integrator, x, t0, t1, u, draw)
        return x, key, solved & solved_now

    def observe(carry: Any, row: tuple[Scalar, PRNGKeyArray]) -> tuple[Any, tuple[Array, Array]]:
        (t0, x, result), (t, key) = carry, row
        path_key, value_key = jax.random.split(key)
        walker = x, path_key, jnp.array(True)
        (x, _, solved), walked = march(
            advance, walker, t0, t, inputs, integrator.step, integrator.max_steps, discrete
        )
        drawn = model.observation.sample(t, x, inputs_at(inputs, t), value_key)
        value = jnp.atleast_1d(drawn).astype(x.dtype)
        for check in (
            walked,
            require(solved, RESULTS.solver_failed),
            require(jnp.isfinite(x).all(), RESULTS.nonfinite_state),
            require(jnp.isfinite(value).all(), RESULTS.nonfinite_observation),
        ):
            result = first_failure(result, check)
        return (t, x, result), (x, value)

    prior_key, key = jax.random.split(key)
    first = perturb(model.prior.mean.astype(times.dtype), model.prior.factor, prior_key)
    result = require(inputs_in_order(inputs), RESULTS.invalid_times)
    rows = times, jax.random.split(key, len(times))
    (*_, result), (states, values) = jax.lax.scan(observe, (start, first, result), rows)
    return Simulation(states, Data(times, values, inputs, start), result)
