"""The unscented transform, filter and smoothers on nonlinear models, against independent code."""

import filterpy.kalman
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.filters.shared.sigma_points import SigmaPoints
from tests.filters.cases import CASES, joint_posterior, replaced

pytestmark = pytest.mark.xdist_group("unscented")

ALPHA, BETA, KAPPA = 0.6, 2.0, 1.0
METHOD = cfjax.UnscentedFilter(alpha=ALPHA, beta=BETA, kappa=KAPPA)
Q, R = np.diag([0.05, 0.2]) ** 2, np.eye(1) * 0.1**2


def swing(x, xp=np):
    return xp.stack([x[0] + 0.2 * x[1], x[1] - xp.sin(x[0])])


def height(x, xp=np):
    return xp.sin(x[:1]) + 0.1 * x[1:] ** 2


class Swing(cfjax.AbstractTransition):
    def transition(self, t, x, u):
        return swing(x, jnp)

    def noise(self, t, x, u):
        return np.sqrt(Q)


class Height(cfjax.AbstractObservation):
    def mean(self, t, x, u):
        return height(x, jnp)

    def noise(self, t, x, u):
        return np.sqrt(R)


@pytest.fixture(scope="module")
def pendulum():
    rng, x, values = np.random.default_rng(0), np.array([0.9, 0.0]), []
    for _ in range(8):
        x = swing(x) + np.sqrt(Q) @ rng.normal(size=2)
        values.append(height(x) + 0.1 * rng.normal())
    model = cfjax.Model(Swing(), Height(), cfjax.Gaussian([0.5, 0.0], 0.5))
    return model, cfjax.Data(np.arange(1.0, 9), np.array(values), start=0.0)


def moments(function, mean, covariance, rule=(ALPHA, BETA, KAPPA)):
    """The mean and covariance of a function, and its covariance with the state, by filterpy."""
    rule = filterpy.kalman.MerweScaledSigmaPoints(len(mean), *rule)
    points = rule.sigma_points(mean, covariance)
    values = np.array([function(point) for point in points])
    centre, spread = filterpy.kalman.unscented_transform(values, rule.Wm, rule.Wc)
    return centre, spread, (points - mean).T * rule.Wc @ (values - centre)


@pytest.mark.parametrize(
    "rule", [(0.4, 2, -3), (0.3, 2, 0), (1, 0, 0), (2, 0, 1), (1, 0.5, -3), (0.01, 2, 0)]
)
def test_the_transform_equals_the_weighted_sums(rule):
    rng = np.random.default_rng(1)
    mean, factor = rng.normal(size=6), np.tril(rng.uniform(0.1, 0.5, (6, 6)))
    expected = moments(lambda x: np.exp(x) * x[0], mean, factor @ factor.T, rule)
    found = SigmaPoints(*rule).transform(lambda x: jnp.exp(x) * x[0], cfjax.Gaussian(mean, factor))
    assert_allclose(found.mean, expected[0], atol=1e-8)
    assert_allclose(found.value_spread @ found.value_spread.T, expected[1], atol=1e-7)
    assert_allclose(factor @ found.basis @ found.value_spread.T, expected[2], atol=1e-8)


@pytest.mark.parametrize(
    ("size", "alpha", "kappa", "weights"),
    [
        (6, 0.4, -3, (-11.5, -8.66, 1.041667)),
        (12, 0.4, -9, (-24, -21.16, 1.041667)),
        (3, 0.3, 0, (-10.111111, -7.201111, 1.851852)),
    ],
)
def test_the_weights_of_the_glucose_filters(size, alpha, kappa, weights):
    mean, covariance, outer = weights
    # A function that is one at the centre and zero at the other points.
    found = SigmaPoints(alpha, 2, kappa).linearisation(np.eye(2 * size + 1, 1))
    variance = covariance * (1 - mean) ** 2 + 2 * size * outer * mean**2
    assert_allclose(found.mean, mean, rtol=1e-6)
    assert_allclose(np.sum(found.value_spread**2), variance, rtol=1e-4)


def test_settings_that_can_give_a_negative_variance_are_refused():
    # The refusal is not idle: just past the limit, the usual sums do give one.
    assert moments(lambda x: x[None] @ x, np.zeros(6), np.eye(6), (1, 0.49, -3))[1] < 0
    with pytest.raises(ValueError, match=r"Raise beta to at least 0\.5"):
        SigmaPoints(1, 0.49, -3).linearisation(np.zeros((13, 1)))
    with pytest.raises(ValueError, match="Raise it above -2"):
        SigmaPoints(1, 2, -2).points(cfjax.Gaussian([0, 0], 1))
    with pytest.raises(ValueError, match="positive alpha"):
        cfjax.UnscentedFilter(alpha=0)
    case = CASES["unscented-continuous"]
    with pytest.raises(TypeError, match="Integrator"):
        cfjax.filter(METHOD, case.model(), case.data())


