"""The level-set filter against cd-dynamax's unscented filter: one model, five-minute steps."""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cd_dynamax import ParamsCDNLGSSM, UKFHyperParams, cdnlgssm_filter
from cd_dynamax.src.continuous_discrete_nonlinear_gaussian_ssm import cdnlgssm_utils as peer

import cfjax
from benchmarks.timing import fastest, measured, report
from cfjax.models import Forger, LinearObservation

DAYS, STEP = 10, 1 / 12
START = jnp.array([-0.61, -0.76, 0.34])
TIMES, VALUES = 24.0 * jnp.arange(DAYS + 1), jnp.full((DAYS + 1, 1), -0.5)
PARAMETERS = jnp.array([24.2, 1e-3**0.5])  # the period and the noise sd


class UsersOwn(cfjax.AbstractDynamics):
    """The same equations as someone would write them, with no hint to the solver."""

    period: jax.Array
    noise_sd: jax.Array

    def drift(self, t, state, lux):
        x, xc, n = state
        alpha = 0.16 * (lux / 9500) ** 0.6
        b = 19.875 * alpha * (1 - n) * (1 - 0.4 * x) * (1 - 0.4 * xc)
        dxc = 0.23 * (xc - 4 * xc**3 / 3) - x * ((24 / (0.99669 * self.period)) ** 2 + 0.55 * b)
        return jnp.array(
            [np.pi / 12 * (xc + b), np.pi / 12 * dxc, 60 * (alpha * (1 - n) - 0.013 * n)]
        )

    def diffusion(self, t, state, lux):
        return self.noise_sd


def forger(period, noise_sd):
    return Forger(period=period, clock_noise_sd=noise_sd, light_noise_sd=noise_sd)


class PeerDrift(NamedTuple):
    lux: jax.Array
    period: jax.Array

    def f(self, x, u, t):
        return UsersOwn(self.period, None).drift(t, x, self.lux[jnp.floor(t / STEP).astype(int)])


def ours(parameters, lux, dynamics=forger, max_steps=None):
    model = cfjax.Model(
        dynamics(*parameters), LinearObservation([[1, 0, 0]], 1), cfjax.Gaussian(START, 0.1)
    )
    data = cfjax.Data(TIMES, VALUES, cfjax.Signal(jnp.arange(len(lux)) * STEP, lux))
    method = cfjax.LevelSetFilter(cfjax.Integrator(STEP, max_steps=max_steps))
    solution = cfjax.filter(method, model, data)
    return solution.log_likelihood, solution.filtered.mean


def theirs(parameters, lux):
    eye, (period, noise_sd) = jnp.eye(3), parameters
    model = ParamsCDNLGSSM(
        peer.ParamsLGSSMInitial(peer.LearnableVector(START), peer.LearnableMatrix(0.01 * eye)),
        peer.ParamsCDNLGSSMDynamics(
            PeerDrift(lux, period),
            peer.LearnableMatrix(eye),
            peer.LearnableMatrix(noise_sd**2 * eye),
            1.0,
        ),
        peer.ParamsCDNLGSSMEmissions(
            peer.LearnableLinear(eye[:1], jnp.zeros(1)), peer.LearnableMatrix(jnp.eye(1))
        ),
    )
    settings = UKFHyperParams(
        diffeqsolve_settings={"solver": diffrax.Tsit5(), "dt0": STEP, "max_steps": 300}
    )
    posterior = cdnlgssm_filter(model, VALUES, TIMES[:, None], settings, warn=False)
    return posterior.marginal_loglik, posterior.filtered_means


def job(run, people, gradient=False):
    """`run` on that many people, each with light of their own."""
    awake = (np.arange(DAYS * 288) % 288 >= 84) & (np.arange(DAYS * 288) % 288 < 276)
    lux = jnp.asarray(awake * np.random.default_rng(0).uniform(200, 800, (people, 1)))

    def total(parameters, lux):
        likelihoods, means = (
            run(parameters, lux[0]) if people == 1 else jax.vmap(run, (None, 0))(parameters, lux)
        )
        return jnp.sum(likelihoods), means

    compiled = jax.jit(jax.value_and_grad(total, has_aux=True) if gradient else total)
    return lambda: compiled(PARAMETERS, lux)


@pytest.mark.parametrize("dynamics", [forger, UsersOwn])
@pytest.mark.parametrize("people", [1, 256])
def test_filter(benchmark, people, dynamics):
    mine, rival = job(lambda *args: ours(*args, dynamics), people), job(theirs, people)
    np.testing.assert_allclose(mine()[1], rival()[1], atol=0.05)
    seconds, unit = (measured(benchmark, mine), fastest(rival, 3)), 1e6 / (people * DAYS)
    title = f"{people} people, {dynamics.__name__}, microseconds a person-day"
    report(
        benchmark,
        title,
        cfjax=seconds[0] * unit,
        peer=seconds[1] * unit,
        ratio=seconds[1] / seconds[0],
    )


@pytest.mark.parametrize("people", [1, 256])
def test_gradient(benchmark, people):
    def fixed(*args):
        return ours(*args, max_steps=288)

    mine, rival = job(fixed, people, gradient=True), job(theirs, people, gradient=True)
    np.testing.assert_allclose(mine()[1][1], rival()[1][1], rtol=0.3)
    gradient, peer_gradient = measured(benchmark, mine), fastest(rival, 2)
    free = fastest(job(ours, people, gradient=True), 3)
    report(
        benchmark,
        f"Value and gradient, {people} people",
        over_value=gradient / fastest(job(fixed, people)),
        peer_over_ours=peer_gradient / gradient,
        over_value_without_max_steps=free / fastest(job(ours, people)),
        peer_over_ours_without_max_steps=peer_gradient / free,
    )
