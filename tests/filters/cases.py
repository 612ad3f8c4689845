"""The filters under contract, each with a linear model that suits it. A new filter adds a line."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

import cfjax
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition


class WrittenOut(cfjax.AbstractDynamics):
    """A linear drift with no matrix product, as a user's own equations would be."""

    matrix: jax.Array
    noise_factor: jax.Array
    input_matrix: jax.Array

    def drift(self, t, x, u):
        a, b = self.matrix, self.input_matrix
        return jnp.stack([a[i, 0] * x[0] + a[i, 1] * x[1] + b[i, 0] * u for i in range(2)])

    def diffusion(self, t, x, u):
        return self.noise_factor


@dataclass(frozen=True)
class Case:
    method: cfjax.AbstractFilter
    dynamics: type
    size: int = 3
    tolerance: float = 1e-9  # against the exact filter; integration error for the level set

    @property
    def discrete(self):
        return self.dynamics is LinearTransition

    def model(self, seed=0):
        rng, d = np.random.default_rng(seed), self.size
        spin = rng.normal(size=(d, d))
        matrix = 0.5 * (spin - spin.T) - 0.4 * np.eye(d) + 0.1 * spin
        matrix = scipy.linalg.expm(matrix) if self.discrete else matrix
        parts = matrix, 0.5 * rng.normal(size=(d, d)), rng.normal(size=(d, 1))
        return cfjax.Model(
            self.dynamics(*map(jnp.asarray, parts)),
            LinearObservation(rng.normal(size=(2, d)), 0.5 * rng.normal(size=(2, 2))),
            cfjax.Gaussian(rng.normal(size=d), rng.normal(size=(d, d))),
        )

    def data(self, seed=0):
        """Uneven and repeated times, gaps in whole and in part, and inputs on another grid."""
        rng = np.random.default_rng(100 + seed)
        gaps = np.array([1, 2, 0, 1, 4, 1, 1.0])
        knots = np.array([0, 2, 3, 6, 8.0])
        if not self.discrete:
            gaps, knots = gaps * rng.uniform(0.2, 0.5, 7), knots * rng.uniform(0.3, 0.4)
        values = rng.normal(size=(7, 2))
        values[1, 0] = values[2, 1] = values[4] = np.nan
        return cfjax.Data(np.cumsum(gaps), values, cfjax.Signal(knots, rng.normal(size=5)), 0.0)


_LEVEL_SET = cfjax.LevelSetFilter(cfjax.Integrator(step=0.004))
CASES = {
    "kalman-continuous": Case(cfjax.KalmanFilter(), LinearDynamics),
    "kalman-discrete": Case(cfjax.KalmanFilter(), LinearTransition),
    "parallel": Case(cfjax.KalmanFilter(parallel=True), LinearTransition, tolerance=1e-7),
    "extended-discrete": Case(cfjax.ExtendedFilter(), LinearTransition),
    "extended-continuous": Case(
        cfjax.ExtendedFilter(_LEVEL_SET.integrator), WrittenOut, size=2, tolerance=1e-4
    ),
    "cubature": Case(cfjax.CubatureFilter(), LinearTransition),
    "level-set": Case(_LEVEL_SET, LinearDynamics, tolerance=1e-4),
    "level-set-unrolled": Case(_LEVEL_SET, WrittenOut, size=2, tolerance=1e-4),
    # Both centre weights are negative.
    "unscented-discrete": Case(cfjax.UnscentedFilter(alpha=0.4, kappa=-1), LinearTransition),
    "unscented-continuous": Case(
        cfjax.UnscentedFilter(_LEVEL_SET.integrator), LinearDynamics, tolerance=1e-4
    ),
}
_KEY, _COARSE = jax.random.key(0), cfjax.Integrator(step=0.05)
RANDOM_CASES = {
    "ensemble-discrete": Case(cfjax.EnsembleFilter(30, key=_KEY), LinearTransition),
    "ensemble-continuous": Case(cfjax.EnsembleFilter(30, _COARSE, key=_KEY), LinearDynamics),
    "particle-discrete": Case(cfjax.ParticleFilter(30, key=_KEY), LinearTransition),
    "particle-continuous": Case(cfjax.ParticleFilter(30, _COARSE, key=_KEY), LinearDynamics),
}
# With no doubt about the parameters, these must equal the plain filter.
_SURE = cfjax.UnscentedFilter(), {"dynamics.input_matrix": cfjax.Real()}, 0.0
LEARNING_CASES = {
    "dual": Case(cfjax.DualFilter(*_SURE, forgetting=0.99), LinearTransition),
    "joint": Case(cfjax.JointFilter(*_SURE, forgetting=0.99), LinearTransition),
}


