"""The contract, to within Monte Carlo error, and what only a particle filter can do."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import cfjax
from cfjax.filters.shared.resampling import ancestors
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition
from tests.filters.cases import Case, replaced, textbook_filter

pytestmark = pytest.mark.xdist_group("particle")


def linear(dynamics):
    case = Case(None, dynamics)
    return replaced(case.model(), observation__noise_factor=[[1.5, 0], [0.6, 1.2]]), case.data()


def test_converges_to_the_kalman_filter():
    model, data = linear(LinearTransition)
    means, covariances, total = textbook_filter(model, data)
    errors = {}
    for count in (200, 20_000):
        methods = [cfjax.ParticleFilter(count, key=jax.random.key(seed)) for seed in range(8)]
        runs = [cfjax.filter(method, model, data) for method in methods]
        errors[count] = np.std([run.filtered.mean - means for run in runs])
    assert 5 < errors[200] / errors[20_000] < 20  # ten, for a hundred times the particles
    assert_allclose(runs[0].filtered.covariance, covariances, atol=0.1)
    assert_allclose(np.mean([run.log_likelihood for run in runs]), total, atol=0.03)
    assert np.isnan(runs[0].info.whitened).tolist() == np.isnan(data.values).tolist()
    assert runs[0].info.effective_size.min() < 10_000 < runs[0].info.effective_size.max()
    faults = {"values": np.inf}, {"times": data.times[::-1]}
    for fault, code in zip(faults, ("nonfinite_observation", "invalid_times"), strict=True):
        failed = cfjax.filter(methods[0], model, replaced(data, **fault))
        assert failed.result == getattr(cfjax.RESULTS, code)
        assert np.isnan(failed.filtered.mean[-1]).all()


def test_the_gradient_of_a_batch_is_the_exact_one_though_a_series_fails():
    model, good = linear(LinearDynamics)
    method = cfjax.ParticleFilter(
        10_000, cfjax.Integrator(0.3), key=jax.random.key(0), resampling="stratified", threshold=1
    )
    batch = jax.tree.map(lambda *both: jnp.stack(both), good, replaced(good, inputs__values=np.nan))

    def total(model):
        solution = jax.vmap(lambda data: cfjax.filter(method, model, data))(batch)
        return jnp.sum(jnp.where(solution.successful, solution.log_likelihood, 0)), solution.result

    traced = jax.jit(jax.grad(total, has_aux=True)).trace(model)
    gradient, results = traced.lower().compile()(model)
    assert (results == cfjax.RESULTS.nonfinite_state).tolist() == [False, True]
    flat, unflatten = ravel_pytree(model)
    steps = 1e-5 * np.eye(len(flat))
    ends = [[textbook_filter(unflatten(flat + s * h), good)[2] for s in (-1, 1)] for h in steps]
    expected = np.diff(ends)[:, 0] / 2e-5
    assert np.linalg.norm(ravel_pytree(gradient)[0] - expected) < 0.08 * np.linalg.norm(expected)
    assert "callback" not in traced.lower(lowering_platforms=("cuda", "tpu")).as_text()


@pytest.mark.parametrize("scheme", ["systematic", "stratified"])
def test_resampling_is_unbiased_and_as_even_as_its_scheme(scheme):
    weights = np.random.default_rng(0).dirichlet(np.ones(12)) * (np.arange(12) % 4 > 0)
    weights[-1], keys = 0, jax.random.split(jax.random.key(0), 4000)
    picks = jax.jit(jax.vmap(lambda key: ancestors(scheme, jnp.asarray(weights), key)))(keys)
    counts = np.array([np.bincount(row, minlength=12) for row in np.asarray(picks)])
    expected = 12 * weights / weights.sum()
    assert_allclose(counts.mean(axis=0), expected, atol=0.04)
    assert not counts[:, weights == 0].any()
    assert (np.abs(counts - expected).max() < 1) == (scheme == "systematic")


class Counts(cfjax.AbstractObservation):
    rate: jax.Array

    def mean(self, t, x, u):
        return self.rate[None]

    def noise(self, t, x, u):
        return jnp.sqrt(self.rate)

    def log_density(self, t, x, u, y):
        return y[0] * jnp.log(self.rate) - self.rate - jax.scipy.special.gammaln(y[0] + 1)


def test_a_poisson_rate_is_learned_online_in_float32():
    model = cfjax.Model(LinearTransition([[1.0]], 0), Counts(jnp.array(2.0)), cfjax.Gaussian(0, 0))
    counts = np.random.default_rng(0).poisson(5, 60).astype(float)
    learn = {"observation.rate": cfjax.Positive()}
    method = cfjax.ParticleFilter(5000, key=jax.random.key(0), learn=learn, prior_sd=1.0)
    single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), model)
    state = method.init(single)
    for time, count in enumerate(counts):
        state, _ = eqx.filter_jit(cfjax.step)(method, single, state, np.float32(time), count)

    logs = np.linspace(0, 3, 3001)
    density = scipy.stats.poisson.logpmf(counts[:, None], np.exp(logs)).sum(0)
    density = np.exp(density + scipy.stats.norm.logpdf(logs, np.log(2), 1))
    mean = np.average(logs, weights=density)
    assert state.learned.position.mean.dtype == state.log_likelihood.dtype == jnp.float32
    assert_allclose(state.learned.position.mean, mean, atol=0.02)
    assert_allclose(state.learned.position.sd**2, np.cov(logs, aweights=density), rtol=0.3)
    assert_allclose(state.log_likelihood, np.log(density.sum() * 0.001), atol=0.3)
    lost, _ = eqx.filter_jit(cfjax.step)(method, single, state, np.float32(60), np.float64(-1))
    assert lost.result == cfjax.RESULTS.particles_lost
    assert np.isnan(lost.learned.values["observation.rate"])


def test_what_cannot_run_is_refused():
    model = cfjax.Model(
        LinearDynamics([[0.0]], 1), LinearObservation([[1]], 1), cfjax.Gaussian(0, 1)
    )
    with pytest.raises(TypeError, match="needs `integrator"):
        cfjax.ParticleFilter(10, key=jax.random.key(0)).init(model)
    with pytest.raises(ValueError, match="resampling"):
        cfjax.ParticleFilter(10, key=jax.random.key(0), resampling="residual")