def test_filter_and_smoother_equal_filterpy(pendulum):
    model, data = pendulum
    rule = filterpy.kalman.MerweScaledSigmaPoints(2, ALPHA, BETA, KAPPA)
    peer = filterpy.kalman.UnscentedKalmanFilter(2, 1, 1, height, lambda x, dt: swing(x), rule)
    peer.x, peer.P, peer.Q, peer.R = np.array([0.5, 0.0]), 0.25 * np.eye(2), Q, R
    means, covariances, total = [], [], 0
    for value in np.asarray(data.values):
        peer.predict()
        # filterpy reuses the moved points, which leaves the process noise out of the update.
        peer.sigmas_f = rule.sigma_points(peer.x, peer.P)
        peer.update(value)
        means.append(peer.x.copy())
        covariances.append(peer.P.copy())
        total += peer.log_likelihood
    solution = cfjax.smooth(METHOD, model, data)
    assert_allclose(solution.filtered.mean, means, atol=1e-10)
    assert_allclose(solution.filtered.covariance, covariances, atol=1e-10)
    assert_allclose(solution.log_likelihood, total)
    means, covariances, _ = peer.rts_smoother(np.array(means), np.array(covariances))
    assert_allclose(solution.smoothed.mean, means, atol=1e-10)
    assert_allclose(solution.smoothed.covariance, covariances, atol=1e-10)


def textbook_iterations(model, values, passes):
    """Posterior linearisation in covariance form. Row 0 is the start."""

    def regress(function, mean, covariance):
        centre, spread, cross = moments(function, mean, covariance)
        slope = np.linalg.solve(covariance, cross).T
        return slope, centre - slope @ mean, spread - slope @ covariance @ slope.T

    about = None
    for _ in range(passes):
        filtered, steps = [(np.asarray(model.prior.mean), np.asarray(model.prior.covariance))], []
        for k, y in enumerate(values):
            m, p = filtered[-1]
            a, b, error = regress(swing, *(about[k] if about else (m, p)))
            ahead, spread = a @ m + b, a @ p @ a.T + error + Q
            steps.append((ahead, spread, p @ a.T @ np.linalg.inv(spread)))
            h, c, error = regress(height, *(about[k + 1] if about else (ahead, spread)))
            gain = spread @ h.T @ np.linalg.inv(h @ spread @ h.T + error + R)
            filtered.append((ahead + gain @ (y - h @ ahead - c), spread - gain @ h @ spread))
        about = [filtered[-1]]
        for (m, p), (ahead, spread, g) in zip(filtered[-2::-1], steps[::-1], strict=True):
            about.insert(0, (m + g @ (about[0][0] - ahead), p + g @ (about[0][1] - spread) @ g.T))
    return tuple(np.array(part) for part in zip(*about[1:], strict=True))


def test_iterations_equal_a_plain_loop(pendulum):
    model, data = pendulum
    solution = cfjax.iterated_smooth(METHOD, model, data, iterations=4)
    means, covariances = textbook_iterations(model, np.asarray(data.values), 4)
    assert_allclose(solution.smoothed.mean, means, atol=1e-7)
    assert_allclose(solution.smoothed.covariance, covariances, atol=1e-7)
    assert np.abs(means - textbook_iterations(model, np.asarray(data.values), 1)[0]).max() > 0.01
    assert solution.final.time == solution.times[-1] == 8


@pytest.mark.parametrize(
    "edge",
    [
        {},
        {"observation__noise_factor": 0},
        {"prior__factor": 0},
        {"dynamics__noise_factor": 0},
        {"dynamics__noise_factor": 0, "prior__factor": 0},
    ],
)
def test_iterating_leaves_a_linear_continuous_model_exact(edge):
    case = CASES["unscented-continuous"]
    model, data = replaced(case.model(), **edge), case.data()
    smoothed = cfjax.iterated_smooth(case.method, model, data, 3, damping=0.3).smoothed
    means, covariances = joint_posterior(model, data)
    assert_allclose(smoothed.mean, means, atol=2e-4)
    assert_allclose(smoothed.covariance, covariances, atol=1e-4)


def test_iterating_keeps_the_cause_of_a_failure(pendulum):
    model, data = pendulum
    solution = cfjax.iterated_smooth(METHOD, model, replaced(data, values=np.inf), iterations=4)
    assert solution.result == cfjax.RESULTS.nonfinite_observation
    assert np.isnan(solution.smoothed.mean).all()
