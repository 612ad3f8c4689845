"""Discrete states: a hidden Markov chain, and models between which one switches."""

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from cfjax.core.data import Data, inputs_by_row, inputs_in_order, one_piece_each
from cfjax.core.gaussian import Gaussian, Numbers, as_float
from cfjax.core.mixture import Mixture
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.shared.base import AbstractGaussianFilter, FilterState, float_dtype
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.weighing import by_bayes
from cfjax.numerics.linalg import safe_root, triangularise

_Tree = TypeVar("_Tree")


class Regimes(eqx.Module):
    """Which of `k` regimes held at each of `n` rows.

    Attributes:
        filtered: The probabilities given the observations up to each row, of shape `(n, k)`.
        smoothed: The same given all of them. For switching models it is Kim's (1994) approximation.
        log_likelihood: Of all the observations; `-inf` after a failure.
        result: The first failure, or `RESULTS.successful`.
        path: For a hidden Markov chain, the likeliest sequence of regimes, of shape `(n,)`.
        states: For switching models, the state given the observations up to each row.
    """

    filtered: Float[Array, "n k"]
    smoothed: Float[Array, "n k"]
    log_likelihood: Scalar
    result: RESULTS
    path: Int[Array, " n"] | None = None
    states: Mixture | None = None

    @property
    def successful(self) -> Bool[Array, ""]:
        return self.result == RESULTS.successful


def hidden_markov(
    log_densities: Numbers, switches: Numbers, prior: Numbers | None = None
) -> Regimes:
    """Filter and smooth a hidden Markov chain, exactly.

    Rabiner, L. R. (1989). A tutorial on hidden Markov models and selected applications in speech
    recognition. Proceedings of the IEEE 77, 257-286.

    Args:
        log_densities: Of each row's observation in each regime, of shape `(n, k)`. A row of zeros
            or of NaN is missing; only zeros keep a gradient finite.
        switches: `switches[i, j]` is the chance of regime `j` at the row after one in `i`.
        prior: The probabilities at the first row. The default is even odds.

    Returns:
        The probabilities of the regimes, their likeliest path, and the likelihood.

    Raises:
        ValueError: If the shapes disagree.
    """
    scores = as_float(log_densities)
    if scores.ndim != 2:
        raise ValueError(f"`log_densities` has shape {scores.shape}. Give `(rows, regimes)`.")
    return _contained(_chain, scores, *_chances(switches, prior, scores.shape[1], scores.dtype))


def filter_switching(
    method: AbstractGaussianFilter,
    models: Sequence[Model],
    data: Data,
    switches: Numbers,
    prior: Numbers | None = None,
) -> Regimes:
    """Filter a series that switches between models, by interacting multiple models.

    A regime holds from one row to the next, however far apart. Rows at one time share it.

    Blom, H. A. P. and Bar-Shalom, Y. (1988). The interacting multiple model algorithm for systems
    with Markovian switching coefficients. IEEE Transactions on Automatic Control 33, 780-783.

    Args:
        method: A Gaussian filter that suits every model.
        models: One for each of `k` regimes, with states of one size and meaning.
        data: One series of `n` times.
        switches: `switches[i, j]` is the chance of moving from regime `i` to `j` between two times.
        prior: The probabilities at the start. The default is even odds.

    Returns:
        The probabilities of the regimes, the mixture of their states, and the likelihood.

    Raises:
        TypeError: If the method is not a Gaussian filter.
        ValueError: If the shapes disagree.
    """
    if not isinstance(method, AbstractGaussianFilter):
        raise TypeError("Switching needs a Gaussian filter, such as KalmanFilter().")
    if len({model.prior.mean.shape for model in models}) != 1:
        raise ValueError("Give one or more models, with states of one size. Pad the smaller ones.")
    dtype = float_dtype(models[0].prior, data.times, data.values)
    chances = _chances(switches, prior, len(models), dtype)
    return _contained(_interacting, method, tuple(models), data, *chances)


_contained = eqx.filter_jit(contain_failure)


def _chances(
    switches: Numbers, prior: Numbers | None, count: int, dtype: DTypeLike
) -> tuple[Array, Array]:
    switches = jnp.asarray(switches, dtype)
    prior = jnp.full(count, 1 / count, dtype) if prior is None else jnp.asarray(prior, dtype)
    if (switches.shape, prior.shape) != ((count, count), (count,)):
        raise ValueError(
            f"There are {count} regimes, but `switches` has shape {switches.shape} and `prior` "
            f"{prior.shape}. Give ({count}, {count}) and ({count},)."
        )
    return switches, prior


def _are_chances(switches: Array, prior: Array) -> RESULTS:
    rows = jnp.vstack([switches, prior])
    sound = jnp.all(rows >= 0) & jnp.all(jnp.abs(jnp.sum(rows, axis=1) - 1) < 1e-4)
    return require(sound, RESULTS.invalid_probabilities)


