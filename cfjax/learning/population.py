"""Fitting many people at once: shared parameters, and personal ones drawn towards a population.

Each person's unconstrained parameters are Gaussian about the population's mean. Their posterior
is kept as a Gaussian (variational inference): a visit reads the person's gradient at the cubature
points of that Gaussian, and stores their likelihood as a quadratic. The population then maximises
the marginal likelihood of the quadratics, and the shared parameters follow by Optax.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.linalg
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.selection import Learn, Selection, covariance_from
from cfjax.learning.batches import Batches
from cfjax.learning.covariates import Covariates, Design
from cfjax.learning.objective import Loss
from cfjax.learning.random_effects import USUAL_SPREAD, Population
from cfjax.learning.visits import Problem, marginal, visit

_NEAR_ENOUGH = 0.25  # standard errors from its optimum at which a shared number may rest


class _CohortTuple(NamedTuple):
    model: PyTree
    personal: dict[str, Array]
    personal_sd: dict[str, Array]
    spread: dict[str, Array]
    converged: bool
    history: np.ndarray
    failed: np.ndarray
    standard_errors: dict[str, Array] | None
    covariance: np.ndarray | None


class CohortFit(_CohortTuple):
    """What `fit_cohort` found. Each dictionary is keyed by the names of the leaves.

    As a tuple it holds the attributes up to `covariance`. The others are read by name.

    Attributes:
        model: The model, with the shared values, and the population's for the personal leaves,
            where every covariate is zero.
        personal: Each person's values, in the leaf's unit. Shape `(people, ...)`.
        personal_sd: Their posterior sds, in the same shape and unit.
        spread: The sd between people of the unconstrained numbers. For a `Positive` leaf, that is
            the sd of its logarithm.
        converged: Whether the fit settled before `max_steps`.
        history: The summed loss of each pass over the people. Shape `(passes,)`.
        failed: Whose loss was not finite when it was last evaluated. Shape `(people,)`.
        standard_errors: Those of the shared values and of the population's, or None.
        covariance: That of the unconstrained shared numbers followed by the population's, or None.
        spread_errors: The standard errors of `spread`, or None. Within about two of them from
            zero, a spread's uncertainty is far from Gaussian.
        correlation: That between people of the unconstrained personal numbers, flattened in the
            order of `spread`. Shape `(numbers, numbers)`.
        effects: By leaf and then by covariate, the change in the unconstrained mean for one unit.
        effect_errors: Their standard errors, or None.
        log_likelihood: The marginal one of those who have not `failed`, without any prior, or None
            without `standard_errors`. It is exact where the loss is quadratic in the unconstrained
            personal numbers. Elsewhere it estimates the variational lower bound.
    """

    spread_errors: dict[str, Array] | None = None
    correlation: np.ndarray | None = None
    effects: dict[str, dict[str, Array]] | None = None
    effect_errors: dict[str, dict[str, Array]] | None = None
    log_likelihood: float | None = None

    def _replace(self, **changes: object) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        named = {key: changes.pop(key) for key in CohortFit.__annotations__ if key in changes}
        changed = super()._replace(**changes)
        vars(changed).update(vars(self) | named)
        return changed


def fit_cohort(
    loss: Loss,
    model: PyTree,
    people: Sequence[PyTree],
    *,
    key: PRNGKeyArray,
    shared: Learn | None = None,
    personal: Learn | None = None,
    spread: Mapping[str, float] | None = None,
    spread_prior: Mapping[str, float] | None = None,
    covariates: Covariates | None = None,
    correlated: bool = False,
    log_prior: Callable[[PyTree], Scalar] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    batch_size: int = 32,
    max_steps: int = 200,
    tolerance: float = 0.01,
    standard_errors: bool = True,
    progress: Callable[[int, float], object] | None = None,
) -> CohortFit:
    """Learn what many people share, and each one's own values, drawn towards the population.

    The population maximises the marginal likelihood, so a spread may be zero.
    Each pass over the people costs two gradients for each personal number of each person.

    Args:
        loss: A filter, or one person's negative log-likelihood as `loss(model, data)`.
        model: The model to start from.
        people: One `Data` for each person, of any lengths, or whatever `loss` takes.
        key: A JAX random key, which sets the order of the batches.
        shared: A constraint for each leaf that everyone shares, as in `fit`.
        personal: A constraint for each leaf that differs between people.
        spread: A first guess at the sd between people of each personal leaf, on its unconstrained
            scale. It is 0.5 where not given, and only sets where the search starts.
        spread_prior: A likely sd between people for any personal leaf, on the same scale. It counts
            as two more people, which keeps the spread of a small cohort away from zero.
        covariates: For any personal leaf, named covariates with one number for each person, as in
            `{"dynamics.rate": {"age": ages}}`. The leaf's unconstrained mean is linear in them.
        correlated: Whether to learn the correlations between the personal numbers too.
        log_prior: A log-density of the shared values. The personal ones have the population's.
        optimiser: An Optax optimiser for the shared leaves, which takes one step for each batch.
            The default is Adam, slowing down.
        batch_size: The most people in a batch.
        max_steps: The number of batches after which no new pass begins.
        tolerance: The fit has converged when two passes in a row move no unconstrained number of
            the population, or shared one, by this much, and the likelihood has stopped rising.
        standard_errors: Whether to find them and the log-likelihood, which takes one more pass,
            and two for each shared number.
        progress: Called after each pass with the number of steps and the summed loss.

    Returns:
        The shared and the personal values, with their uncertainty. A person whose loss is not
        finite is marked in `failed`, and does not stop the others.

    Raises:
        ValueError: If no leaf is named, if one is both shared and personal, if a spread or a
            covariate is invalid or names a leaf that is not personal, if there are no people, or if
            nobody's loss is finite.
    """
    problem = Problem(loss, model, Selection(model, shared or {}), Selection(model, personal or {}))
    if set(problem.shared.names) & set(problem.personal.names) or not (shared or personal):
        raise ValueError("Name at least one leaf, and each as either shared or personal.")
    by_leaf = {"spread": spread, "spread_prior": spread_prior, "covariates": covariates}
    for argument, given in by_leaf.items():
        if unknown := (given or {}).keys() - set(problem.personal.names):
            raise ValueError(
                f"`{argument}` names {unknown}, which is not among {problem.personal.names}."
            )
    batches, position = Batches(people, batch_size), problem.shared.position(model)
    design = Design(problem.personal, covariates or {}, len(people))
    population = Population(
        design.matrix,
        np.asarray(problem.personal.position(model), float),
        _spreads(problem.personal, "spread", spread or {}, USUAL_SPREAD),
        _spreads(problem.personal, "spread_prior", spread_prior or {}, 0.0),
        correlated,
    )
    rule = optimiser or optax.adam(
        optax.cosine_decay_schedule(0.2, max_steps, 0.02), b1=0.6, b2=0.9
    )
    state, rng = rule.init(position), np.random.default_rng(np.asarray(jax.random.key_data(key)))

    def prior_loss(at: Array) -> Scalar:
        return -log_prior(problem.shared.apply(model, at)) if log_prior else jnp.zeros((), at.dtype)

    prior_slope = jax.jit(jax.grad(prior_loss))

    history, failed, still, step = [], np.zeros(len(people), bool), 0, 0
    shared_slopes = np.zeros((len(people), len(position)))
    personal_slopes, totals, converged = np.zeros_like(population.pull), [], False
    while step < max_steps and not converged:
        before, failed_before, total = np.asarray(position), failed.copy(), 0.0
        from_prior = np.zeros(len(position))
        for who, data in batches.epoch(rng):
            seen = visit(problem, position, population, who, data)
            failed[who], total, ok = ~seen.sound, total + seen.losses.sum(), seen.sound
            population.forget(who[~ok])
            population.record(
                who[ok], seen.means[ok], seen.personal_slopes[ok], seen.personal_hessians[ok]
            )
            shared_slopes[who] = _clipped_gradients(seen.shared_slopes)
            personal_slopes[who], from_prior = (
                seen.personal_slopes,
                np.asarray(prior_slope(position)),
            )
            slope = shared_slopes[who].sum(0) * len(people) / batches.size + from_prior
            update, state = rule.update(jnp.asarray(slope, position.dtype), state, position)
            position, step = position + update, step + 1  # pyright: ignore[reportOperatorIssue]
        if failed.all():
            raise ValueError(
                "The loss is not finite for anyone. Filter one, and read its `result`."
            )
        settled = population.refit(tolerance) and (failed == failed_before).all()
        moved = np.abs(np.asarray(position) - before).max(initial=0)
        still = still + 1 if settled and moved < tolerance else 0
        totals = [*totals[-1:], shared_slopes.sum(0) + from_prior]
        converged = still >= 2 and _is_level(np.array(totals), shared_slopes, personal_slopes)
        history.append(total)
        if progress is not None:
            progress(step, float(total))

    n, size = len(position), problem.personal.size
    stated = design.to_stated @ population.parameters[: population.coefficients]
    means, covariances = map(jnp.asarray, population.posteriors()[:2])
    found = CohortFit(
        problem.model_at(position, jnp.asarray(stated[:size], position.dtype)),
        jax.vmap(problem.personal.values)(means),
        jax.vmap(problem.personal.standard_errors)(means, covariances),
        problem.personal.split(jnp.asarray(population.spread)),
        converged,
        np.array(history),
        failed,
        None,
        None,
    )._replace(correlation=population.correlation(), effects=_effects(design, stated))
    if not standard_errors:
        return found
    log_likelihood, hessian, sound = marginal(problem, position, population, batches, prior_loss)
    to_stated = design.to_stated @ np.eye(len(stated), len(population.parameters))
    slopes = scipy.linalg.block_diag(np.eye(n), np.vstack([to_stated, population.spread_slopes()]))
    covariance = slopes @ covariance_from(hessian) @ slopes.T
    sds, covariance = np.sqrt(np.diag(covariance))[n:], covariance[: n + size, : n + size]
    errors = problem.shared.standard_errors(position, covariance[:n, :n])
    errors |= problem.personal.standard_errors(jnp.asarray(stated[:size]), covariance[n:, n:])
    return found._replace(
        failed=failed | ~sound,
        standard_errors=errors,
        covariance=covariance,
        spread_errors=problem.personal.split(jnp.asarray(sds[len(stated) :])),
        effect_errors=_effects(design, sds),
        log_likelihood=log_likelihood,
    )


def _spreads(
    personal: Selection, argument: str, given: Mapping[str, float], otherwise: float
) -> Float[np.ndarray, " size"]:
    numbers = np.full(personal.size, otherwise)
    places = personal.split(np.arange(personal.size))
    for name, value in given.items():
        if not np.all(np.isfinite(value) & np.greater(value, 0)):
            raise ValueError(f"`{argument}` is {value} for `{name}`. Give a positive, finite sd.")
        numbers[places[name].ravel()] = value
    return numbers


def _effects(design: Design, stated: np.ndarray) -> dict[str, dict[str, Array]]:
    return {
        leaf: {name: jnp.asarray(stated[place]) for name, place in places.items()}
        for leaf, places in design.places.items()
    }


def _is_level(
    totals: Float[np.ndarray, "passes shared"],
    shared_slopes: Float[np.ndarray, "people shared"],
    personal_slopes: Float[np.ndarray, "people personal"],
) -> bool:
    """Whether the shared numbers rest at an optimum, and not just because the steps are short.

    Each one's slope has changed sign, or is small beside its scatter between people (a score test).
    """
    scatter = shared_slopes - shared_slopes.mean(axis=0)
    scatter -= personal_slopes @ np.linalg.lstsq(personal_slopes, scatter)[0]
    small = np.abs(totals[-1]) <= _NEAR_ENOUGH * np.linalg.norm(scatter, axis=0) + 1e-6
    return bool(np.all(small | (totals[0] * totals[-1] < 0)))


def _clipped_gradients(slopes: np.ndarray) -> np.ndarray:
    """Each person's gradient, cut to 20 times the batch's median size, so none can run away."""
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
    limit = 20 * np.median(sizes[sizes > 0]) if np.any(sizes > 0) else 1.0
    return slopes * limit / np.maximum(sizes, limit)
