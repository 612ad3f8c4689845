"""The ensemble sampler against emcee, and the exact posterior against the sampler."""

import time

import emcee
import jax
import numpy as np

from benchmarks.tables import tabulate
from benchmarks.timing import fastest, measured
from cfjax.models.heart_rate import HeartRateWindow, exact_posterior, sample_posterior
from cfjax.models.heart_rate.sampled import diagnose
from tests.references import heart_rate_day

DAYS, WALKERS, WARMUP, STEPS = 8, 32, 400, 1600
HOURS, HEART_RATE, ACTIVITY = heart_rate_day()
WINDOWS = jax.tree.map(
    lambda part: np.repeat(part[None], DAYS, axis=0),
    HeartRateWindow(HOURS, HEART_RATE, ACTIVITY[:, None]),
)
KEYS = jax.random.split(jax.random.key(0), DAYS)
COLUMNS = np.array([HOURS**0, ACTIVITY, -np.cos(np.pi * HOURS / 12), -np.sin(np.pi * HOURS / 12)])
sampled = jax.jit(jax.vmap(lambda window, key: sample_posterior(window, key=key, gap_lengths=2)))


def log_posterior(walkers):
    """The same density and coordinates, vectorised over the walkers."""
    log_sigma, rho, amplitude = walkers[:, 4], walkers[:, 5], np.hypot(*walkers[:, 2:4].T)
    allowed = (rho > 0) & (rho < 1) & (amplitude < 20)
    stationary, noise = np.where(allowed, 1 - rho**2, 1), HEART_RATE - walkers[:, :4] @ COLUMNS
    shocks = noise[:, 1:] - rho[:, None] * noise[:, :-1]
    squares = np.einsum("wn,wn->w", shocks, shocks) + stationary * noise[:, 0] ** 2
    total = (np.log(stationary) - squares * np.exp(-2 * log_sigma)) / 2 - 288 * log_sigma
    return np.where(allowed, total - np.log(amplitude), -np.inf)


def emcee_run(seed):
    rng = np.random.default_rng(seed)
    start = rng.normal(
        [70, 0.3, 3.5, -2, 1.1, 0.6], [0.5, 0.02, 0.6, 0.6, 0.04, 0.04], (WALKERS, 6)
    )
    sampler = emcee.EnsembleSampler(WALKERS, 6, log_posterior, vectorize=True)
    began = time.perf_counter()
    sampler.run_mcmc(start, WARMUP + STEPS)
    chain = sampler.get_chain(discard=WARMUP, thin=10)
    return time.perf_counter() - began, np.arctan2(chain[..., 3], chain[..., 2])


def test_sampler(benchmark):
    posterior, checks = sampled(WINDOWS, KEYS)
    ours = float(np.sum(checks.effective_samples)) / measured(
        benchmark, lambda: sampled(WINDOWS, KEYS)
    )
    seconds, angles = map(np.array, zip(*map(emcee_run, range(2 * DAYS)), strict=True))
    assert abs(angles.mean() * 12 / np.pi % 24 - posterior.mean.mean()) < 0.05
    pairs = angles.reshape(DAYS, 2, *angles.shape[1:])
    samples = sum(float(diagnose(pair, 0).effective_samples) for pair in pairs)
    theirs = samples / (seconds.min() * len(seconds))
    case = "Effective samples a second, against vectorised emcee"
    tabulate("Heart rate", case, cfjax=ours, Rival=theirs, Ratio=ours / theirs)


def test_exact(benchmark):
    exact = jax.jit(jax.vmap(exact_posterior))
    seconds, sampling = (
        measured(benchmark, lambda: exact(WINDOWS)),
        fastest(lambda: sampled(WINDOWS, KEYS)),
    )
    case, unit = "Milliseconds a day, the exact posterior against our sampler", 1e3 / DAYS
    tabulate(
        "Heart rate", case, cfjax=seconds * unit, Rival=sampling * unit, Ratio=sampling / seconds
    )
