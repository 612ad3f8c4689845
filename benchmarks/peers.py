"""Our models as the peers take them. Each function gives means, covariances and a likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import cuthbert
import jax
import jax.numpy as jnp
from cd_dynamax import ParamsCDNLGSSM, cdnlgssm_filter
from cd_dynamax.dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
from cd_dynamax.dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter
from cd_dynamax.src.continuous_discrete_nonlinear_gaussian_ssm import cdnlgssm_utils as cd
from cuthbert.ensemble_kalman import ensemble_kalman_filter
from cuthbert.smc import particle_filter
from cuthbertlib.resampling import adaptive, systematic


def _variances(sds, size):
    return jnp.broadcast_to(sds, (size,)) ** 2


def dynamax_kalman(model, data):
    """Given diagonal noise as a vector, it uses the Woodbury identity, which wins for many rows."""
    (size, states), sds = model.observation.matrix.shape, model.observation.noise_factor
    noise = _variances(sds, size)
    params = make_lgssm_params(
        model.prior.mean,
        model.prior.covariance,
        model.dynamics.matrix,
        jnp.diag(_variances(model.dynamics.noise_factor, states)),
        model.observation.matrix,
        noise if size > 2 * states else jnp.diag(noise),
    )
    found = lgssm_filter(params, data.values)
    return found.filtered_means, found.filtered_covariances, found.marginal_loglik


def dynamax_extended(model, data):
    start, dynamics, observation = model.prior.mean, model.dynamics, model.observation
    params = ParamsNLGSSM(
        start,
        model.prior.covariance,
        lambda x: dynamics.transition(0, x, None),
        jnp.diag(_variances(dynamics.noise(0, start, None), len(start))),
        lambda x: observation.mean(0, x, None),
        jnp.diag(_variances(observation.noise(0, start, None), data.values.shape[1])),
    )
    found = extended_kalman_filter(params, data.values)
    return found.filtered_means, found.filtered_covariances, found.marginal_loglik


@jax.tree_util.register_static
class _Function(NamedTuple):
    function: Callable

    def f(self, x, u, t):
        return self.function(t, x, None)


def cd_dynamax(model, data, kind, solver, step, longest, **options):
    """Its prior holds at the first observation, so a first one with a vast noise stands at 0."""
    start, size = model.prior.mean, data.values.shape[1]
    sds = jnp.broadcast_to(model.dynamics.diffusion(0, start, None), start.shape)
    noise = jnp.diag(_variances(model.observation.noise(0, start, None), size))

    class Noise:
        def f(self, x, u, t):
            return noise * jnp.where(jnp.ravel(t)[0] == 0, 1e12, 1)

    params = ParamsCDNLGSSM(
        cd.ParamsLGSSMInitial(
            cd.LearnableVector(start), cd.LearnableMatrix(model.prior.covariance)
        ),
        cd.ParamsCDNLGSSMDynamics(
            _Function(lambda *at: model.dynamics.drift(*at)),
            cd.LearnableMatrix(jnp.diag(sds)),
            cd.LearnableMatrix(jnp.eye(len(start))),
            1.0,
        ),
        cd.ParamsCDNLGSSMEmissions(
            _Function(lambda *at: model.observation.mean(*at)),
            jax.tree_util.register_static(Noise)(),
        ),
    )
    solving = {"solver": solver(), "dt0": step, "max_steps": round(longest / step) + 9}
    times = jnp.append(0, data.times)[:, None]
    values = jnp.vstack([model.observation.mean(0, start, None), data.values])
    settings = kind(diffeqsolve_settings=solving, **options)
    found = cdnlgssm_filter(params, values, times, settings, warn=False)
    return found.filtered_means[1:], found.filtered_covariances[1:], found.marginal_loglik


def _run_cuthbert(method, data, key):
    first, rest = jax.random.split(key)
    return cuthbert.filter(method, data.values, method.init_prepare(key=first), key=rest)


def cuthbert_ensemble(model, data, move, members, inflation, key):
    """`move(x, key)` draws the next state."""
    sds = jnp.broadcast_to(
        model.observation.noise(0, model.prior.mean, None), data.values.shape[1:]
    )
    subspace = members < len(sds)
    method = ensemble_kalman_filter.build_filter(
        model.prior.sample,
        lambda y: move,
        lambda y: (
            lambda x: model.observation.mean(0, x, None),
            sds if subspace else jnp.diag(sds),
            y,
        ),
        members,
        inflation=inflation - 1,
        ensemble_subspace=subspace,
    )
    found = _run_cuthbert(method, data, key)
    clouds = found.ensemble[1:]
    return (
        clouds.mean(1),
        jax.vmap(lambda x: jnp.cov(x.T))(clouds),
        found.log_normalizing_constant[-1],
    )


def cuthbert_particles(model, data, count, key):
    def density(before, x, y):
        return jnp.where(jnp.isnan(y[0]), 0, model.observation.log_density(0, x, None, y))

    method = particle_filter.build_filter(
        model.prior.sample,
        lambda key, x, y: model.dynamics.sample(0, x, None, key),
        density,
        count,
        adaptive.ess_decorator(systematic.resampling, 0.5),
    )
    found = _run_cuthbert(method, data, key)
    weights, states = jax.nn.softmax(found.log_weights[1:]), found.particles[1:]
    means = jnp.einsum("nk,nkd->nd", weights, states)
    apart = states - means[:, None]
    covariances = jnp.einsum("nk,nkd,nke->nde", weights, apart, apart)
    return means, covariances, found.log_normalizing_constant[-1]
