"""Error, calibration and time of each filter on the field's standard problems, beside the peers."""

import time
from functools import partial

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from cd_dynamax import EKFHyperParams, EnKFHyperParams, UKFHyperParams

import cfjax
from benchmarks import peers
from benchmarks.studies.common import SEED, SHARED_DATA
from benchmarks.tables import print_table
from cfjax.models import LinearObservation, LinearTransition
from tests import problems

KEY = jax.random.key(SEED)
HEADER = ["Method", "RMSE", "NEES per state", "Runs lost", "Milliseconds"]


def ours(method):
    def run(model, data):
        solution = cfjax.filter(method, model, data)
        return solution.filtered.mean, solution.filtered.covariance, solution.log_likelihood

    return run


def timed(run, model, series):
    """Each series' results, and the least milliseconds that one took."""
    program, found, times = jax.jit(lambda data: run(model, data)), [], []
    for data in (series[0], *series, series[0]):
        began = time.perf_counter()
        found.append(jax.device_get(program(data)))
        times.append(time.perf_counter() - began)
    return [
        np.array(part) for part in zip(*found[1:-1], strict=True)
    ], f"{1e3 * min(times[1:]):.3g}"


def scored(name, run, model, draws, lost_above, entries=slice(None), skip=0):
    """Medians over runs, so that one lost run does not hide the rest."""
    truths, series = zip(*draws, strict=True)
    (means, covariances, _), cost = timed(run, model, series)
    errors = np.nan_to_num(means - np.array(truths), nan=1e9, posinf=1e9, neginf=1e9)[:, skip:]
    precisions = np.linalg.pinv(
        np.nan_to_num(covariances[:, skip:], posinf=0, neginf=0), 1e-15, hermitian=True
    )
    nees = np.einsum("rnd,rnde,rne->r", errors, precisions, errors) / errors[0].size
    nees = np.where(np.isfinite(covariances).all(axis=(1, 2, 3)), nees, np.inf)
    rmse = np.sqrt(np.mean(errors[..., entries] ** 2, axis=2))
    rmse = rmse.mean(axis=1) if skip else np.sqrt(np.mean(rmse**2, axis=1))
    figures = (f"{np.median(x):.3g}" if np.median(x) < 1e6 else "diverges" for x in (rmse, nees))
    return name, *figures, f"{np.sum(rmse > lost_above)} of {len(rmse)}", cost


def compare(title, problem, methods, runs, lost_above, **options):
    rng = np.random.default_rng(SEED)
    draws = [problems.simulated(problem, rng) for _ in range(runs)]
    print(f"### {title}\n")
    print_table(
        HEADER,
        (scored(*pair, problem.model, draws, lost_above, **options) for pair in methods.items()),
    )


def continuous(step, interval, members, particles=None, inflation=1.0):
    steps = cfjax.Integrator(step)
    peer = partial(peers.cd_dynamax, solver=diffrax.Tsit5, step=step, longest=interval)
    methods = {
        "Level set": ours(cfjax.LevelSetFilter(steps)),
        "Level set, `second_order`": ours(cfjax.LevelSetFilter(steps, second_order=True)),
        "Extended": ours(cfjax.ExtendedFilter(steps)),
        "Unscented": ours(cfjax.UnscentedFilter(steps)),
        "Unscented, `lumped_noise`": ours(cfjax.UnscentedFilter(steps, lumped_noise=(0, interval))),
        f"Ensemble of {members}": ours(
            cfjax.EnsembleFilter(members, steps, key=KEY, inflation=inflation)
        ),
    }
    if particles:
        methods[f"{particles:,} particles"] = ours(cfjax.ParticleFilter(particles, steps, key=KEY))
    ensemble = {"N_particles": members, "inflation_delta": inflation - 1, "solver": diffrax.Heun}
    return methods | {
        "cd-dynamax, extended": partial(peer, kind=EKFHyperParams),
        "cd-dynamax, unscented": partial(peer, kind=UKFHyperParams, alpha=1.0, kappa=0),
        f"cd-dynamax, ensemble of {members}": partial(peer, kind=EnKFHyperParams, **ensemble),
    }


