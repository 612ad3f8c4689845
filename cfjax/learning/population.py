"""Fitting many people at once: shared parameters, and personal ones drawn towards a population.

Each person's unconstrained parameters are Normal(population mean, diag(spread^2)). Their posterior
is kept as a Gaussian (variational inference): a visit reads the person's gradient at the cubature
points of that Gaussian, and stores their likelihood as a quadratic. The population then follows
in closed form, and the shared parameters by Optax.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray, PyTree, Scalar

from cfjax.core.devices import map_padded
from cfjax.core.selection import Learn, Selection, covariance_from
from cfjax.learning.batches import Batches
from cfjax.learning.curvature import hessian
from cfjax.learning.objective import Loss, evaluate

_LONGEST_MOVE = 2.0  # population sds by which one visit may move a person
_SPREAD_WEIGHT = 2.0  # the starting spread counts as this many people


class CohortFit(NamedTuple):
    """`model` holds the shared values, and the population's for the personal leaves.

    `personal` and `personal_sd` have a row for each person. `spread` is the sd between people of
    the unconstrained numbers: of the logarithm, for a `Positive` leaf. `covariance` is that of the
    shared position followed by the population's. `history` is the summed loss of each epoch, and
    `failed` marks people whose loss was not finite at their last visit.
    """

    model: Any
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

    def posteriors(self, who: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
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


class _Visit(NamedTuple):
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
    log_prior: Callable[[Any], Scalar] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    batch_size: int = 32,
    max_steps: int = 200,
    tolerance: float = 0.01,
    standard_errors: bool = True,
    progress: Callable[[int, float], object] | None = None,
) -> CohortFit:
    """Learn `shared` and `personal` leaves from `people`, one `Data` each, of any lengths.

    - `loss`: a filter, or one person's negative log-likelihood as `loss(model, data)`.
    - `spread`: a first guess at the sd between people, by name; 0.5 where not given.
    - `log_prior`: a log-density of the shared values. The personal ones have the population's.
    - `optimiser`: for the shared leaves, one step a batch. The default is Adam, slowing down.
    - `tolerance`: stop when two epochs in a row move no unconstrained number by this much.

    A visit costs two gradients for each personal number.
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
            visit = _visit(problem, position, means, covariances, data)
            failed[who], total, ok = ~visit.sound, total + visit.losses.sum(), visit.sound
            hessians = visit.hessians[ok, len(position) :]
            rate = 0.6 if history else 1
            population.record(who[ok], means[ok], visit.personal_slopes[ok], hessians, rate)
            slope = _tamed(visit.shared_slopes).sum(0) * len(people) / batches.size + prior_slope(
                position
            )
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


def _tamed(slopes: np.ndarray) -> np.ndarray:
    """Each person's gradient, cut to 20 times the batch's median size, so none can run away."""
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
    limit = 20 * np.median(sizes[sizes > 0]) if np.any(sizes > 0) else 1.0
    return slopes * limit / np.maximum(sizes, limit)


def _slopes(common: tuple[_Problem, Array], row: tuple[Array, PyTree]) -> Any:
    def loss(shared: Array, personal: Array) -> Scalar:
        return evaluate(problem.loss, problem.model_at(shared, personal), data)

    (problem, shared), (personal, data) = common, row
    return jax.value_and_grad(loss, (0, 1))(shared, personal)


def _curvature(common: tuple[_Problem, Array], row: tuple[Array, PyTree]) -> Array:
    (problem, shared), (personal, data) = common, row
    return hessian(lambda at: evaluate(problem.loss, problem.model_at(at, personal), data), shared)


def _at_points(
    function: Callable[[Any, Any], PyTree],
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


def _reach(covariances: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(covariances).mT * covariances.shape[-1] ** 0.5


def _visit(
    problem: _Problem, shared: Array, means: np.ndarray, covariances: np.ndarray, data: PyTree
) -> _Visit:
    size, reach = means.shape[1], _reach(covariances)
    found = _at_points(_slopes, (problem, shared), means, reach, data)
    sound = np.asarray(np.isfinite(found).all(axis=(1, 2)))
    found = np.where(sound[:, None, None], found, 0)
    hessians = np.linalg.solve(reach, (found[:, :size, 1:] - found[:, size : 2 * size, 1:]) / 2).mT
    mean, n = found.mean(axis=1), len(shared)
    return _Visit(sound, mean[:, 0], mean[:, 1 : 1 + n], mean[:, 1 + n :], hessians)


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
        visit = _visit(problem, shared, means, covariances, data)
        if n:
            found = _at_points(_curvature, (problem, shared), means, _reach(covariances), data)
            total[:n, :n] += found[visit.sound].mean(axis=1).sum(axis=0).reshape(n, n)
        ties = np.concatenate(
            [visit.hessians[:, :n], np.broadcast_to(-precision, covariances.shape)], 1
        )
        total[n:, n:] += len(who) * precision
        total -= np.sum(ties @ covariances @ ties.mT, axis=0)
    return total
