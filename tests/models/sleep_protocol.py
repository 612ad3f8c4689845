"""The simulated month of Bonarius, Papatsimpa and Linnartz (2021), with a stiff solver as truth."""

import functools
from math import exp, pi, sqrt, tanh

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import cfjax
from cfjax.models import Event, EventTimes, SleepEvents, SleepWake, StHilaire

MIDNIGHT = [-0.9, -0.5, 0.25, 2.5, -12, 13.8]
PERIOD = "dynamics.sleeper.clock.period"


def daylight(t):
    return 40 + 330 * (tanh(0.6 * (t % 24 - 7.5)) - tanh(0.6 * (t % 24 - 16.5)))


def standard_light(steps_an_hour, days=33):
    hours = (np.arange(24 * steps_an_hour) + 0.5) / steps_an_hour
    return np.tile([daylight(t) * (t >= 8) for t in hours], days)


def equations(t, state, period, lit):
    x, y, n, sleep, wake, pressure = state
    lux = daylight(t) * lit
    alpha = 0.1 * sqrt(lux / 9500) * lux / (lux + 100)
    b = 37 * alpha * (1 - n) * (1 - 0.4 * x) * (1 - 0.4 * y)
    q_sleep, q_wake = 100 / (1 + exp((10 - sleep) / 3)), 100 / (1 + exp((10 - wake) / 3))
    drive = -10.2 - 2.9 * 0.5 * (1 + 0.75 * x - 0.66 * y) + pressure
    return [
        pi / 12 * (y + 0.13 * (x / 3 + 4 / 3 * x**3 - 256 / 105 * x**7) + b),
        pi / 12 * (b * y / 3 - ((24 / (0.99729 * period)) ** 2 + 0.55 * b) * x),
        60 * (alpha * (1 - n) - 0.007 * n),
        360 * (drive - sleep - 2.1 * q_wake),
        360 * (1.3 - wake - 1.8 * q_sleep),
        (4 * q_wake - pressure) / 45,
    ]


@functools.cache
def true_run(period, days=31):
    """The times of the events, wake first, the states at them, and the times when x is lowest."""

    def switch(t, state, *_):
        return state[4] - (10 - 3 * np.log(99))

    def trough(t, state, *given):
        return equations(t, state, *given)[0]

    trough.direction = 1
    state, times, states, troughs = MIDNIGHT, [], [], []
    for day in range(days):
        for span, lit in ((np.array([0, 8]), 0), (np.array([8, 24]), 1)):
            limits = {"rtol": 1e-7, "atol": 1e-9, "args": (period, lit), "events": (switch, trough)}
            run = solve_ivp(equations, span + 24 * day, state, "LSODA", **limits)
            state = run.y[:, -1]
            times += list(run.t_events[0])
            states += list(run.y_events[0])
            troughs += list(run.t_events[1])
    return np.array(times), np.array(states), np.array(troughs)


def true_events(period):
    return true_run(period)[0]


def event_model(period=24.2, **changes):
    sleeper = SleepWake(StHilaire(period=period))
    dynamics = SleepEvents(standard_light(180), 1 / 180, sleeper, **changes)
    return cfjax.Model(dynamics, EventTimes(), cfjax.Gaussian([*MIDNIGHT, 0, 0, 0], 0.0))


def event_data(times, events=62):
    """Padded with missing events, so that every run shares one program."""
    times = np.append(times, np.full(events - len(times), np.nan))
    deadlines = np.where(np.isnan(times), np.arange(events) * 12 + 19, times + 3)
    wanted = Event(np.resize([1.0, -1.0], events), deadlines, np.zeros(events))
    counts = jnp.arange(events * 1.0)
    return cfjax.Data(counts + 1, times, cfjax.Signal(counts, wanted), 0.0)


def paper_filter(seed, particles=800):
    return cfjax.ParticleFilter(
        particles,
        key=jax.random.key(seed),
        threshold=1,
        learn={PERIOD: cfjax.Real()},
        prior_sd=0.13,
        discount=0.91,
    )


def sleep_recording(times, first=0.0, days=31):
    """The standard light and those events, wake first, from `first` hours after midnight."""
    minutes = (np.arange(days * 1440) + 0.5) / 60
    asleep = 1.0 - np.searchsorted(times, minutes) % 2
    kept = slice(round(first * 60), None)
    signals = {"light": standard_light(60, days)[kept], "asleep": asleep[kept]}
    start = np.datetime64("2021-03-01T00:00:00") + np.timedelta64(kept.start, "m")
    return cfjax.Recording("sleeper", start, signals)
