"""The Kalman, extended and ensemble filters beside their peers, on the same problems."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from benchmarks import peers
from benchmarks.tables import tabulate
from benchmarks.test_unscented import PROBLEMS, Step
from benchmarks.timing import in_turns
from cfjax.models import LinearObservation, LinearTransition
from tests.problems import Entries, lorenz_96, runge_kutta

KEY = jax.random.key(0)


def ours(method, model, data):
    solution = cfjax.filter(method, model, data)
    return solution.filtered.mean, solution.filtered.factor, solution.log_likelihood


def linear(states, observed, steps):
    rng = np.random.default_rng(0)
    model = cfjax.Model(
        LinearTransition(
            0.95 * np.linalg.qr(rng.normal(size=(states, states)))[0], np.full(states, 0.3)
        ),
        LinearObservation(rng.normal(size=(observed, states)), np.full(observed, 0.5)),
        cfjax.Gaussian(np.zeros(states), 1.0),
    )
    return model, cfjax.Data(np.arange(float(steps)), rng.normal(size=(steps, observed)))


def compiled(function, *arguments):
    """The job, and the seconds that tracing and compiling it took."""
    began = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    return partial(program, *arguments), time.perf_counter() - began


def gradient_of(run):
    return jax.value_and_grad(lambda model, data: run(model, data)[2])


@pytest.mark.parametrize(
    "size",
    [*((d, d // 2, 500) for d in (2, 3, 5, 8, 11, 12, 16, 24, 40, 50)), (5, 200, 100)],
    ids=str,
)
def test_kalman(size):
    problem, runs = linear(*size), (partial(ours, cfjax.KalmanFilter()), peers.dynamax_kalman)
    figures = {}
    for name, wrap in (("Value", lambda run: run), ("Gradient", gradient_of)):
        (mine, my_wait), (rival, wait) = (compiled(wrap(run), *problem) for run in runs)
        assert_allclose(mine()[0], rival()[0], rtol=1e-5, atol=1e-5)
        seconds = in_turns(mine, rival)
        figures |= {name: seconds[1] / seconds[0], f"Compiling_the_{name.lower()}": wait / my_wait}
    means = (compiled(lambda *at, run=run: run(*at)[::2], *problem)[0] for run in runs)
    seconds = in_turns(*means)
    figures["Means_and_likelihood"] = seconds[1] / seconds[0]
    tabulate(
        "Kalman: dynamax's time over ours",
        "{} states, {} observed, {:,} steps".format(*size),
        **figures,
    )


def test_the_parallel_kalman_filter():
    methods, problem = (cfjax.KalmanFilter(), cfjax.KalmanFilter(parallel=True)), linear(4, 2, 1000)
    (plain, _), (scan, wait) = (compiled(partial(ours, method), *problem) for method in methods)
    assert_allclose(scan()[0], plain()[0], atol=1e-7)
    seconds = in_turns(plain, scan)
    tabulate(
        "Associative scan",
        "4 states",
        Time_over_the_loop=seconds[1] / seconds[0],
        Seconds_to_compile=wait,
    )


def discrete_lorenz_96(size, steps):
    problem = lorenz_96(size)
    step = Step(lambda x, xp: runge_kutta(problem.drift, x, 0.05, xp), jnp.array(0.01))
    model = cfjax.Model(step, Entries(1, jnp.ones(())), problem.model.prior)
    return model, cfjax.simulate(model, np.arange(1.0, steps + 1), key=KEY, start=0.0).data


@pytest.mark.parametrize("name", [*PROBLEMS, "Lorenz 96"])
def test_extended(name):
    model = PROBLEMS[name].model if name in PROBLEMS else discrete_lorenz_96(40, 1)[0]
    data = cfjax.simulate(model, np.arange(300.0), key=KEY).data
    runs = partial(ours, cfjax.ExtendedFilter()), peers.dynamax_extended
    mine, rival = (compiled(lambda data, run=run: run(model, data), data)[0] for run in runs)
    assert_allclose(mine()[0], rival()[0], rtol=1e-3, atol=1e-3)
    seconds = in_turns(mine, rival)
    tabulate(
        "The peer's time over ours",
        f"Extended, {name}, against dynamax",
        Ratio=seconds[1] / seconds[0],
    )


@pytest.mark.parametrize(("size", "members"), [(40, 40), (40, 200), (1000, 40)])
def test_ensemble(size, members):
    model, data = discrete_lorenz_96(size, 100 if size < 100 else 20)
    method = cfjax.EnsembleFilter(members, key=KEY, inflation=1.06)

    def theirs(data):
        def move(x, key):
            return model.dynamics.sample(0, x, None, key)

        return peers.cuthbert_ensemble(model, data, move, members, 1.06, KEY)[::2]

    jobs = (compiled(run, data)[0] for run in (lambda data: ours(method, model, data)[::2], theirs))
    seconds = in_turns(*jobs)
    case = f"Ensemble, Lorenz 96 with {size:,} states, {members} members, against cuthbert"
    tabulate("The peer's time over ours", case, Ratio=seconds[1] / seconds[0])
