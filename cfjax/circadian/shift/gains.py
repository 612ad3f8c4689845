"""Five ways to choose the gain with which a signal's daily rhythm is followed, minute by minute."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from cfjax.circadian.settings import Tuning
from cfjax.core.constraints import CovarianceFactor
from cfjax.core.model import Model
from cfjax.learning.evolution import evolve, signed_log_uniform
from cfjax.models.harmonic import harmonic_matrices, harmonic_model
from cfjax.models.spectral import Predictor

STEP = 1 / 60
_STARTS, _TRIAL_STEPS, _POPULATION = 8, 10, 100
_Samples = tuple[Float[Array, " n"], Bool[Array, " n"]]  # finite values, and which are usable


def choose_gain(
    tuning: Tuning, samples: _Samples, order: int, memory_hours: float, key: PRNGKeyArray
) -> Predictor:
    """A predictor that starts flat, at the signal's mean. Its gain is NaN if tuning failed."""
    # Each harmonic, and the level, then forgets with this time constant.
    sds = _natural_scales(order) * np.append(np.full(2 * order, 2**0.5), 1) * STEP / memory_hours
    model = harmonic_model(order, STEP, noise_factor=np.diag(sds), level=np.mean(samples[0]))
    if tuning == "fixed":
        return Predictor.of(model)
    if tuning in ("evolution", "observer"):
        return (_evolved if tuning == "evolution" else _observer)(model, samples, key)
    from cfjax.learning.fitting import fit  # slow to import

    loss = _log_cost if tuning == "spectral" else _log_mean_square
    learn = {"dynamics.noise_factor": CovarianceFactor()}
    starts = [_with_noise(model, factor) for factor in _starting_factors(order, key)]
    search = functools.partial(fit, loss, data=samples, learn=learn, standard_errors=False)
    # A few steps tell the starts apart, and only the best is worth finishing.
    leader = search(model, starts=starts, max_steps=_TRIAL_STEPS).model
    found = search(leader, max_steps=60, tolerance=1e-3)
    return Predictor.of(found.model)


def _natural_scales(order: int) -> np.ndarray:
    """The size of each state that adds one unit to the signal."""
    rates = np.pi / 12 * np.arange(1, order + 1)
    return np.append(np.column_stack([np.ones(order), rates]) / 2, 1)


def _with_noise(model: Model, factor: Array | np.ndarray) -> Model:
    return eqx.tree_at(lambda model: model.dynamics.noise_factor, model, jnp.asarray(factor))


def _starting_factors(order: int, key: PRNGKeyArray) -> np.ndarray:
    size = 2 * order + 1
    draws = np.asarray(jax.random.normal(key, (_STARTS, size, size)))
    # The slow starts find the best gain when that holds the level still.
    speeds = np.geomspace(3e-5, 3e-3, _STARTS)[:, None]
    sds = speeds * _natural_scales(order) * np.exp(np.diagonal(draws, axis1=1, axis2=2))
    return sds[:, :, None] * (np.eye(size) + 0.3 * np.tril(draws, -1))


def _log_cost(model: Model, samples: _Samples) -> Scalar:
    return jnp.log(Predictor.of(model).cost(*samples, STEP))


def _log_mean_square(model: Model, samples: _Samples) -> Scalar:
    """The steady filter's negative log-likelihood at the best noise scale, up to constants."""
    values, usable = samples
    errors = values - Predictor.of(model).run(values, usable)[1]
    return jnp.log(jnp.mean(errors**2, where=usable))


@eqx.filter_jit
def _evolved(model: Model, samples: _Samples, key: PRNGKeyArray) -> Predictor:
    size, keys = len(model.prior.mean), jax.random.split(key, 3)
    factors = signed_log_uniform(keys[0], (_POPULATION, size * size), 7, -4)
    variances = jax.random.uniform(keys[1], (_POPULATION, 1), minval=1e2, maxval=1e8)

    def predictor(member: Array) -> Predictor:
        return Predictor.of(_with_noise(model, member[1:].reshape(size, size) / member[0] ** 0.5))

    def cost(member: Array) -> Scalar:
        return predictor(member).cost(*samples, STEP)

    return predictor(evolve(cost, jnp.hstack([variances, factors]), keys[2])[0])


@eqx.filter_jit
def _observer(model: Model, samples: _Samples, key: PRNGKeyArray) -> Predictor:
    """The continuous-time observer of Ike et al. (2022), whose gain is searched directly."""
    size, keys = len(model.prior.mean), jax.random.split(key)
    generator, row = harmonic_matrices(size // 2)
    row = jnp.asarray(row)

    def predictor(gain: Array) -> Predictor:
        driven = jnp.column_stack([generator - jnp.outer(gain, row), gain])
        held = jax.scipy.linalg.expm(jnp.pad(driven, ((0, 1), (0, 0))) * STEP)
        loop, gain = held[:size, :size], held[:size, size]
        stable = jnp.sum(jnp.abs(jnp.linalg.matrix_power(loop, 2**30))) < 1
        moved = loop + jnp.outer(gain, row)
        return Predictor(moved, row, jnp.where(stable, gain, jnp.nan), model.prior.mean)

    def cost(gain: Array) -> Scalar:
        return predictor(gain).cost(*samples, STEP)

    return predictor(
        evolve(cost, signed_log_uniform(keys[0], (_POPULATION, size), 4, -5), keys[1])[0]
    )
