"""Diffuse and stationary starts, wide priors, and jumps, against statsmodels and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import statsmodels.api as sm
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition

pytestmark = pytest.mark.xdist_group("starts")
KALMAN, KEY, STEPS = cfjax.KalmanFilter(), jax.random.key(0), cfjax.Integrator(0.02)
RANDOM = np.random.default_rng(0)
Y = 300 + np.cumsum(RANDOM.normal(0.3, 0.5, 40)) + np.resize([1, 0, -2, 1], 40)
Y[[2, 17]] = np.nan
PEER = sm.tsa.UnobservedComponents(Y, "lltrend", seasonal=4, use_exact_diffuse=True)
SDS = np.array([0.3, 0.4, 0.05, 0.1])


def seasonal(sds, prior):
    dynamics = LinearTransition(PEER.ssm["transition"], jnp.pad(sds[1:], (0, 2)))
    return cfjax.Model(dynamics, LinearObservation(PEER.ssm["design"], sds[0]), prior)


def single(tree):
    return jax.tree.map(lambda leaf: leaf.astype(jnp.float32), tree)


@pytest.mark.parametrize(("cast", "tolerance"), [(lambda tree: tree, 1e-7), (single, 0.03)])
def test_a_diffuse_start_equals_statsmodels(cast, tolerance):
    problem = cast((seasonal(SDS, cfjax.Diffuse(np.zeros(5))), cfjax.Data(np.arange(40.0), Y)))
    ours, theirs = cfjax.smooth(KALMAN, *problem), PEER.smooth(SDS**2)
    close = {"atol": tolerance, "rtol": 0}
    assert_allclose(ours.log_likelihood, theirs.llf, **close)
    assert_allclose(ours.smoothed.mean, theirs.smoothed_state.T, **close)
    assert_allclose(ours.smoothed.covariance, theirs.smoothed_state_cov.T, **close)
    assert_allclose(ours.filtered.mean[9:], theirs.filtered_state.T[9:], **close)
    scores = np.where(np.isnan(Y), np.nan, theirs.standardized_forecasts_error[0])
    assert_allclose(ours.info.whitened[9:, 0], scores[9:], **close)
    assert ours.filtered.sd[0, 1] > 1e3


def test_a_diffuse_start_has_gradients_and_says_when_it_is_not_fixed():
    def total(sds, values):
        model = seasonal(sds, cfjax.Diffuse(np.zeros(5)))
        found = cfjax.filter(KALMAN, model, cfjax.Data(np.arange(40.0), values))
        return found.log_likelihood, found.result

    both = np.stack([Y, np.where(np.arange(40) < 4, Y, np.nan)])
    slopes, codes = jax.vmap(jax.grad(total, has_aux=True), (None, 0))(SDS, both)
    moves = 1e-5 * np.eye(4)
    differences = [PEER.loglike((SDS + h) ** 2) - PEER.loglike((SDS - h) ** 2) for h in moves]
    assert_allclose(slopes[0], np.divide(differences, 2e-5), rtol=1e-5)
    assert (codes == cfjax.RESULTS.start_unknown).tolist() == [False, True]
    with pytest.raises(TypeError, match="diffuse start needs"):
        cfjax.CubatureFilter().init(seasonal(SDS, cfjax.Diffuse(np.zeros(5))))


def test_a_wide_prior_is_right_or_says_that_it_is_not():
    data = cfjax.Data(np.arange(40.0), Y)
    wide = seasonal(SDS, cfjax.Gaussian(np.zeros(5), 1e7))
    assert cfjax.filter(KALMAN, *single((wide, data))).result == cfjax.RESULTS.prior_too_wide
    found, exact = cfjax.smooth(cfjax.KalmanFilter(parallel=True), wide, data), PEER.smooth(SDS**2)
    assert_allclose(found.smoothed.mean, exact.smoothed_state.T, atol=1e-4)
    assert_allclose(found.smoothed.covariance, exact.smoothed_state_cov.T, atol=1e-4)


def test_an_arima_starts_diffuse_in_its_level_and_stationary_in_the_rest():
    peer, values = sm.tsa.SARIMAX(Y, order=(2, 1, 0), use_exact_diffuse=True), [0.5, -0.3, 1.44]
    expected = peer.loglike(values)
    dynamics = LinearTransition(peer.ssm["transition"], 1.2 * peer.ssm["selection"])
    seen, prior = LinearObservation(peer.ssm["design"], 0.0), cfjax.Stationary(3, diffuse=[0])
    found = cfjax.filter(KALMAN, cfjax.Model(dynamics, seen, prior), cfjax.Data(np.arange(40), Y))
    assert_allclose(found.log_likelihood, expected)


def test_a_stationary_start_in_continuous_time_solves_lyapunovs_equation():
    def start(matrix):
        dynamics = LinearDynamics(matrix, [0.5, 0.2], [[1.0], [0.0]])
        model = cfjax.Model(dynamics, LinearObservation([[1, 0]], 1), cfjax.Stationary(2))
        return KALMAN.init(model, inputs=cfjax.Signal([0.0], [2.0]))

    matrix = np.array([[-0.3, 2.0], [-1.0, -0.1]])
    found = jax.jit(jax.vmap(start))(np.stack([matrix, -matrix]))
    expected = scipy.linalg.solve_continuous_lyapunov(matrix, -np.diag([0.25, 0.04]))
    assert_allclose(found.estimate.covariance[0], expected)
    assert_allclose(found.estimate.mean[0], np.linalg.solve(matrix, [-2, 0]))
    assert (found.result == cfjax.RESULTS.successful).tolist() == [True, False]


@pytest.mark.parametrize("rule", [cfjax.Autoregressive(), cfjax.Probabilities()], ids=str)
def test_the_constraints_hold_and_know_their_jacobians(rule):
    free = jnp.asarray(np.random.default_rng(1).normal(size=4))
    value, slopes = jax.jit(rule.constrain)(free), jax.jit(jax.jacfwd(rule.constrain))(free)
    assert_allclose(jax.jit(rule.free)(value), free)
    assert_allclose(jax.jit(rule.log_jacobian)(free), np.linalg.slogdet(slopes[-4:])[1])
    if len(value) == 4:
        assert np.abs(np.roots([1, *-np.asarray(value)])).max() < 1
    else:
        assert_allclose(value.sum(), 1)


def dosed(method, times, sizes):
    model = cfjax.Model(
        LinearDynamics([[-0.2]], 0.0), LinearObservation([[1.0]], 1.0), cfjax.Gaussian([0.0], 0.0)
    )
    data = cfjax.Data([1.0, 2.0, 5.0], np.zeros(3), cfjax.Jumps(times, sizes), start=0.0)
    return cfjax.filter(method, model, data).filtered.mean[:, 0]


def by_hand(times, sizes):
    ages = jnp.array([[1.0], [2.0], [5.0]]) - times[None]
    return jnp.sum(jnp.where(ages >= 0, sizes[None] * jnp.exp(-0.2 * ages), 0), axis=1)


DOSES = jnp.array([0.0, 2.0, 2.0, 3.3]), jnp.array([10.0, 5.0, 1.0, 7.0])


@pytest.mark.parametrize(
    "method",
    [
        KALMAN,
        cfjax.LevelSetFilter(STEPS),
        cfjax.UnscentedFilter(STEPS),
        cfjax.ParticleFilter(4, STEPS, key=KEY),
        cfjax.EnsembleFilter(4, STEPS, key=KEY),
    ],
    ids=lambda method: type(method).__name__,
)
def test_doses_at_the_start_at_a_reading_and_between(method):
    assert_allclose(dosed(method, *DOSES), by_hand(*DOSES), rtol=1e-5)


def test_a_dose_has_derivatives_in_its_time_and_size_and_an_early_one_warns():
    ours = jax.grad(lambda *doses: dosed(KALMAN, *doses)[-1], (0, 1))(*DOSES)
    theirs = jax.grad(lambda *doses: by_hand(*doses)[-1], (0, 1))(*DOSES)
    assert_allclose([ours[0][-1], *ours[1]], [theirs[0][-1], *theirs[1]])
    with pytest.warns(UserWarning, match="before the start"):
        cfjax.Data([1.0], [0.0], cfjax.Jumps([0.0], [1.0]))


def test_padding_a_series_adds_no_dose():
    few, many = (cfjax.Jumps(np.arange(n) + 1.0, np.ones(n)) for n in (1, 3))
    both = cfjax.stack_series([cfjax.Data([0.0], [0.0], jumps) for jumps in (few, many)])
    assert both.inputs.sizes.sum(axis=(1, 2)).tolist() == [1, 3]