def _origins(weights: Float[Array, " k"], switches: Float[Array, "k k"]) -> tuple[Array, Array]:
    """The chance of each next regime, and in its column, of each regime before it."""
    pairs = weights[:, None] * switches
    ahead = jnp.sum(pairs, axis=0)
    stays = jnp.eye(len(ahead), dtype=ahead.dtype)
    return ahead, jnp.where(ahead[None] > 0, pairs / jnp.where(ahead > 0, ahead, 1)[None], stays)


def _regimes(
    filtered: Array,
    origins: Array,
    scores: Array,
    result: RESULTS,
    path: Int[Array, " n"] | None = None,
    states: Mixture | None = None,
) -> Regimes:
    def step_back(later: Array, origin: Array) -> tuple[Array, Array]:
        return jnp.sum(origin * later[None], axis=1), later

    smoothed = jax.lax.scan(step_back, filtered[-1], origins, reverse=True)[1]
    total = jnp.sum(scores)
    result = first_failure(result, require(jnp.isfinite(total), RESULTS.impossible_observation))
    sound = result == RESULTS.successful
    filtered, smoothed = (jnp.where(sound, own, jnp.nan) for own in (filtered, smoothed))
    return Regimes(
        filtered, smoothed, jnp.where(sound, total, -jnp.inf), result, path=path, states=states
    )


def _chain(scores: Float[Array, "n k"], switches: Array, prior: Array) -> Regimes:
    scores = jnp.where(jnp.isnan(scores).all(axis=1, keepdims=True), 0, scores)
    stays, moves = jnp.eye(len(prior), dtype=prior.dtype), jnp.arange(len(scores)) > 0

    def advance(
        carry: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        matrix = jnp.where(row[1], switches, stays)
        ahead, origins = _origins(carry[0], matrix)
        weights, score = by_bayes(ahead, row[0])
        routes = jax.lax.stop_gradient(carry[1][:, None] + jnp.log(matrix) + row[0][None])
        best = jnp.max(routes, axis=0) - jnp.max(routes)
        return (weights, best), (weights, origins, score, jnp.argmax(routes, axis=0))

    first = prior, jnp.log(jax.lax.stop_gradient(prior))
    (_, best), (*found, pointers) = jax.lax.scan(advance, first, (scores, moves))
    path = jax.lax.scan(lambda at, row: (row[at], at), jnp.argmax(best), pointers, reverse=True)[1]
    finite = require(jnp.all(scores < jnp.inf), RESULTS.nonfinite_observation)
    return _regimes(*found, result=first_failure(_are_chances(switches, prior), finite), path=path)


def _interacting(
    method: AbstractGaussianFilter,
    models: Sequence[Model],
    data: Data,
    switches: Array,
    prior: Array,
) -> Regimes:
    def stacked(trees: Sequence[_Tree]) -> _Tree:
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)

    def merged(parts: Gaussian, weights: Float[Array, " k"]) -> Gaussian:
        mean = jnp.sum(weights[:, None] * parts.mean, axis=0)
        each = jnp.concatenate([parts.factor, (parts.mean - mean[None])[..., None]], axis=2)
        wide = (safe_root(weights)[:, None, None] * each).swapaxes(0, 1).reshape(len(mean), -1)
        return Gaussian(mean, triangularise(wide))

    def advance(
        carry: tuple[list[FilterState], Array], row: tuple[Scalar, Array, PyTree]
    ) -> tuple[tuple[list[FilterState], Array], PyTree]:
        (states, weights), (time, value, u) = carry, row
        matrix = jnp.where(time > states[0].time, switches, jnp.eye(len(prior), dtype=prior.dtype))
        (ahead, origins), parts = _origins(weights, matrix), stacked([s.estimate for s in states])
        steps = []
        for model, state, column in zip(models, states, origins.T, strict=True):
            state = dataclasses.replace(state, estimate=merged(parts, column))
            state = method.predict(model, state, time, data.inputs)
            steps.append(method.update(model, state, value, one_piece_each(data.inputs, u)))
        states = [state for state, _ in steps]
        weights, score = by_bayes(ahead, jnp.stack([info.log_likelihood for _, info in steps]))
        codes = stacked([state.result for state in states])
        found = weights, origins, score, stacked([state.estimate for state in states]), codes
        return (states, weights), found

    start, times = data.start.astype(prior.dtype), data.times.astype(prior.dtype)
    first = [method.init(model, start, data.inputs) for model in models], prior
    rows = times, data.values, inputs_by_row(data.inputs, times)
    *found, parts, codes = jax.lax.scan(jax.checkpoint(advance), first, rows)[1]
    codes = jax.tree.map(jnp.ravel, codes)
    result = jax.tree.map(lambda own: own[jnp.argmax(codes != RESULTS.successful)], codes)
    result = first_failure(require(inputs_in_order(data.inputs), RESULTS.invalid_times), result)
    result = first_failure(_are_chances(switches, prior), result)
    return _regimes(*found, result=result, states=Mixture(found[0], parts))
