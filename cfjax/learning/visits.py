"""Reading people's losses at the cubature points of their posteriors."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.backend.devices import map_padded
from cfjax.core.selection import Selection
from cfjax.learning.batches import Batches
from cfjax.learning.curvature import by_differences, hessian
from cfjax.learning.objective import Loss, evaluate
from cfjax.learning.random_effects import Population


class Problem(eqx.Module):
    loss: Loss
    model: PyTree
    shared: Selection
    personal: Selection

    def model_at(self, shared: Array, personal: Array) -> PyTree:
        return self.personal.apply(self.shared.apply(self.model, shared), personal)


class Visit(NamedTuple):
    """A batch's expected losses and derivatives; zero for those who failed."""

    sound: np.ndarray
    means: np.ndarray
    losses: np.ndarray
    shared_slopes: np.ndarray
    personal_slopes: np.ndarray
    personal_hessians: np.ndarray


def _slopes(common: tuple[Problem, Array], row: tuple[Array, PyTree]) -> PyTree:
    def loss(shared: Array, personal: Array) -> Scalar:
        return evaluate(problem.loss, problem.model_at(shared, personal), data)

    (problem, shared), (personal, data) = common, row
    return jax.value_and_grad(loss, (0, 1))(shared, personal)


def _at_cubature_points(
    function: Callable[[PyTree, PyTree], PyTree],
    common: tuple[Problem, Array],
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


def visit(
    problem: Problem, shared: Array, population: Population, who: np.ndarray, data: PyTree
) -> Visit:
    means, covariances, *_ = population.posteriors(who)
    size, n = means.shape[1], len(shared)
    # Points must differ to show a curvature, even where the spread is zero.
    least = np.maximum(population.least_reach(who), 30 * np.finfo(shared.dtype).eps * abs(means))
    reach = np.linalg.cholesky(covariances + least[..., None] ** 2 * np.eye(size)).mT * size**0.5
    found = _at_cubature_points(_slopes, (problem, shared), means, reach, data)
    sound = np.asarray(np.isfinite(found).all(axis=(1, 2)))
    found = np.where(sound[:, None, None], found, 0).astype(float)
    rises = (found[:, :size, 1 + n :] - found[:, size : 2 * size, 1 + n :]) / 2
    hessians, mean = np.linalg.solve(reach, rises), found.mean(axis=1)
    losses = mean[:, 0] - np.sum(least**2 * np.diagonal(hessians, 0, 1, 2), axis=1) / 2
    return Visit(sound, means, losses, mean[:, 1 : 1 + n], mean[:, 1 + n :], hessians)


def marginal(
    problem: Problem,
    shared: Array,
    population: Population,
    batches: Batches,
    prior_loss: Callable[[Array], Scalar],
) -> tuple[float, Float[np.ndarray, "n n"], np.ndarray]:
    """With everyone's personal numbers integrated out: the log-likelihood, the loss's Hessian in
    the shared numbers and the population's parameters (Louis 1982), and who has a part in them.
    """
    n, posteriors = len(shared), population.posteriors()
    bends, mean_slopes, covariance_slopes = population.derivatives()
    total, (people, size) = np.zeros((n + len(bends),) * 2), posteriors.means.shape
    total[n:, n:], bounds, sound = bends, -posteriors.divergences(), np.zeros(people, bool)
    if n:
        total[:n, :n] = jax.jit(lambda at: hessian(prior_loss, at))(shared)
    for who, data in batches.epoch(np.random.default_rng(0)):
        here = visit(problem, shared, population, who, data)
        sound[who], bounds[who] = here.sound, bounds[who] - here.losses
        if not n:
            continue

        def derivatives(points: Array, batch: PyTree = (who, data)) -> np.ndarray:
            rows = []
            for at in points:
                own = visit(problem, at, population, *batch)
                flat = own.personal_hessians.reshape(len(own.sound), size * size)
                row = np.hstack([own.shared_slopes, own.personal_slopes, flat])
                rows.append(np.where(own.sound[:, None], row, np.nan))
            return np.stack(rows)

        found = np.asarray(by_differences(derivatives, shared))[:, here.sound]
        kept = who[here.sound]
        ties, bent = found[..., n : n + size], found[..., n + size :]
        bent, covariances = bent.reshape(n, len(kept), size, size), posteriors.covariances[kept]
        # What is unknown of a person's numbers takes away from what they say of the shared ones.
        lost = np.einsum("api,pij,bpj->ab", ties, covariances, ties, optimize=True)
        lost += np.einsum("apij,bpji->ab", bent @ covariances, bent @ covariances) / 2
        total[:n, :n] += found[..., :n].sum(axis=1) - lost
        total[:n, n:] += np.einsum("api,bpi->ab", ties, mean_slopes[:, kept])
        total[:n, n:] += np.einsum("apij,bpij->ab", bent, covariance_slopes[:, kept]) / 2
    total[n:, :n] = total[:n, n:].T
    return float(bounds[sound].sum()), total, sound
