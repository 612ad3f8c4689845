"""The random filters against the exact answers of a linear model, and the ensemble at scale."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from tests.filters.cases import CASES, RANDOM_CASES, joint_posterior, replaced, textbook_filter
from tests.filters.test_derivatives import along_a_line
from tests.problems import lorenz_96, simulated

KEY = jax.random.key(1)
each_random = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in RANDOM_CASES]
)


def gentle(case):
    """Observations that particles can explain."""
    return replaced(case.model(), observation__noise_factor=[[1.5, 0], [0.5, 1.5]])


def enlarged(method, count=20_000):
    size = "members" if isinstance(method, cfjax.EnsembleFilter) else "particles"
    return dataclasses.replace(method, **{size: count})


@each_random
def test_filter_and_smoother_approach_the_exact_ones(name):
    case = RANDOM_CASES[name]
    model, data = gentle(case), case.data()
    found = cfjax.smooth(enlarged(case.method), model, data)
    means, covariances, total = textbook_filter(model, data)
    assert found.log_likelihood == pytest.approx(total, abs=0.15)
    pairs = (found.filtered, (means, covariances)), (found.smoothed, joint_posterior(model, data))
    for estimate, (means, covariances) in pairs:
        sds = np.sqrt(np.diagonal(covariances, 0, 1, 2))
        assert_allclose((estimate.mean - means) / sds, 0, atol=0.15)
        assert_allclose(estimate.sd, sds, rtol=0.1)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=pytest.mark.xdist_group(n))
        for n in ("ensemble-discrete", "particle-discrete")
    ],
)
@pytest.mark.slow
def test_the_mean_gradient_is_exact_and_a_failing_series_stays_apart(name):
    case = RANDOM_CASES[name]
    model, good, method = gentle(case), case.data(), enlarged(case.method, 6000)
    values = jnp.stack([*[good.values] * 12, jnp.full_like(good.values, np.inf)])

    def total(model):
        def one(key, values):
            keyed = eqx.tree_at(lambda method: method.key, method, key)
            return cfjax.filter(keyed, model, replaced(good, values=values))

        found = jax.vmap(one)(jax.random.split(KEY, 13), values)
        return jnp.mean(found.log_likelihood[:-1]), found.successful

    slope, sound = jax.jit(jax.grad(along_a_line(total, model), has_aux=True))(0.0)
    exact = along_a_line(lambda model: textbook_filter(model, good)[2], model)
    assert sound.tolist() == [True] * 12 + [False]
    assert slope == pytest.approx((exact(1e-6) - exact(-1e-6)) / 2e-6, rel=0.05, abs=0.2)


@pytest.mark.xdist_group("paths")
@pytest.mark.parametrize(
    "name", ["kalman-discrete", "level-set-unrolled", "ensemble-discrete", "particle-discrete"]
)
def test_sampled_paths_have_the_joint_posterior(name):
    case = (CASES | RANDOM_CASES)[name]
    model, data = gentle(case), case.data()
    count = 3000 if name.startswith("ensemble") else 20_000
    method = enlarged(case.method, count) if name in RANDOM_CASES else case.method
    paths = np.asarray(cfjax.sample_paths(method, model, data, 4000, key=KEY))
    means, covariance = joint_posterior(model, data, whole=True)
    sds = np.sqrt(np.diag(covariance))
    assert paths.shape == (4000, *means.shape)
    assert_allclose((paths.mean(0) - means).ravel() / sds, 0, atol=0.2)
    assert_allclose(
        (np.cov(paths.reshape(4000, -1).T) - covariance) / np.outer(sds, sds), 0, atol=0.2
    )


@pytest.mark.xdist_group("paths")
def test_forty_members_follow_lorenz_96():
    problem = lorenz_96(steps=600)
    states, data = simulated(problem, np.random.default_rng(0))
    method = cfjax.EnsembleFilter(40, cfjax.Integrator(0.05), key=KEY, inflation=1.06)
    errors = (cfjax.filter(method, problem.model, data).filtered.mean - states)[100:]
    assert np.sqrt(np.mean(errors**2, axis=1)).mean() < 0.25


@pytest.mark.xdist_group("paths")
def test_a_thousand_states_need_no_square_matrix():
    problem = lorenz_96(size=1000, steps=3)
    _, data = simulated(problem, np.random.default_rng(0))
    method = cfjax.EnsembleFilter(20, cfjax.Integrator(0.05), key=KEY)
    program = jax.jit(lambda data: cfjax.filter(method, problem.model, data))
    # The prior's own factor is read, and no such matrix is made.
    assert "-> tensor<1000x1000" not in program.lower(data).as_text()
    assert program(data).successful
