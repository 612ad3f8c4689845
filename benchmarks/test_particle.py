"""The particle filter beside cuthbert's and smcx's, and the sleep model's solver beside RK4."""

import dataclasses

import cuthbert
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import smcx
from cuthbert.smc import particle_filter
from cuthbertlib.resampling import adaptive, systematic

import cfjax
from benchmarks.tables import tabulate
from benchmarks.timing import fastest, measured
from cfjax.models import LinearObservation, LinearTransition
from cfjax.numerics.unrolled import compute_once
from tests.models.sleep_protocol import event_data, event_model, paper_filter, true_events

MATRIX = jnp.array([[0.9, 0.2], [-0.2, 0.9]])
PROCESS_SD, SENSOR_SD, STEPS = 0.5, 1.0, 100
MODEL = cfjax.Model(
    LinearTransition(MATRIX, PROCESS_SD),
    LinearObservation([[1.0, 0.0]], SENSOR_SD),
    cfjax.Gaussian([0.0, 0.0], 1.0),
)


def move(key, x):
    return MATRIX @ x + PROCESS_SD * jax.random.normal(key, (2,))


def density(y, x):
    return jax.scipy.stats.norm.logpdf(y[0], x[0], SENSOR_SD)


def ours(count, key, data):
    return cfjax.filter(cfjax.ParticleFilter(count, key=key), MODEL, data).log_likelihood


def with_smcx(count, key, data):
    def first(key, count):
        return jax.random.normal(key, (count, 2))

    found = smcx.bootstrap_filter(
        key, first, move, density, data.values, count, store_history=False
    )
    return found.marginal_loglik


def with_cuthbert(count, key, data):
    method = particle_filter.build_filter(
        lambda key: jax.random.normal(key, (2,)),
        lambda key, x, y: move(key, x),
        lambda before, x, y: density(y, x),
        count,
        adaptive.ess_decorator(systematic.resampling, 0.5),
    )
    first, rest = jax.random.split(key)
    states = cuthbert.filter(method, data.values, method.init_prepare(key=first), key=rest)
    return states.log_normalizing_constant[-1]


@pytest.mark.parametrize("count", [1_000, 100_000])
def test_the_likelihood_of_a_linear_model(benchmark, count):
    data = cfjax.simulate(MODEL, jnp.arange(STEPS * 1.0), key=jax.random.key(0)).data
    exact, key = cfjax.filter(cfjax.KalmanFilter(), MODEL, data).log_likelihood, jax.random.key(1)
    jobs = {}
    for method in (ours, with_smcx, with_cuthbert):
        compiled = jax.jit(method, static_argnums=0)
        jobs[method] = lambda compiled=compiled: compiled(count, key, data)
        assert jobs[method]() == pytest.approx(exact, abs=2)
    rounds = 30 if count < 10_000 else 3
    seconds = measured(benchmark, jobs[ours], rounds)
    tabulate(
        "Particles",
        f"{count:,}",
        Milliseconds=seconds * 1e3,
        smcx_over_ours=fastest(jobs[with_smcx], rounds) / seconds,
        cuthbert_over_ours=fastest(jobs[with_cuthbert], rounds) / seconds,
    )


class RK4(cfjax.ExponentialRK):
    """The classic method, with the same care for XLA as the solver that it is timed against."""

    def step(self, terms, t0, t1, y0, args, solver_state, made_jump):
        h, slopes = t1 - t0, [terms.vf(t0, y0, args)]
        for share in (0.5, 0.5, 1.0):
            stage = compute_once(y0 + slopes[-1] * (share * h))
            slopes.append(compute_once(terms.vf(t0 + share * h, stage, args)))
        y = compute_once(y0 + (slopes[0] + (slopes[1] + slopes[2]) * 2 + slopes[3]) * (h / 6))
        return y, *super().step(terms, t0, t1, y0, args, solver_state, made_jump)[1:]


def test_a_month_of_sleep(benchmark):
    data, method, fast = event_data(true_events(24.0)), paper_filter(0), event_model()
    plain = dataclasses.replace(fast.dynamics, integrator=cfjax.Integrator(1 / 360, RK4()))
    slow = dataclasses.replace(fast, dynamics=plain)

    def period(model):
        return cfjax.filter(method, model, data).learned.position.mean[-1, 0]

    assert np.allclose([period(fast), period(slow)], 24.0, atol=0.03, rtol=0)
    seconds = measured(benchmark, lambda: period(fast), 3)
    rival = fastest(lambda: period(slow), 2)
    tabulate("Seconds", "800 particles, 31 days", cfjax=seconds, RK4=rival, Ratio=rival / seconds)
