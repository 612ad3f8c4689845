"""Learning a model's parameters by gradient."""

import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.programs import PROGRAMS
from cfjax.core.selection import Learn, covariance_from
from cfjax.filters.particle import ParticleFilter
from cfjax.learning.curvature import by_differences, hessian
from cfjax.learning.descent import Descent, descend, descend_by_simplex
from cfjax.learning.discrete import draws_jump, moves_without_slope
from cfjax.learning.objective import Loss, Objective, quickest

_PATIENCE = 10
_MOST_FOR_ERRORS = 50
_JUMPS = "The loss moves in jumps that its gradient misses, as it does when draws are discrete"
_SAMPLE = "Leave out `standard_errors`, and sample the posterior, as `particle_mcmc` does."
_OnStep = Callable[[int, float], object]


class Fit(NamedTuple):
    """What `fit` found.

    The standard errors and the covariance come from the curvature of the loss, so they mean what
    they say when the loss is a negative log-likelihood.

    Attributes:
        model: The best model of all the starts.
        loss: Its loss, less the log-prior if there is one.
        converged: Whether the search settled before `max_steps`.
        history: Each start's loss at each step. Shape `(steps, starts)`.
        standard_errors: For each name in `learn`, an array in the shape and unit of that leaf. None
            if they were not found.
        covariance: That of the `n` unconstrained numbers, of shape `(n, n)`, or None.
    """

    model: PyTree
    loss: float
    converged: bool
    history: Float[np.ndarray, "steps starts"]
    standard_errors: dict[str, Array] | None
    covariance: np.ndarray | None


class _SearchOutcome(NamedTuple):
    """Where each start ended, and its loss at each step."""

    positions: Float[Array, "starts n"]
    values: np.ndarray
    history: np.ndarray
    converged: bool


