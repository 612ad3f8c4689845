"""Independent implementations in NumPy and SciPy, for tests and benchmarks to compare against."""

import numpy as np
import scipy.integrate
import scipy.signal


def forger_drift(state, lux):
    """Works on one state, or on states as columns."""
    x, xc, n = state
    alpha = 0.16 * (lux / 9500) ** 0.6
    b = 19.875 * alpha * (1 - n) * (1 - 0.4 * x) * (1 - 0.4 * xc)
    dxc = 0.23 * (xc - 4 * xc**3 / 3) - x * ((24 / (0.99669 * 24.2)) ** 2 + 0.55 * b)
    return np.array([np.pi / 12 * (xc + b), np.pi / 12 * dxc, 60 * (alpha * (1 - n) - 0.013 * n)])


def level_set(mean, factor, noise_variance, lux, step, every):
    """The published level-set equation, inverse and all, at a tight tolerance.

    Returns the mean and covariance after each `every` steps of light.
    """

    def velocity(t, y, lux):
        mean, factor = y[:3, None], y[3:].reshape(3, 3)
        ahead = forger_drift(mean + factor, lux)
        average = (ahead + forger_drift(mean - factor, lux)).mean(axis=1) / 2
        spread = noise_variance / 2 * np.linalg.inv(factor).T
        return np.r_[average, (ahead - average[:, None] + spread).ravel()]

    y, saved = np.r_[mean, np.ravel(factor)], []
    for block in np.reshape(lux, (-1, every)):
        for run in np.split(block, np.flatnonzero(np.diff(block)) + 1):
            y = scipy.integrate.solve_ivp(
                velocity, (0, step * len(run)), y, args=(run[0],), rtol=1e-9, atol=1e-11
            ).y[:, -1]
        saved.append(y)
    saved = np.array(saved)
    factors = saved[:, 3:].reshape(-1, 3, 3)
    return saved[:, :3], factors @ factors.mT


def minutes_apart(states, others):
    """The difference in phase between Forger states."""
    turned = (states[:, 0] - 1j * states[:, 1]) / (others[:, 0] - 1j * others[:, 1])
    return np.abs(np.angle(turned)) * 720 / np.pi


def heart_rate_day():
    """Hours, heart rate and activity of a day whose exact posterior is known."""
    rng, hours = np.random.default_rng(7), (np.arange(288) + 0.5) / 12
    activity = rng.exponential(10, 288) * ((hours > 7) & (hours < 23))
    noise = scipy.signal.lfilter([1], [1, -0.6], 3 * rng.standard_normal(288))
    return (
        hours,
        70 - 4 * np.cos(2 * np.pi * (hours - 23.5) / 24) + 0.3 * activity + noise,
        activity,
    )
