"""What `benchmarks.accelerator` runs, in a process that sees one kind of device."""

import tempfile
import time

import jax
import jax.numpy as jnp
import numpy as np

import cfjax
from cfjax import models

STEPS, CHECKED_SERIES, PEOPLE, DAYS = 100, 4, 3, 14


def describe():
    devices = jax.local_devices()
    return (
        jax.default_backend(),
        f"{len(devices)} x {devices[0].device_kind}, JAX {jax.__version__}",
    )


class Pendulum(cfjax.AbstractDynamics):
    def drift(self, t, x, u):
        return jnp.stack([x[1], -jnp.sin(x[0]) - 0.2 * x[1]])

    def diffusion(self, t, x, u):
        return jnp.full(2, 0.3)


def _model(dynamics, size):
    observation = models.LinearObservation(np.eye(2, size) + 0.1, 0.7 * np.eye(2))
    return cfjax.Model(dynamics, observation, cfjax.Gaussian(np.zeros(size), 0.5 * np.eye(size)))


def _linear(size):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    return _model(models.LinearTransition(0.9 * rotation, 0.3 * np.eye(size)), size)


def _job(name):
    """A function from one series to its means and sds."""
    times, key, integrator = np.arange(1.0, STEPS + 1), jax.random.key(0), cfjax.Integrator(0.25)
    if name == "pathspace":

        def pathspace(values):
            data = cfjax.Data(times, 10 + values)
            found = cfjax.PathspaceFilter().run(models.ConstantRegulation(), data)
            return found.path, jnp.sqrt(found.path_variance)

        return pathspace
    linear, pendulum = _linear(3), _model(Pendulum(), 2)
    learner = cfjax.UnscentedFilter(), {"observation.matrix": cfjax.Real()}, 0.05
    run, method, model = {
        "kalman": (cfjax.filter, cfjax.KalmanFilter(), linear),
        "kalman-24-states": (cfjax.filter, cfjax.KalmanFilter(), _linear(24)),
        "kalman-smoother": (cfjax.smooth, cfjax.KalmanFilter(), linear),
        "parallel": (cfjax.filter, cfjax.KalmanFilter(parallel=True), linear),
        "steady-state": (cfjax.filter, cfjax.SteadyStateFilter(), linear),
        "extended": (cfjax.filter, cfjax.ExtendedFilter(integrator), pendulum),
        "unscented": (cfjax.filter, cfjax.UnscentedFilter(integrator), pendulum),
        "cubature": (cfjax.filter, cfjax.CubatureFilter(), linear),
        "level-set": (cfjax.filter, cfjax.LevelSetFilter(integrator), pendulum),
        "ensemble": (cfjax.filter, cfjax.EnsembleFilter(50, key=key), linear),
        "particle": (cfjax.filter, cfjax.ParticleFilter(4000, key=key), linear),
        "dual": (cfjax.filter, cfjax.DualFilter(*learner), linear),
        "joint": (cfjax.filter, cfjax.JointFilter(*learner), linear),
    }[name]

    def job(values):
        solution = run(method, model, cfjax.Data(times, values, start=0.0))
        estimate = solution.smoothed if run is cfjax.smooth else solution.filtered
        return estimate.mean, estimate.sd

    return job


def _series(count, dtype):
    rng = np.random.default_rng(1)
    values = 0.7 * rng.standard_normal((count, STEPS, 2), dtype)
    values[rng.random(values.shape, np.float32) < 0.05] = np.nan
    return values


def _cohort(dtype, posterior):
    people = {
        f"p{index}": cfjax.simulate_person("regular", days=DAYS, person=index).recording
        for index in range(PEOPLE)
    }
    with tempfile.TemporaryDirectory() as out:
        options = {"float32": dtype == "float32", "hr_posterior": posterior}
        result = cfjax.estimate_cohort(people, out, workers=1, **options)
        if result.failed:
            raise RuntimeError(result.warnings[0])
        return result.table["phase_h"].to_numpy(), result.table["sd_h"].to_numpy()


def answer(name, dtype):
    """The means and the sds that the named filter or cohort gives."""
    if name.startswith("cohort-"):
        return _cohort(dtype, name.removeprefix("cohort-"))
    with jax.enable_x64(dtype == "float64"):
        means, sds = jax.jit(jax.vmap(_job(name)))(_series(CHECKED_SERIES, dtype))
    if means.dtype != dtype:
        raise TypeError(f"It computed in {means.dtype}.")
    return np.asarray(means), np.asarray(sds)


def timing(name, dtype, count):
    """The best seconds for a batch that is already on the device, and the bytes that it needs."""
    with jax.enable_x64(dtype == "float64"):
        values = jax.device_put(_series(count, dtype))
        program = jax.jit(jax.vmap(_job(name))).lower(values).compile()
        times = []
        while len(times) < 2 or (len(times) < 20 and sum(times) < 0.5):
            start = time.perf_counter()
            jax.block_until_ready(program(values))
            times.append(time.perf_counter() - start)
    use = program.memory_analysis()
    return min(
        times
    ), use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