def fit(
    loss: Loss,
    model: PyTree,
    data: PyTree,
    learn: Learn,
    *,
    log_prior: Callable[[PyTree], Scalar] | None = None,
    optimiser: optax.GradientTransformation | Literal["nelder-mead"] | None = None,
    starts: int | Sequence[PyTree] = 1,
    key: PRNGKeyArray | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-4,
    standard_errors: bool | Literal["differences"] | None = None,
    progress: Callable[[int, float], object] | None = None,
) -> Fit:
    """Learn chosen leaves of a model by minimising a loss.

    Args:
        loss: A filter, for its negative log-likelihood, or any function `loss(model, data)`.
        model: The model to start from.
        data: One series, or several from `stack_series`.
        learn: A constraint for each leaf, as in `{"dynamics.rate": Positive()}`. A name may be a
            whole subtree, or entries of an array, as `dynamics.matrix[0, 1]` is.
        log_prior: A log-density of the model's values. Without one the prior is flat.
        optimiser: Any Optax optimiser, or `"nelder-mead"`, which needs no gradient and suits a few
            numbers. The default is SciPy's L-BFGS-B. If the loss is found to move in jumps, as with
            discrete draws, Nelder-Mead takes over from any other, with a warning.
        starts: Models to start from, or a number of them: the given model, and others scattered
            about it by `key`.
        key: A JAX random key, for several starts.
        max_steps: The most steps from each start.
        tolerance: A gain in the loss that is too small to matter. The default optimiser has
            converged when neither further steps, nor a long move of any one number, gain this much.
        standard_errors: Whether to find them. By default they come from `"differences"` of the
            gradient, for up to 50 numbers, unless the loss is a particle filter, which is too
            noisy, or the search used no gradient. True takes the exact Hessian, which is slow
            to compile.
        progress: Called with the step and the best loss; `print` will do.

    Returns:
        The best model, its loss, and whether the search converged.

    Raises:
        ValueError: If `learn` names no float leaf, if a start is outside its constraint, if the
            loss is not finite at any start, or if standard errors are asked of a loss that jumps.

    References:
        Byrd, R. H., Lu, P., Nocedal, J. and Zhu, C. (1995). A limited memory algorithm for bound
        constrained optimization. SIAM Journal on Scientific Computing 16(5).
    """
    objective = Objective(quickest(loss, model, data), model, data, learn, log_prior)
    trials, report = _starting_positions(objective, starts, key), progress or (lambda *_: None)
    if isinstance(optimiser, str) and optimiser != "nelder-mead":
        raise ValueError(f'`optimiser` is an Optax optimiser or "nelder-mead", not "{optimiser}".')
    limits, found, jumps = (max_steps, tolerance, report), None, draws_jump(objective)
    if not (jumps or isinstance(optimiser, str)):
        if optimiser is None:
            search = functools.partial(descend, _at_one(objective, trials, 1))
            found = _search_in_turn(search, trials, *limits)
        else:
            found = _search_by_optax(objective, optimiser, trials, *limits)
        trials, batch = found.positions, 1 if optimiser is None else len(trials)
        end = np.asarray(trials[np.argmin(found.values)], float)
        jumps = moves_without_slope(_at_one(objective, trials, batch), end, tolerance)
    if jumps and standard_errors:
        raise ValueError(f"{_JUMPS}, and its curvature gives no standard errors. {_SAMPLE}")
    if jumps and not isinstance(optimiser, str):
        cure = 'Pass `optimiser="nelder-mead"` to say that this is meant.'
        warnings.warn(f"{_JUMPS}. `fit` searches without it. {cure}", stacklevel=2)
    if jumps or found is None:
        search = functools.partial(
            descend_by_simplex, lambda at: float(_value(objective, jnp.asarray(at, trials.dtype)))
        )
        found, standard_errors = _search_in_turn(search, trials, *limits), standard_errors or False
    winner = int(np.argmin(found.values))
    position, errors, covariance = found.positions[winner], None, None
    if standard_errors is None:
        wanted = len(position) <= _MOST_FOR_ERRORS and not isinstance(loss, ParticleFilter)
        standard_errors = wanted and "differences"
    if standard_errors:
        curvature = _hessian_by_differences if standard_errors == "differences" else _hessian
        covariance = covariance_from(np.asarray(curvature(objective, position), float))
        errors = objective.selection.standard_errors(position, covariance)
    best = objective.model_at(position), float(found.values[winner])
    return Fit(*best, found.converged, found.history, errors, covariance)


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


def _evaluate(objective: Objective, positions: Array) -> tuple[Array, Array]:
    return PROGRAMS.call(_values_and_gradients, objective, positions)


def _values_and_gradients(objective: Objective, positions: Array) -> tuple[Array, Array]:
    both = jax.value_and_grad(objective.value)
    if len(positions) == 1:  # a batch of one would only be slower
        return jax.tree.map(lambda leaf: leaf[None], both(positions[0]))
    return jax.vmap(both)(positions)


@eqx.filter_jit
def _value(objective: Objective, position: Array) -> Scalar:
    return objective.value(position)


@eqx.filter_jit
def _hessian(objective: Objective, position: Array) -> Array:
    return hessian(objective.value, position)


def _hessian_by_differences(objective: Objective, position: Array) -> np.ndarray:
    def gradients(points: np.ndarray) -> np.ndarray:
        return np.concatenate([_evaluate(objective, jnp.asarray(at[None]))[1] for at in points])

    return by_differences(gradients, np.asarray(position))


def _require_a_start(sound: bool) -> None:
    if not sound:
        raise ValueError(
            "The loss or its gradient is not finite at any start. Run the filter on the starting "
            "model, and read its `result`."
        )


