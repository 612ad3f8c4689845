"""Drawing a series from a model."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.data import (
    Data,
    Inputs,
    as_times,
    inputs_at,
    inputs_by_row,
    inputs_in_order,
    one_piece_each,
    warn_of_early_jumps,
)
from cfjax.core.gaussian import Numbers, perturb
from cfjax.core.model import AbstractDynamics, AbstractTransition, Model, as_state, overrides
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.shared.base import float_dtype, with_plain_prior
from cfjax.numerics.flows import cloud_moments, flow_state, follow_flow, step_noise
from cfjax.numerics.integration import Integrator, march, required

Step = tuple[Scalar, Scalar, PyTree]  # its start, its end, and the inputs
_Cloud = tuple[Float[Array, "n d"], PRNGKeyArray]


class Simulation(eqx.Module):
    """A series drawn from a model.

    Attributes:
        states: The hidden states at the observation times, of shape `(n, d)`.
        data: What a filter would be given.
        result: The first failure, or `RESULTS.successful`.
    """

    states: Float[Array, "n d"]
    data: Data
    result: RESULTS


def simulate(
    model: Model,
    times: Numbers,
    inputs: Inputs = None,
    *,
    key: PRNGKeyArray,
    integrator: Integrator | None = None,
    start: ArrayLike | None = None,
) -> Simulation:
    """Draw states and observations from a model.

    Args:
        model: The model.
        times: When to observe, of shape `(n,)`.
        inputs: The model's input signals, if it has any.
        key: A JAX random key.
        integrator: The step and the solver, which a continuous-time model needs.
        start: When the prior holds. The default is the first time.

    Returns:
        The states, the data and a result code.
    """
    times = as_times(times)
    times = times.astype(float_dtype(model.prior, times))
    start = times[0] if start is None else jnp.asarray(start, times.dtype)
    warn_of_early_jumps(inputs, start)
    return _simulate(with_plain_prior(model, start, inputs), times, inputs, key, integrator, start)


def sample_step(
    dynamics: AbstractDynamics | AbstractTransition,
    integrator: Integrator | None,
    x: Float[Array, " d"],
    step: Step,
    key: PRNGKeyArray,
) -> tuple[Float[Array, " d"], Bool[Array, ""]]:
    """One random step, and whether its solver succeeded."""
    t0, t1, u = step
    if isinstance(dynamics, AbstractTransition):
        return as_state(dynamics.sample(t0, x, u, key), x, "sample"), jnp.array(True)
    integrator, (before, after) = required(integrator), jax.random.split(key)
    x = perturb(x, step_noise(dynamics, integrator, x, t0, t1, u)[0], before)
    x, solved = flow_state(dynamics, integrator, x, t0, t1, u)
    return perturb(x, step_noise(dynamics, integrator, x, t0, t1, u)[1], after), solved


def carry_points(
    dynamics: AbstractDynamics | AbstractTransition,
    integrator: Integrator | None,
    move: Callable[..., tuple[Float[Array, "n d"], Bool[Array, " n"]]],
    states: Float[Array, "n d"],
    key: PRNGKeyArray,
    span: tuple[Scalar, Scalar],
    inputs: Inputs,
) -> tuple[Float[Array, "n d"], PRNGKeyArray, RESULTS]:
    """Call `move(states, keys, step)` at each step of `span`, with a key for each state."""

    def advance(carry: _Cloud, t: Scalar, t_next: Scalar, u: PyTree) -> tuple[_Cloud, Array]:
        key, draw = jax.random.split(carry[1])
        moved, solved = move(carry[0], _numbered(draw, len(states)), (t, t_next, u))
        return (moved, key), solved.all()

    if isinstance(dynamics, AbstractDynamics):
        (states, key), result = follow_flow(
            *(dynamics, required(integrator), advance, lambda cloud: cloud_moments(cloud[0])),
            *((states, key), span, inputs),
            jumped=_jumped,
        )
        return states, key, result
    most = integrator and integrator.max_steps
    (states, key), result = march(
        lambda *step: advance(*step)[0],
        (states, key),
        *span,
        inputs,
        max_steps=most,
        whole_steps=True,
        jumped=_jumped,
    )
    if overrides(dynamics, AbstractTransition.state_difference):
        # Angles are kept on one side of their wrap, so that they can be averaged.
        states = states[:1] + jax.vmap(dynamics.state_difference, (0, None))(states, states[0])
    return states, key, result


def storable(key: PRNGKeyArray) -> Array:
    """The key as plain numbers, which JAX still takes for a key, and which a file can hold."""
    if jax.random.key_impl(key) != jax.random.key_impl(jax.random.key(0)):
        key = jax.random.key(jax.random.bits(key))
    return jax.random.key_data(key)


def _jumped(cloud: _Cloud, add: Callable[[Array], Array]) -> _Cloud:
    return add(cloud[0]), cloud[1]


def _numbered(key: PRNGKeyArray, count: int) -> PRNGKeyArray:
    """Consecutive keys, whose streams are as independent as those of `split`, and cost no hash."""
    words = jax.random.key_data(key)[None, :] + jnp.arange(count, dtype=jnp.uint32)[:, None]
    return jax.random.wrap_key_data(words, impl=jax.random.key_impl(key))


@eqx.filter_jit
def _simulate(
    model: Model,
    times: Float[Array, " n"],
    inputs: Inputs,
    key: PRNGKeyArray,
    integrator: Integrator | None,
    start: Scalar,
) -> Simulation:
    def move(states: Array, keys: PRNGKeyArray, step: Step) -> tuple[Array, Array]:
        x, solved = sample_step(model.dynamics, integrator, states[0], step, keys[0])
        return x[None], solved

    def observe(
        carry: tuple[Scalar, Array, RESULTS], row: tuple[Scalar, PRNGKeyArray, PyTree]
    ) -> tuple[tuple[Scalar, Array, RESULTS], tuple[Array, Array]]:
        (t0, x, result), (t, key, u) = carry, row
        path_key, value_key = jax.random.split(key)
        (x,), _, walked = carry_points(
            model.dynamics, integrator, move, x[None], path_key, (t0, t), inputs
        )
        drawn = model.observation.sample(t, x, inputs_at(one_piece_each(inputs, u), t), value_key)
        value = jnp.atleast_1d(drawn).astype(x.dtype)
        for check in (
            walked,
            require(jnp.isfinite(x).all(), RESULTS.nonfinite_state),
            require(jnp.isfinite(value).all(), RESULTS.nonfinite_observation),
        ):
            result = first_failure(result, check)
        return (t, x, result), (x, value)

    prior_key, key = jax.random.split(key)
    first = perturb(model.prior.mean.astype(times.dtype), model.prior.factor, prior_key)
    result = require(inputs_in_order(inputs), RESULTS.invalid_times)
    rows = times, jax.random.split(key, len(times)), inputs_by_row(inputs, times)
    (*_, result), (states, values) = jax.lax.scan(observe, (start, first, result), rows)
    return Simulation(states, Data(times, values, inputs, start), result)
