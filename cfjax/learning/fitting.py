"""Learning a model's parameters by gradient."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.selection import Learn, covariance_from
from cfjax.filters.particle import ParticleFilter
from cfjax.learning.objective import Loss, Objective

_PATIENCE = 10
_MOST_FOR_ERRORS = 50


class Fit(NamedTuple):
    """The best start's model and loss, and each start's loss at each step.

    `covariance` is that of the unconstrained position. It and `standard_errors` come from the
    curvature of the loss, so they mean what they say when that is a negative log-likelihood.
    """

    model: Any
    loss: float
    converged: bool
    history: Float[np.ndarray, "steps starts"]
    standard_errors: dict[str, Array] | None
    covariance: np.ndarray | None


class _Search(NamedTuple):
    """The last accepted point, the step to try from it, and the best point so far."""

    position: Array
    value: Scalar
    gradient: Array
    optimiser_state: Any
    update: Array
    scale: Scalar
    reach: Scalar  # the default optimiser's longest move, which grows while long moves succeed
    best_position: Array
    best_value: Scalar


def fit(
    loss: Loss,
    model: PyTree,
    data: PyTree,
    learn: Learn,
    *,
    log_prior: Callable[[Any], Scalar] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    starts: int | Sequence[PyTree] = 1,
    key: PRNGKeyArray | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-4,
    standard_errors: bool | None = None,
    progress: Callable[[int, float], object] | None = None,
) -> Fit:
    """Minimise an `Objective`, which describes the first four arguments and `log_prior`.

    - `optimiser`: any Optax optimiser. The default is L-BFGS that halves a step that goes uphill.
      With any optimiser, a step to a non-finite loss or gradient is halved and tried again.
    - `starts`: models to start from, or a number of them: the given model, and others scattered
      about it by `key`. They run in one `vmap`.
    - `tolerance`: stop when no start has gained this much in ten steps.
    - `standard_errors`: by default, for up to 50 numbers. They cost two gradients each. A particle
      filter's gradient is too noisy for them.
    - `progress`: called with the step and the best loss; `print` will do.
    """
    objective = Objective(loss, model, data, learn, log_prior)
    trials = _starting_positions(objective, starts, key)
    rule = optax.with_extra_args_support(_LBFGS if optimiser is None else optimiser)
    value, gradient = _evaluate(objective, trials)
    if not np.any(np.isfinite(value) & np.isfinite(gradient).all(axis=1)):
        raise ValueError(
            "The loss or its gradient is not finite at any start. Run the filter on the starting "
            "model, and read its `result`."
        )
    search = jax.vmap(lambda position: _begin(rule, position))(trials)
    history, bests, converged = [], [], False
    for step in range(max_steps):
        search, trials = _advance(objective, rule, optimiser is None, search, value, gradient)
        history.append(np.asarray(value))
        bests.append(np.nan_to_num(np.asarray(search.best_value)))
        if progress is not None:
            progress(step, float(bests[-1].min()))
        # An optimiser with momentum may leave its best point for a while; it has not settled then.
        settled = ~(np.asarray(search.value) - bests[-1] > 100 * tolerance) | np.isinf(search.value)
        # Nor has one that is still backing off a step that promises much.
        promise = search.scale * jnp.abs(jnp.sum(search.gradient * search.update, axis=1))
        settled &= ~(np.asarray(promise) > 100 * tolerance)
        if step >= _PATIENCE and np.all(settled & (bests[-1 - _PATIENCE] - bests[-1] < tolerance)):
            converged = True
            break
        value, gradient = _evaluate(objective, trials)

    winner = int(np.argmin(bests[-1]))
    position, errors, covariance = search.best_position[winner], None, None
    if standard_errors is None:
        standard_errors = len(position) <= _MOST_FOR_ERRORS and not isinstance(loss, ParticleFilter)
    if standard_errors:
        covariance = covariance_from(_hessian(objective, position, len(trials)))
        errors = objective.selection.standard_errors(position, covariance)
    best = objective.model_at(position), float(bests[-1][winner])
    return Fit(*best, converged, np.array(history), errors, covariance)


_LBFGS = optax.chain(optax.scale_by_lbfgs(), optax.scale(-1.0))


def _starting_positions(
    objective: Objective, starts: int | Sequence[PyTree], key: PRNGKeyArray | None
) -> Float[Array, "starts n"]:
    if not isinstance(starts, int):
        return jnp.stack([objective.selection.position(start) for start in starts])
    position = objective.position[None]
    if starts == 1:
        return position
    if key is None or starts < 1:
        raise ValueError("`starts` must be at least 1, and several starts need a `key`.")
    scatter = jax.random.normal(key, (starts - 1, position.size), position.dtype)
    return jnp.concatenate([position, position + scatter])


@eqx.filter_jit
def _evaluate(objective: Objective, positions: Array) -> tuple[Array, Array]:
    both = jax.value_and_grad(objective.value)
    if len(positions) == 1:  # a batch of one would only be slower
        return jax.tree.map(lambda leaf: leaf[None], both(positions[0]))
    return jax.vmap(both)(positions)


def _begin(rule: optax.GradientTransformation, position: Array) -> _Search:
    worst, zeros = jnp.full((), jnp.inf, position.dtype), jnp.zeros_like(position)
    state, one = rule.init(position), jnp.ones_like(worst)
    return _Search(position, worst, zeros, state, zeros, one, one, position, worst)


def _choose(condition: Array, first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


@eqx.filter_jit
def _advance(
    objective: Objective, rule: Any, downhill: bool, search: _Search, value: Array, gradient: Array
) -> tuple[_Search, Array]:
    """Take in each start's trial point, and give the next."""

    def one(last: _Search, value: Scalar, gradient: Array) -> tuple[_Search, Array]:
        position, state = last.position + last.scale * last.update, last.optimiser_state
        accepted = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        if downhill:
            accepted &= value <= last.value
            # Where the loss curves downwards, L-BFGS's memory would turn it uphill.
            convex = (gradient - last.gradient) @ (position - last.position) > 0
            state = _choose(convex, state, rule.init(position))
        extra = {"value": value, "grad": gradient, "value_fn": objective.value}
        update, state = rule.update(gradient, state, position, **extra)
        reach = last.reach
        if downhill:
            reached = last.scale * jnp.max(jnp.abs(last.update)) > 0.99 * reach
            reach = jnp.where(reached, 2 * reach, 1)
            update /= jnp.maximum(jnp.max(jnp.abs(update)) / reach, 1)
        best = _choose(value < last.best_value, (position, value), last[-2:])
        scale = jnp.ones_like(last.scale) if downhill else jnp.minimum(2 * last.scale, 1)
        moved = _Search(position, value, gradient, state, update, scale, reach, *best)
        now = _choose(accepted, moved, last._replace(scale=last.scale / (4 if downhill else 2)))
        return now, now.position + now.scale * now.update

    return jax.vmap(one)(search, value.astype(search.value.dtype), gradient)


def _hessian(objective: Objective, position: Array, batch: int) -> np.ndarray:
    """Central differences of the gradient, which is compiled already, over less than an sd."""
    size, steps = len(position), np.full(len(position), 0.02)
    hessian = np.zeros((size, size))
    for _ in range(4):
        offsets = np.concatenate([np.diag(steps), -np.diag(steps), np.zeros((batch, size))])
        points = jnp.asarray(np.asarray(position) + offsets, position.dtype)
        gradients = np.concatenate(
            [_evaluate(objective, points[i : i + batch])[1] for i in range(0, 2 * size, batch)]
        )
        hessian = (gradients[:size] - gradients[size : 2 * size]) / (2 * steps[:, None])
        sds_spanned = np.nan_to_num(steps * np.sqrt(np.abs(np.diag(hessian))), nan=5, posinf=5)
        if np.all(sds_spanned <= 1):
            break
        steps /= np.where(sds_spanned > 1, 4 * sds_spanned, 1)
    return hessian
