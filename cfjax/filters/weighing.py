"""Several models of one series, weighed by their marginal likelihoods."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from cfjax.core.gaussian import Gaussian, Numbers
from cfjax.core.mixture import Mixture
from cfjax.filters.solutions import Solution


class Weighed(eqx.Module):
    """The verdict on `k` models. The mixtures are None unless all have the same times and states.

    Attributes:
        probabilities: Of each model given all the observations, of shape `(k,)`. One that failed
            has none, and all are NaN if every one did.
        log_likelihood: Of the observations under the mixture; `-inf` if every model failed.
        filtered: Each state given the observations up to it, with the weights of that time.
        smoothed: Each state given all observations, if the solutions came from `smooth`.
    """

    probabilities: Float[Array, " k"]
    log_likelihood: Scalar
    filtered: Mixture | None = None
    smoothed: Mixture | None = None

    @property
    def successful(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.log_likelihood)


def weigh(
    solutions: Solution | Sequence[Solution] | Float[Array, " k"], prior: Numbers | None = None
) -> Weighed:
    """Weigh models of the same observations by their prior odds and marginal likelihoods.

    Magill, D. T. (1965). Optimal adaptive estimation of sampled stochastic processes. IEEE
    Transactions on Automatic Control 10, 434-439.

    Args:
        solutions: What `filter` or `smooth` gave for each of `k` models: a list, or one solution
            with a leading axis from `jax.vmap`. An array of their log-likelihoods also serves.
        prior: The models' prior odds, of shape `(k,)`, on any scale. The default is even odds.

    Returns:
        Each model's probability, the mixture's likelihood, and the mixtures of the states.

    Raises:
        ValueError: If there is not one prior for each model.
    """
    stacked = solutions if isinstance(solutions, Solution) else None
    if isinstance(solutions, Solution):
        scores = solutions.log_likelihood
    elif isinstance(solutions, Sequence):
        scores = jnp.stack([solution.log_likelihood for solution in solutions])
        stacked = _stacked(solutions)
    else:
        scores = jnp.asarray(solutions)
    odds = jnp.ones_like(scores) if prior is None else jnp.asarray(prior, scores.dtype)
    if scores.ndim != 1 or odds.shape != scores.shape:
        raise ValueError(
            f"The models' likelihoods have shape {scores.shape}, and the prior {odds.shape}. "
            "Give a list of solutions, and one prior for each."
        )
    odds = odds / jnp.sum(odds)
    probabilities, total = by_bayes(odds, scores)
    if stacked is None:
        return Weighed(probabilities, total)

    def mixed(weights: Array, states: Gaussian | None) -> Mixture | None:
        if states is None:
            return None
        return Mixture(weights, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), states))

    standing = jnp.isfinite(stacked.filtered.mean).all(axis=-1)
    so_far = jnp.cumsum(jnp.where(standing, stacked.info.log_likelihood, -jnp.inf), axis=1)
    running = jax.vmap(by_bayes, (None, 1))(odds, so_far)[0]
    filtered, smoothed = mixed(running, stacked.filtered), mixed(probabilities, stacked.smoothed)
    return Weighed(probabilities, total, filtered, smoothed)


def _stacked(solutions: Sequence[Solution]) -> Solution | None:
    if len({solution.filtered.factor.shape for solution in solutions}) > 1:
        return None

    def together(states: list[Gaussian | None]) -> Gaussian | None:
        if any(own is None for own in states):
            return None
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *states)

    return eqx.tree_at(
        lambda s: (s.filtered, s.smoothed, s.info.log_likelihood),
        solutions[0],
        (
            together([s.filtered for s in solutions]),
            together([s.smoothed for s in solutions]),
            jnp.stack([s.info.log_likelihood for s in solutions]),
        ),
        is_leaf=lambda node: node is None,
    )


def by_bayes(odds: Float[Array, " k"], scores: Float[Array, " k"]) -> tuple[Array, Scalar]:
    alive = jnp.isfinite(scores) & (odds > 0)
    best = jax.lax.stop_gradient(jnp.max(jnp.where(alive, scores, -jnp.inf)))
    weights = jnp.where(alive, odds * jnp.exp(jnp.where(alive, scores - best, 0)), 0)
    total = jnp.where(alive.any(), jnp.sum(weights), 1)
    return jnp.where(alive.any(), weights / total, jnp.nan), best + jnp.log(total)
