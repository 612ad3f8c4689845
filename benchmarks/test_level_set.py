"""The level-set filter against cd-dynamax's filters: one model, and the same five-minute steps."""

from functools import partial
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cd_dynamax import EKFHyperParams, ParamsCDNLGSSM, UKFHyperParams, cdnlgssm_filter
from cd_dynamax.src.continuous_discrete_nonlinear_gaussian_ssm import cdnlgssm_utils as peer

import cfjax
from benchmarks.tables import tabulate
from benchmarks.timing import fastest, in_turns, measured
from cfjax.models import Forger, LinearObservation
from tests.references import minutes_apart

DAYS = 10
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
        piece = jnp.floor(t * (len(self.lux) / (24 * DAYS)) + 1e-6).astype(int)
        return UsersOwn(self.period, None).drift(t, x, self.lux[piece])


def ours(parameters, lux, dynamics=forger, max_steps=None, kind=cfjax.LevelSetFilter):
    step = 24 * DAYS / len(lux)
    model = cfjax.Model(
        dynamics(*parameters), LinearObservation([[1, 0, 0]], 1), cfjax.Gaussian(START, 0.1)
    )
    data = cfjax.Data(TIMES, VALUES, cfjax.Signal(jnp.arange(len(lux)) * step, lux))
    method = kind(cfjax.Integrator(step, max_steps=max_steps))
    solution = cfjax.filter(method, model, data)
    return solution.log_likelihood, solution.filtered.mean


def theirs(parameters, lux, kind=UKFHyperParams, solver=diffrax.Ralston):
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
    steps = len(lux) // DAYS
    settings = kind(
        diffeqsolve_settings={"solver": solver(), "dt0": 24 / steps, "max_steps": steps + 9}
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


def test_both_sides_solve_the_same_problem():
    (_, means), slopes = job(ours, 1, gradient=True)()
    (_, peer_means), peer_slopes = job(theirs, 1, gradient=True)()
    np.testing.assert_allclose(means, peer_means, atol=0.05)
    np.testing.assert_allclose(slopes[0], peer_slopes[0], rtol=0.2)


@pytest.mark.parametrize("people", [1, 128])
def test_filter(people):
    mine = {
        "Level set": ours,
        "Level set, a user's own equations": partial(ours, dynamics=UsersOwn),
        "Extended": partial(ours, kind=cfjax.ExtendedFilter),
    }
    runs = *mine.values(), theirs, partial(theirs, kind=EKFHyperParams)
    *seconds, unscented, extended = in_turns(*(job(run, people) for run in runs), rounds=5)
    for name, cost in zip(mine, seconds, strict=True):
        tabulate(
            "Filter",
            name,
            People=people,
            Microseconds_a_day_each=cost * 1e6 / (people * DAYS),
            Its_unscented_over_ours=unscented / cost,
            Its_extended_over_ours=extended / cost,
        )


@pytest.mark.parametrize("people", [1, 256])
def test_gradient(benchmark, people):
    def fixed(*args):
        return ours(*args, max_steps=288)

    mine, rival = job(fixed, people, gradient=True), job(theirs, people, gradient=True)
    gradient, peer_gradient = measured(benchmark, mine), fastest(rival, 2)
    free = fastest(job(ours, people, gradient=True), 3)
    for name, seconds, run in (("with `max_steps`", gradient, fixed), ("without", free, ours)):
        tabulate(
            "Value and gradient",
            f"{'256 people' if people > 1 else 'One person'}, {name}",
            Over_the_value_alone=seconds / fastest(job(run, people)),
            Peer_over_ours=peer_gradient / seconds,
        )


def test_cheapest_settings_within_a_minute():
    """Each filter at its longest step that stays within a minute of its own one-minute answer."""
    activity = [cfjax.simulate_person("paper-2", days=DAYS, person=i).recording for i in range(8)]
    response = (30 * np.tile([r.signals["steps"] for r in activity], (32, 1))) ** 0.6

    def at_steps_of(minutes, run, people):
        lux = jnp.asarray(response[:people].reshape(people, -1, minutes).mean(axis=2) ** (1 / 0.6))
        compiled = jax.jit(jax.vmap(lambda lux: run(PARAMETERS, lux)[1]))
        return lambda: compiled(lux)

    def longest_step(run, reference):
        for minutes in (30, 20, 15, 10, 5, 3, 2):
            means = np.asarray(at_steps_of(minutes, run, 8)()).reshape(-1, 3)
            if minutes_apart(means, reference).max() < 1:
                return minutes
        return None

    def cheapest(runs):
        reference = np.asarray(at_steps_of(1, runs[0], 8)()).reshape(-1, 3)
        jobs = [
            (m, at_steps_of(m, run, 256)) for run in runs if (m := longest_step(run, reference))
        ]
        seconds, minutes = min((fastest(job, 3), minutes) for minutes, job in jobs)
        return minutes, seconds * 1e6 / 256 / DAYS

    # Neither solver has a stage at the end of a step, where it would read the next light.
    solvers, found = (diffrax.Ralston, diffrax.Midpoint), {"cfjax": cheapest([ours])}
    for name, kind in (("extended", EKFHyperParams), ("unscented", UKFHyperParams)):
        runs = [partial(theirs, kind=kind, solver=solver) for solver in solvers]
        found[f"cd-dynamax, {name}"] = cheapest(runs)
    for name, (minutes, cost) in found.items():
        ratio = cost / found["cfjax"][1]
        tabulate("Filter", name, Step_in_minutes=minutes, Microseconds=cost, Over_cfjax=ratio)