def nile():
    flows = np.loadtxt(SHARED_DATA / "nile.csv", delimiter=",", skiprows=1)[:, -1]
    parts = LinearTransition([[1.0]], 1469**0.5), LinearObservation([[1.0]], 15_099**0.5)
    model, data = (
        cfjax.Model(*parts, cfjax.Gaussian([1000.0], 300.0)),
        cfjax.Data(np.arange(100.0), flows),
    )
    methods = {
        "dynamax, Kalman": peers.dynamax_kalman,
        "Kalman": ours(cfjax.KalmanFilter()),
        "Kalman, `parallel`": ours(cfjax.KalmanFilter(parallel=True)),
        "Steady state": ours(cfjax.SteadyStateFilter()),
        "Extended": ours(cfjax.ExtendedFilter()),
        "Unscented": ours(cfjax.UnscentedFilter()),
        "Ensemble of 100": ours(cfjax.EnsembleFilter(100, key=KEY)),
        "1,000 particles": ours(cfjax.ParticleFilter(1000, key=KEY)),
    }
    exact, rows = peers.dynamax_kalman(model, data)[0], []
    for name, run in methods.items():
        (means, covariances, total), cost = timed(run, model, [data])
        squares = (flows[1:] - means[0, :-1, 0]) ** 2 / (covariances[0, :-1, 0, 0] + 1469 + 15_099)
        apart = np.sqrt(np.mean((means - exact) ** 2))
        rows.append((name, f"{apart:.2f}", f"{squares.mean():.2f}", f"{total[0]:.2f}", cost))
    print("### Nile\n")
    print_table(
        ["Method", "RMS distance from the exact mean", "NIS", "Log-likelihood", "Milliseconds"],
        rows,
    )


class Returns(cfjax.AbstractObservation):
    def log_density(self, t, x, u, y):
        return jnp.sum(jax.scipy.stats.norm.logpdf(y, 0, jnp.exp(x / 2)))


def on_a_grid(model, data):
    x = jnp.linspace(-6, 6, 400)
    moves = jax.nn.softmax(-((x[:, None] - 0.95 * x[None, :]) ** 2) / 0.18, axis=0)

    def step(weights, y):
        seen = jax.scipy.stats.norm.pdf(y, 0, jnp.exp(x / 2))
        weights = moves @ weights * jnp.where(jnp.isnan(y), 1, seen)
        return (weights / weights.sum(),) * 2

    first = jax.nn.softmax(-(x**2) / 2 / model.prior.sd[0] ** 2)
    weights = jax.lax.scan(step, first, data.values[:, 0])[1]
    return (weights @ x)[:, None], (weights @ x**2 - (weights @ x) ** 2)[:, None, None], 0.0


def on_log_squares(model, data):
    """The usual linear stand-in: the log of a squared normal has a mean of -1.27."""
    model = eqx.tree_at(lambda m: m.observation, model, LinearObservation([[1.0]], np.pi / 2**0.5))
    logs = cfjax.Data(data.times, jnp.log(data.values**2) + 1.2704, start=data.start)
    return ours(cfjax.KalmanFilter())(model, logs)


def volatility():
    spread, rng, draws = 0.3 / (1 - 0.95**2) ** 0.5, np.random.default_rng(SEED), []
    model = cfjax.Model(LinearTransition([[0.95]], 0.3), Returns(), cfjax.Gaussian([0.0], spread))
    for _ in range(30):
        x = [spread * rng.normal()]
        for kick in 0.3 * rng.normal(size=200):
            x.append(0.95 * x[-1] + kick)
        y = np.where(
            rng.random(200) < 0.2, np.nan, np.exp(np.array(x[1:]) / 2) * rng.normal(size=200)
        )
        draws.append((np.array(x[1:])[:, None], cfjax.Data(np.arange(1.0, 201), y, start=0.0)))
    methods = {
        "Exact, on a grid": on_a_grid,
        "1,000 particles": ours(cfjax.ParticleFilter(1000, key=KEY)),
        "Kalman, on log squares": on_log_squares,
        "cuthbert, 1,000 particles": partial(peers.cuthbert_particles, count=1000, key=KEY),
    }
    print("### Stochastic volatility\n")
    print_table(HEADER, (scored(*pair, model, draws, 2 * spread) for pair in methods.items()))


def main():
    if SHARED_DATA.is_dir():
        nile()
    volatility()
    for interval, turn in (2, 6), (7, 24):
        title, methods = (
            f"Radar, every {interval} s, {turn} degrees a second",
            continuous(0.25, interval, 100),
        )
        compare(title, problems.radar(interval, turn), methods, 30, 500, entries=[0, 2, 4])
    compare("Lorenz 63", problems.lorenz_63(), continuous(0.01, 0.25, 100, 2000), 10, 5)
    problem = problems.lorenz_96()

    def move(x, key):
        return problems.runge_kutta(problem.drift, x, 0.05, jnp)

    rival = partial(peers.cuthbert_ensemble, move=move, members=40, inflation=1.06, key=KEY)
    methods = continuous(0.05, 0.05, 40, inflation=1.06)
    del methods["cd-dynamax, ensemble of 40"]  # minutes a run; cuthbert's is the faster peer
    compare("Lorenz 96", problem, methods | {"cuthbert, ensemble of 40": rival}, 3, 1, skip=200)
    methods = continuous(0.025, 0.2, 100, inflation=1.06)
    del methods["cd-dynamax, ensemble of 100"]
    problem = problems.lorenz_96(steps=100, diffusion=0.3, every=2, interval=0.2)
    compare("Lorenz 96, noisy and half seen", problem, methods, 5, 2, skip=20)
