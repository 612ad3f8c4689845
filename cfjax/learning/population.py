"""Fitting many people at once: shared parameters, and personal ones drawn towards a population.

Each person's unconstrained parameters are Normal(population mean, diag(spread^2)). Their posterior
is kept as a Gaussian (variational inference): a visit reads the person's gradient at the cubature
points of that Gaussian, and stores their likelihood as a quadratic. The population then follows
in closed form, and the shared parameters by Optax.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.devices import map_padded
from cfjax.core.selection import Learn, Selection, covariance_from
from cfjax.learning.batches import Batches
from cfjax.learning.curvature import by_differences, hessian
from cfjax.learning.objective import Loss, evaluate

_LONGEST_MOVE = 2.0  # population sds by which one visit may move a person
_SPREAD_WEIGHT = 2.0  # the starting spread counts as this many people


class CohortFit(NamedTuple):
    """What `fit_cohort` found. Each dictionary is keyed by the names of the leaves.

    Attributes:
        model: The model, with the shared values, and the population's for the personal leaves.
        personal: Each person's values, in the leaf's unit. Shape `(people, ...)`.
        personal_sd: Their posterior sds, in the same shape and unit.
        spread: The sd between people of the unconstrained numbers. For a `Positive` leaf, that is
            the sd of its logarithm.
        converged: Whether the fit settled before `max_steps`.
        history: The summed loss of each pass over the people. Shape `(passes,)`.
        failed: Whose loss was not finite when it was last evaluated. Shape `(people,)`.
        standard_errors: Those of the shared values and of the population's, or None.
        covariance: That of the unconstrained shared numbers followed by the population's, or None.
    """

    model: PyTree
    personal: dict[str, Array]
    personal_sd: dict[str, Array]
    spread: dict[str, Array]
    converged: bool
    history: np.ndarray
    failed: np.ndarray
    standard_errors: dict[str, Array] | None
    covariance: np.ndarray | None


class _Problem(eqx.Module):
    loss: Loss
    model: PyTree
    shared: Selection
    personal: Selection

    def model_at(self, shared: Array, personal: Array) -> PyTree:
        return self.personal.apply(self.shared.apply(self.model, shared), personal)


class _Population:
    """Each person's log-likelihood as `pull . x - x . curvature . x / 2`, and what they imply."""

    def __init__(self, mean: np.ndarray, spread: np.ndarray, people: int) -> None:
        self.mean, self.variance = self._first = mean, spread**2
        self.curvature = np.zeros((people, len(mean), len(mean)))
        self.pull = np.zeros((people, len(mean)))

    def posteriors(self, who: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        covariance = np.linalg.inv(self.curvature[who] + np.diag(1 / self.variance))
        mean = covariance @ (self.pull[who] + self.mean / self.variance)[..., None]
        return mean[..., 0], covariance

    def record(
        self, who: np.ndarray, at: np.ndarray, slope: np.ndarray, bend: np.ndarray, rate: float
    ) -> None:
        curvatures, axes = np.linalg.eigh((bend + bend.mT) / 2)
        curvature = axes * np.maximum(curvatures, 0)[:, None, :] @ axes.mT
        # Far from the optimum the quadratic is a poor guide: stiffen it to keep the move short.
        precision = np.diag(1 / self.variance)
        force = slope + (at - self.mean) / self.variance
        move = np.linalg.solve(curvature + precision, force[..., None])[..., 0]
        excess = np.maximum(np.sqrt(np.sum(move**2 / self.variance, axis=1)) / _LONGEST_MOVE, 1)
        curvature = excess[:, None, None] * (curvature + precision) - precision
        pull = (curvature @ at[..., None])[..., 0] - slope
        # Averaging with the last visit steadies the fit, unless that one was far steeper.
        old, new = (
            np.trace(c + precision, axis1=1, axis2=2) for c in (self.curvature[who], curvature)
        )
        rates = np.where(old > 3 * new, 1, rate)[:, None]
        self.curvature[who] += rates[..., None] * (curvature - self.curvature[who])
        self.pull[who] += rates * (pull - self.pull[who])

    def refit(self) -> None:
        """Expectation-maximisation, tied to the start so that few people cannot collapse it."""
        (first_mean, first_variance), people = self._first, len(self.pull)
        for _ in range(10):
            means, covariances = self.posteriors()
            self.mean = (means.sum(0) + 0.25 * first_mean) / (people + 0.25)
            scatter = np.sum((means - self.mean) ** 2 + np.diagonal(covariances, 0, 1, 2), axis=0)
            self.variance = (scatter + _SPREAD_WEIGHT * first_variance) / (people + _SPREAD_WEIGHT)


class _BatchDerivatives(NamedTuple):
    """A batch's expected losses and derivatives; zero for those who failed."""

    sound: np.ndarray
    losses: np.ndarray
    shared_slopes: np.ndarray
    personal_slopes: np.ndarray
    hessians: np.ndarray  # of the shared, then the personal slopes, along the personal position


def fit_cohort(
    loss: Loss,
    model: PyTree,
    people: Sequence[PyTree],
    *,
    key: PRNGKeyArray,
    shared: Learn | None = None,
    personal: Learn | None = None,
    spread: Mapping[str, float] | None = None,
    log_prior: Callable[[PyTree], Scalar] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    batch_size: int = 32,
    max_steps: int = 200,
    tolerance: float = 0.01,
    standard_errors: bool = True,
    progress: Callable[[int, float], object] | None = None,
) -> CohortFit:
    """Learn what many people share, and each one's own values, drawn towards the population.

    Each pass over the people costs two gradients for each personal number of each person.

    Args:
        loss: A filter, or one person's negative log-likelihood as `loss(model, data)`.
        model: The model to start from.
        people: One `Data` for each person, of any lengths, or whatever `loss` takes.
        key: A JAX random key, which sets the order of the batches.
        shared: A constraint for each leaf that everyone shares, as in `fit`.
        personal: A constraint for each leaf that differs between people.
        spread: A first guess at the sd between people of each personal leaf, on its unconstrained
            scale. It is 0.5 where not given.
        log_prior: A log-density of the shared values. The personal ones have the population's.
        optimiser: An Optax optimiser for the shared leaves, which takes one step for each batch.
            The default is Adam, slowing down.
        batch_size: The most people in a batch.
        max_steps: The number of batches after which no new pass begins.
        tolerance: The fit has converged when two passes in a row move no unconstrained number of
            the population, or shared one, by this much.
        standard_errors: Whether to find them, which takes one more pass.
        progress: Called after each pass with the number of steps and the summed loss.

    Returns:
        The shared and the personal values, with their uncertainty. A person whose loss is not
        finite is marked in `failed`, and does not stop the others.

    Raises:
        ValueError: If no leaf is named, if one is both shared and personal, if `spread` names one
            that is not personal, if there are no people, or if nobody's loss is finite.
    """
    problem = _Problem(
        loss, model, Selection(model, shared or {}), Selection(model, personal or {})
    )
    if set(problem.shared.names) & set(problem.personal.names) or not (shared or personal):
        raise ValueError("Name at least one leaf, and each as either shared or personal.")
    if unknown := (spread or {}).keys() - set(problem.personal.names):
        raise ValueError(f"`spread` names {unknown}, which is not among {problem.personal.names}.")
    batches, position = Batches(people, batch_size), problem.shared.position(model)
    guesses = [
        np.full(int(np.prod(shape)), (spread or {}).get(name, 0.5))
        for name, shape in zip(problem.personal.names, problem.personal.shapes, strict=True)
    ]
    first = np.asarray(problem.personal.position(model), float)
    population = _Population(first, np.concatenate([[], *guesses]), len(people))
    rule = optimiser or optax.adam(
        optax.cosine_decay_schedule(0.2, max_steps, 0.02), b1=0.6, b2=0.9
    )
    state, rng = rule.init(position), np.random.default_rng(np.asarray(jax.random.key_data(key)))

    def prior_loss(at: Array) -> Scalar:
        return -log_prior(problem.shared.apply(model, at)) if log_prior else jnp.zeros((), at.dtype)

    prior_slope = jax.jit(jax.grad(prior_loss))

    history, failed, still, step = [], np.zeros(len(people), bool), 0, 0
    while step < max_steps and still < 2:
        before, total = np.concatenate([position, population.mean]), 0.0
        for who, data in batches.epoch(rng):
            means, covariances = population.posteriors(who)
            visit = _evaluate_batch(problem, position, means, covariances, data)
            failed[who], total, ok = ~visit.sound, total + visit.losses.sum(), visit.sound
            hessians = visit.hessians[ok, len(position) :]
            rate = 0.6 if history else 1
            population.record(who[ok], means[ok], visit.personal_slopes[ok], hessians, rate)
            slope = _clipped_gradients(visit.shared_slopes).sum(0) * len(
                people
            ) / batches.size + prior_slope(position)
            update, state = rule.update(slope.astype(position.dtype), state, position)
            position, step = position + update, step + 1  # pyright: ignore[reportOperatorIssue]
        if failed.all():
            raise ValueError(
                "The loss is not finite for anyone. Filter one, and read its `result`."
            )
        population.refit()
        history.append(total)
        moved = np.abs(np.concatenate([position, population.mean]) - before).max()
        still = still + 1 if moved < tolerance else 0
        if progress is not None:
            progress(step, float(total))

    errors = covariance = None
    if standard_errors:
        covariance = covariance_from(_hessian(problem, position, population, batches, prior_loss))
        n = len(position)
        errors = problem.shared.standard_errors(position, covariance[:n, :n])
        errors |= problem.personal.standard_errors(jnp.asarray(population.mean), covariance[n:, n:])
    means, covariances = map(jnp.asarray, population.posteriors())
    return CohortFit(
        problem.model_at(position, jnp.asarray(population.mean, position.dtype)),
        jax.vmap(problem.personal.values)(means),
        jax.vmap(problem.personal.standard_errors)(means, covariances),
        problem.personal.split(jnp.sqrt(population.variance)),
        still >= 2,
        np.array(history),
        failed,
        errors,
        covariance,
    )


def _clipped_gradients(slopes: np.ndarray) -> np.ndarray:
    """Each person's gradient, cut to 20 times the batch's median size, so none can run away."""
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
    limit = 20 * np.median(sizes[sizes > 0]) if np.any(sizes > 0) else 1.0
    return slopes * limit / np.maximum(sizes, limit)


def _slopes(common: tuple[_Problem, Array], row: tuple[Array, PyTree]) -> PyTree:
    def loss(shared: Array, personal: Array) -> Scalar:
        return evaluate(problem.loss, problem.model_at(shared, personal), data)

    (problem, shared), (personal, data) = common, row
    return jax.value_and_grad(loss, (0, 1))(shared, personal)


def _at_cubature_points(
    function: Callable[[PyTree, PyTree], PyTree],
    common: tuple[_Problem, Array],
    means: np.ndarray,
    reach: np.ndarray,
    data: PyTree,
) -> np.ndarray:
    """A function's flat results at each person's cubature points: (people, points, results)."""
    (count, size), rows = means.shape, len(jax.tree.leaves(data)[0])
    offsets = np.concatenate([reach, -reach], axis=1) if size else np.zeros((count, 1, 0))
    points = np.resize(means[:, None] + offsets, (rows, *offsets.shape[1:])).astype(common[1].dtype)
    # Points join people on one axis, which is the layout that the fast path likes.
    each = offsets.shape[1]
    repeated = jax.tree.map(lambda leaf: np.repeat(leaf, each, axis=0), data)
    found = map_padded(function, common, (points.reshape(rows * each, size), repeated))
    parts = [part.reshape(rows, each, part[0].size) for part in jax.tree.leaves(found)]
    return np.concatenate(parts, axis=2)[:count]


def _cubature_offsets(covariances: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(covariances).mT * covariances.shape[-1] ** 0.5


def _evaluate_batch(
    problem: _Problem, shared: Array, means: np.ndarray, covariances: np.ndarray, data: PyTree
) -> _BatchDerivatives:
    size, reach = means.shape[1], _cubature_offsets(covariances)
    found = _at_cubature_points(_slopes, (problem, shared), means, reach, data)
    sound = np.asarray(np.isfinite(found).all(axis=(1, 2)))
    found = np.where(sound[:, None, None], found, 0)
    hessians = np.linalg.solve(reach, (found[:, :size, 1:] - found[:, size : 2 * size, 1:]) / 2).mT
    mean, n = found.mean(axis=1), len(shared)
    return _BatchDerivatives(sound, mean[:, 0], mean[:, 1 : 1 + n], mean[:, 1 + n :], hessians)


def _hessian(
    problem: _Problem,
    shared: Array,
    population: _Population,
    batches: Batches,
    prior_loss: Callable[[Array], Scalar],
) -> np.ndarray:
    """Of the loss with everyone's personal parameters integrated out, in (shared, population)."""
    n, precision = len(shared), np.diag(1 / population.variance)
    total = np.zeros((n + len(precision),) * 2)
    total[n:, n:] = 0.25 * precision
    if n:
        total[:n, :n] = jax.jit(lambda at: hessian(prior_loss, at))(shared)
    for who, data in batches.epoch(np.random.default_rng(0)):
        means, covariances = population.posteriors(who)
        visit = _evaluate_batch(problem, shared, means, covariances, data)
        reach = _cubature_offsets(covariances)

        def slopes(
            points: Array, rows: PyTree = (means, reach, data), ok: PyTree = visit.sound
        ) -> Array:
            found = [_at_cubature_points(_slopes, (problem, at), *rows)[ok] for at in points]
            return jnp.stack([own[..., 1 : 1 + n].mean(axis=1).sum(axis=0) for own in found])

        if n:
            total[:n, :n] += by_differences(slopes, shared)
        ties = np.concatenate(
            [visit.hessians[:, :n], np.broadcast_to(-precision, covariances.shape)], 1
        )
        total[n:, n:] += len(who) * precision
        total -= np.sum(ties @ covariances @ ties.mT, axis=0)
    return total
