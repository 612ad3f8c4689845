"""Particle marginal Metropolis-Hastings, as a BlackJAX algorithm."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.data import Data
from cfjax.core.gaussian import Numbers, perturb
from cfjax.filters.particle import ParticleFilter
from cfjax.learning.objective import Objective, evaluate
from cfjax.numerics.linalg import as_factor

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


class ParticleMCMCState(NamedTuple):
    """`logdensity` is the estimate with which the position was accepted, and is never redrawn."""

    position: Float[Array, " n"]
    logdensity: Scalar


class ParticleMCMCInfo(NamedTuple):
    acceptance_rate: Scalar
    is_accepted: Bool[Array, ""]


def particle_mcmc(objective: Objective, proposal_sd: Numbers) -> "SamplingAlgorithm":
    """Make a random-walk sampler that runs a particle filter with a fresh key at each step.

    The filter's likelihood is unbiased, so the chain's target is the exact posterior for any number
    of particles. It mixes well when the log-likelihood's sd over keys is about 1 or less. It needs
    no gradient, so the model's draws may be discrete.

    Args:
        objective: An `Objective` whose loss is a `ParticleFilter`.
        proposal_sd: The size of a step in the unconstrained position: one sd, one for each of its
            `n` numbers, or a factor of the covariance.

    Returns:
        A BlackJAX algorithm. `init(position, rng_key)` takes a position of shape `(n,)`, and
        without a key uses the filter's. `step(key, state)` returns the next state, with `position`
        and `logdensity`, and a record with `is_accepted` and `acceptance_rate`. A position at which
        the filter fails is rejected, and a chain that starts at one has a `logdensity` of `-inf`
        until it leaves.

    Raises:
        TypeError: If the loss is not a particle filter, or is one that learns parameters itself.
        ValueError: If `proposal_sd` does not fit the position.

    References:
        Andrieu, C., Doucet, A. and Holenstein, R. (2010). Particle Markov chain Monte Carlo
        methods. Journal of the Royal Statistical Society B 72(3).
    """
    from blackjax.base import SamplingAlgorithm  # slow to import

    method = objective.loss if isinstance(objective, Objective) else None
    if not isinstance(method, ParticleFilter) or method.learn:
        raise TypeError(
            "`particle_mcmc` takes an `Objective` whose loss is a ParticleFilter without `learn`. "
            "For any other loss, give `objective.logdensity` to a sampler of BlackJAX."
        )
    size = len(objective.selection.unchecked(objective.model))
    factor = as_factor(jnp.asarray(proposal_sd), size, "`proposal_sd`")

    def init(position: PyTree, rng_key: PRNGKeyArray | None = None) -> ParticleMCMCState:
        return _estimated(objective, method, position, method.key if rng_key is None else rng_key)

    def step(rng_key: PRNGKeyArray, state: PyTree) -> tuple[ParticleMCMCState, ParticleMCMCInfo]:
        for_move, for_filter, for_odds = jax.random.split(rng_key, 3)
        offer = _estimated(objective, method, perturb(state.position, factor, for_move), for_filter)
        odds = jnp.exp(jnp.minimum(offer.logdensity - state.logdensity, 0))
        odds = jnp.where(jnp.isnan(odds), 0, odds)
        accepted = jax.random.uniform(for_odds, (), odds.dtype) < odds
        state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), offer, state)
        return state, ParticleMCMCInfo(odds, accepted)

    return SamplingAlgorithm(init, step)


@eqx.filter_jit
def _estimated(
    objective: Objective, method: ParticleFilter, position: Array, key: PRNGKeyArray
) -> ParticleMCMCState:
    model = objective.model_at(position)

    def loss(data: Data, key: PRNGKeyArray) -> Scalar:
        # A product of estimates is unbiased only if each series has a key of its own.
        if isinstance(data, Data) and data.times.ndim > 1:
            return jnp.sum(jax.vmap(loss)(data, jax.random.split(key, len(data.times))))
        return evaluate(dataclasses.replace(method, key=key), model, data)

    total = objective.selection.log_jacobian(position) - loss(objective.data, key)
    if objective.log_prior is not None:
        total += objective.log_prior(model)
    return ParticleMCMCState(position, jnp.where(jnp.isnan(total), -jnp.inf, total))
