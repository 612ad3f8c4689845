"""The unscented filter against dynamax and filterpy, with the same points and the same answers.

Two discrete-time models: a pendulum, where the filter's own algebra is all the work, and the
ultradian glucose model, whose step is one of RK4 over five minutes.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import filterpy.kalman
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from benchmarks.tables import tabulate
from benchmarks.timing import fastest, measured
from cfjax.models import LinearObservation
from tests.glucose.references import ultradian_drift

LENGTH, BATCH, ALPHA, BETA, KAPPA = 1000, 256, 1.0, 2.0, 1.0
METHOD = cfjax.UnscentedFilter(alpha=ALPHA, beta=BETA, kappa=KAPPA)


def pendulum(x, xp):
    speed = x[1] - 0.1 * xp.sin(x[0]) - 0.01 * x[1]
    return xp.array([x[0] + 0.1 * speed, speed])


def ultradian(x, xp):
    k1 = ultradian_drift(x, 150, xp)
    k2 = ultradian_drift(x + 2.5 * k1, 150, xp)
    k3 = ultradian_drift(x + 2.5 * k2, 150, xp)
    return x + 5 / 6 * (k1 + 2 * k2 + 2 * k3 + ultradian_drift(x + 5 * k3, 150, xp))


class Step(cfjax.AbstractTransition):
    function: Callable = eqx.field(static=True)
    sds: jax.Array

    def transition(self, t, x, u):
        return self.function(x, jnp)

    def noise(self, t, x, u):
        return self.sds


class Problem(NamedTuple):
    function: Callable
    start: np.ndarray
    sds: np.ndarray
    sensor: np.ndarray
    sensor_sd: float

    @property
    def model(self):
        return cfjax.Model(
            Step(self.function, jnp.asarray(self.sds)),
            LinearObservation(self.sensor, self.sensor_sd),
            cfjax.Gaussian(self.start, 5 * self.sds),
        )

    def batch(self):
        keys, times = jax.random.split(jax.random.key(0), BATCH), np.arange(float(LENGTH))
        return jax.vmap(lambda key: cfjax.simulate(self.model, times, key=key).data)(keys)


TYPICAL = np.array([80, 190, 11000, 80, 80, 80.0])
PROBLEMS = {
    "pendulum": Problem(pendulum, np.array([1.0, 0]), np.array([0.01, 0.03]), np.eye(1, 2), 0.1),
    "ultradian": Problem(ultradian, TYPICAL, 0.01 * TYPICAL, np.eye(1, 6, 2) / 100, 5.0),
}


def ours(model, data):
    solution = cfjax.filter(METHOD, model, data)
    return solution.filtered.mean, solution.filtered.factor, solution.log_likelihood


def ours_with_covariances(model, data):
    means, factors, total = ours(model, data)
    return means, cfjax.Gaussian(means, factors).covariance, total


def with_filterpy(problem, values):
    size = len(problem.start)
    rule = filterpy.kalman.MerweScaledSigmaPoints(size, ALPHA, BETA, KAPPA)
    peer = filterpy.kalman.UnscentedKalmanFilter(
        size, 1, 1, lambda x: problem.sensor @ x, lambda x, dt: problem.function(x, np), rule
    )
    peer.x, peer.P = problem.start.copy(), np.diag(5 * problem.sds) ** 2
    peer.Q, peer.R = np.diag(problem.sds) ** 2, np.eye(1) * problem.sensor_sd**2
    return peer.batch_filter(values)


@pytest.mark.parametrize("name", PROBLEMS)
def test_batch_against_dynamax(benchmark, name):
    from cd_dynamax.dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams
    from cd_dynamax.dynamax.nonlinear_gaussian_ssm import unscented_kalman_filter as peer

    problem = PROBLEMS[name]
    model, batch = problem.model, problem.batch()
    parameters = ParamsNLGSSM(
        model.prior.mean,
        model.prior.covariance,
        lambda x: problem.function(x, jnp),
        jnp.diag(problem.sds) ** 2,
        lambda x: problem.sensor @ x,
        jnp.eye(1) * problem.sensor_sd**2,
    )

    def dynamax(values):
        found = peer(parameters, values, UKFHyperParams(ALPHA, BETA, KAPPA))
        return found.filtered_means, found.filtered_covariances, found.marginal_loglik

    mine, theirs = jax.jit(jax.vmap(ours, (None, 0))), jax.jit(jax.vmap(dynamax))
    formed = jax.jit(jax.vmap(ours_with_covariances, (None, 0)))
    for found, expected in zip(formed(model, batch), theirs(batch.values), strict=True):
        assert_allclose(found, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).mean())
    seconds = measured(benchmark, lambda: mine(model, batch), rounds=3)
    rival = fastest(lambda: theirs(batch.values), rounds=3)
    tabulate(
        "Seconds for 256 series",
        name.capitalize(),
        cfjax=seconds,
        dynamax=rival,
        Ratio=rival / seconds,
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_one_series_against_filterpy(benchmark, name):
    problem = PROBLEMS[name]
    model, mine = problem.model, jax.jit(ours)
    data = cfjax.simulate(model, np.arange(1.0, LENGTH + 1), key=jax.random.key(0), start=0.0).data
    values = np.asarray(data.values)
    # Close and not equal, since filterpy's update leaves out the last step's process noise.
    gap = (mine(model, data)[0] - with_filterpy(problem, values)[0]) @ problem.sensor.T
    assert np.std(gap) < 0.2 * problem.sensor_sd
    seconds = measured(benchmark, lambda: mine(model, data))
    rival = fastest(lambda: with_filterpy(problem, values), rounds=3)
    figures = {"cfjax": 1e3 * seconds, "filterpy": 1e3 * rival, "Ratio": rival / seconds}
    tabulate("Milliseconds for one series", name.capitalize(), **figures)
