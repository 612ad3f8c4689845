"""The field's standard problems, with truths that are simulated in NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import cfjax
from cfjax.models import LinearObservation


class Problem(NamedTuple):
    model: cfjax.Model
    times: np.ndarray
    drift: Callable  # of the state, for NumPy or JAX
    observe: Callable
    fine_step: float


class Field(cfjax.AbstractDynamics):
    velocity: Callable
    sds: jax.Array

    def drift(self, t, x, u):
        return self.velocity(x, jnp)

    def diffusion(self, t, x, u):
        return self.sds


class Entries(cfjax.AbstractObservation):
    every: int
    noise_factor: jax.Array

    def mean(self, t, x, u):
        return x[:: self.every]

    def noise(self, t, x, u):
        return self.noise_factor


class Radar(cfjax.AbstractObservation):
    noise_factor: jax.Array

    def mean(self, t, x, u):
        return _range_and_angles(x, jnp)

    def noise(self, t, x, u):
        return self.noise_factor

    def residual(self, y, y_hat):
        return jnp.append((y - y_hat)[0], cfjax.wrap((y - y_hat)[1:]))


def _range_and_angles(x, xp):
    ground = xp.hypot(x[0], x[2])
    return xp.stack([xp.hypot(ground, x[4]), xp.arctan2(x[2], x[0]), xp.arctan2(x[4], ground)])


def _turn(x, xp):
    still = xp.zeros_like(x[0])
    return xp.stack([x[1], -x[6] * x[3], x[3], x[6] * x[1], x[5], still, still])


def _lorenz_63(x, xp):
    return xp.stack([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def _lorenz_96(x, xp):
    return (xp.roll(x, -1) - xp.roll(x, 2)) * xp.roll(x, 1) - x + 8


def radar(interval, degrees_a_second=6.0):
    """The coordinated turn of Wang and Forger (2021)."""
    start = [1000, 0, 2650, 150, 200, 0, np.radians(degrees_a_second)]
    model = cfjax.Model(
        Field(_turn, jnp.array([0, 0.2**0.5] * 3 + [7e-4])),
        Radar(jnp.array([50, np.radians(0.1), np.radians(0.1)])),
        cfjax.Gaussian(start, [100, 1, 100, 1, 100, 1, 0.1]),
    )
    return Problem(model, interval * np.arange(1.0, 21), _turn, _range_and_angles, 0.02)


def lorenz_63():
    model = cfjax.Model(
        Field(_lorenz_63, jnp.ones(3)),
        LinearObservation([[1.0, 0, 0]], 2**0.5),
        cfjax.Gaussian([1.5, -1.5, 25], 1.0),
    )
    return Problem(model, 0.25 * np.arange(1, 101), _lorenz_63, lambda x, _: x[:1], 0.002)


def lorenz_96(size=40, steps=1000, diffusion=0.0, every=1, interval=0.05):
    x = 8 + np.random.default_rng(0).normal(size=size)
    for _ in range(200):
        x = runge_kutta(_lorenz_96, x, 0.05)
    parts = Field(_lorenz_96, jnp.array(diffusion)), Entries(every, jnp.ones(()))
    model, times = cfjax.Model(*parts, cfjax.Gaussian(x, 1.0)), interval * np.arange(1, steps + 1)
    return Problem(model, times, _lorenz_96, lambda x, _: x[::every], 0.025)


def runge_kutta(drift, x, h, xp=np):
    a = drift(x, xp)
    b = drift(x + h / 2 * a, xp)
    c = drift(x + h / 2 * b, xp)
    return x + h / 6 * (a + 2 * b + 2 * c + drift(x + h * c, xp))


def simulated(problem, rng):
    """The true states, and the data."""
    model, states, t = problem.model, [], 0.0
    sds, noise = np.asarray(model.dynamics.sds), np.asarray(model.observation.noise_factor)
    x = np.asarray(model.prior.mean) + np.asarray(model.prior.sd) * rng.normal(
        size=len(model.prior.mean)
    )
    for time in problem.times:
        count = round((time - t) / problem.fine_step)
        h, t = (time - t) / count, time
        for kick in rng.normal(size=(count, len(x))) * sds * h**0.5:
            x = runge_kutta(problem.drift, x, h) + kick
        states.append(x)
    values = np.array([problem.observe(x, np) for x in states])
    values += noise * rng.normal(size=values.shape)
    return np.array(states), cfjax.Data(problem.times, values, start=0.0)