def _at_one(
    objective: Objective, like: Array, batch: int
) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The loss and gradient at one position, by the program for a batch of that size."""

    def evaluate(position: np.ndarray) -> tuple[float, np.ndarray]:
        copies = jnp.asarray(np.tile(position, (batch, 1)), like.dtype)
        value, gradient = _evaluate(objective, copies)
        return float(np.asarray(value)[0]), np.asarray(gradient, float)[0]

    return evaluate


def _search_in_turn(
    search: Callable[..., Descent], trials: Array, max_steps: int, tolerance: float, report: _OnStep
) -> _SearchOutcome:
    steps, best = itertools.count(), np.inf

    def on_step(value: float) -> None:
        nonlocal best
        best = min(best, value)
        report(next(steps), best)

    runs = [search(np.asarray(at, float), max_steps, tolerance, on_step) for at in trials]
    values = np.array([run.losses[-1] for run in runs])
    _require_a_start(bool(np.isfinite(values).any()))
    longest = max(len(run.losses) for run in runs)
    history = [np.pad(run.losses, (0, longest - len(run.losses)), "edge") for run in runs]
    positions = jnp.asarray(np.stack([run.position for run in runs]), trials.dtype)
    return _SearchOutcome(
        positions, values, np.column_stack(history), runs[np.argmin(values)].converged
    )


class _OptaxState(NamedTuple):
    """The last accepted point, the step to try from it, and the best point so far."""

    position: Array
    value: Scalar
    optimiser_state: optax.OptState
    update: Array
    scale: Scalar
    best_position: Array
    best_value: Scalar


def _search_by_optax(
    objective: Objective,
    optimiser: optax.GradientTransformation,
    trials: Array,
    max_steps: int,
    tolerance: float,
    report: _OnStep,
) -> _SearchOutcome:
    """All starts in one `vmap`. A step to a loss that is not finite is halved and tried again."""
    rule = optax.with_extra_args_support(optimiser)

    def begin(position: Array) -> _OptaxState:
        worst, still = jnp.full((), jnp.inf, position.dtype), jnp.zeros_like(position)
        return _OptaxState(
            position, worst, rule.init(position), still, jnp.ones_like(worst), position, worst
        )

    search, history, bests, converged = jax.vmap(begin)(trials), [], [], False
    for step in range(max_steps):
        value, gradient = _evaluate(objective, trials)
        search, trials = _advance(objective, rule, search, value, gradient)
        history.append(np.asarray(value))
        bests.append(np.nan_to_num(np.asarray(search.best_value)))
        _require_a_start(bool(np.isfinite(search.best_value).any()))
        report(step, float(bests[-1].min()))
        # An optimiser with momentum may leave its best point for a while; it has not settled then.
        settled = ~(np.asarray(search.value) - bests[-1] > 100 * tolerance) | np.isinf(search.value)
        if step >= _PATIENCE and np.all(settled & (bests[-1 - _PATIENCE] - bests[-1] < tolerance)):
            converged = True
            break
    return _SearchOutcome(search.best_position, bests[-1], np.array(history), converged)


def _choose(condition: Array, first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


@eqx.filter_jit
def _advance(
    objective: Objective,
    rule: optax.GradientTransformationExtraArgs,
    search: _OptaxState,
    value: Array,
    gradient: Array,
) -> tuple[_OptaxState, Array]:
    """Take in each start's trial point, and give the next."""

    def one(last: _OptaxState, value: Scalar, gradient: Array) -> tuple[_OptaxState, Array]:
        position = last.position + last.scale * last.update
        accepted = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        extra = {"value": value, "grad": gradient, "value_fn": objective.value}
        update, state = rule.update(gradient, last.optimiser_state, position, **extra)
        best = _choose(value < last.best_value, (position, value), last[-2:])
        moved = _OptaxState(
            position, value, state, jnp.asarray(update), jnp.minimum(2 * last.scale, 1), *best
        )
        now = _choose(accepted, moved, last._replace(scale=last.scale / 2))
        return now, now.position + now.scale * now.update

    return jax.vmap(one)(search, value.astype(search.value.dtype), gradient)