def replaced(tree, **changes):
    """A copy with the named arrays replaced; a double underscore stands for a dot."""
    for path, value in changes.items():

        def pick(node, path=path):
            for name in path.split("__"):
                node = getattr(node, name)
            return node

        old = pick(tree)
        tree = eqx.tree_at(pick, tree, jnp.broadcast_to(jnp.asarray(value, old.dtype), old.shape))
    return tree


def _transition(dynamics, span):
    """Van Loan's discretisation."""
    a, g, b = map(np.asarray, (dynamics.matrix, dynamics.noise_factor, dynamics.input_matrix))
    if isinstance(dynamics, LinearTransition):
        return a, b[:, 0], g @ g.T
    d = len(a)
    block = scipy.linalg.expm(span * np.block([[-a, g @ g.T], [np.zeros((d, d)), a.T]]))
    forced = scipy.linalg.expm(span * np.block([[a, b], [np.zeros((1, d + 1))]]))
    return block[d:, d:].T, forced[:d, d], block[d:, d:].T @ block[:d, d:]


def _steps(dynamics, t, end, knots, levels):
    while t < end:
        stop = t + 1 if isinstance(dynamics, LinearTransition) else min([end, *knots[knots > t]])
        matrix, gain, noise = _transition(dynamics, stop - t)
        yield matrix, gain * levels[knots <= t][-1], noise
        t = stop


def textbook_filter(model, data):
    """The covariance-form Kalman filter as a NumPy loop: means, covariances, log-likelihood."""
    m, p, t = np.asarray(model.prior.mean), np.asarray(model.prior.covariance), float(data.start)
    h, r = np.asarray(model.observation.matrix), np.asarray(model.observation.noise_factor)
    knots, levels = np.asarray(data.inputs.times), np.asarray(data.inputs.values)
    means, covariances, total = [], [], 0.0
    for time, y in zip(np.asarray(data.times), np.asarray(data.values), strict=True):
        for matrix, offset, noise in _steps(model.dynamics, t, time, knots, levels):
            m, p = matrix @ m + offset, matrix @ p @ matrix.T + noise
        t = time
        seen = ~np.isnan(y)
        s = (h @ p @ h.T + r @ r.T)[np.ix_(seen, seen)]
        v, k = y[seen] - h[seen] @ m, p @ h[seen].T @ np.linalg.inv(s)
        total -= (v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
        m, p = m + k @ v, p - k @ s @ k.T
        means.append(m)
        covariances.append(p)
    return np.array(means), np.array(covariances), total


def joint_posterior(model, data, whole=False):
    """Means and covariances of every state given all the data, from one large Gaussian."""
    d, t = len(model.prior.mean), float(data.start)
    knots, levels = np.asarray(data.inputs.times), np.asarray(data.inputs.values)
    mean, covariance = np.asarray(model.prior.mean), np.asarray(model.prior.covariance)
    for time in np.asarray(data.times):
        copy = np.vstack([np.eye(len(mean)), np.eye(len(mean))[-d:]])
        mean, covariance = copy @ mean, copy @ covariance @ copy.T
        for matrix, offset, noise in _steps(model.dynamics, t, time, knots, levels):
            step = scipy.linalg.block_diag(np.eye(len(mean) - d), matrix)
            mean, covariance = step @ mean, step @ covariance @ step.T
            mean[-d:] += offset
            covariance[-d:, -d:] += noise
        t = time
    mean, covariance, n = mean[d:], covariance[d:, d:], len(data.times)
    y, factor = np.ravel(data.values), np.asarray(model.observation.noise_factor)
    seen = ~np.isnan(y)
    h = np.kron(np.eye(n), model.observation.matrix)[seen]
    r = np.kron(np.eye(n), factor @ factor.T)[np.ix_(seen, seen)]
    gain = np.linalg.solve(h @ covariance @ h.T + r, h @ covariance).T
    means, covariance = mean + gain @ (y[seen] - h @ mean), covariance - gain @ h @ covariance
    blocks = np.einsum("kikj->kij", covariance.reshape(n, d, n, d))
    return means.reshape(n, d), covariance if whole else blocks
