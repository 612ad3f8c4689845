import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import cfjax


def problem(seed):
    rng = np.random.default_rng(seed)
    q, r = rng.normal(size=(3, 1 + seed % 3)), rng.normal(size=(2, 2))
    return [rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), q @ q.T, r @ r.T]


def by_scipy(a, c, q, r):
    return scipy.linalg.solve_discrete_are(a.T, c.T, (q + q.T) / 2, (r + r.T) / 2)


@pytest.mark.parametrize("change", [{}, {2: np.zeros((3, 3))}, {2: np.eye(3), 3: np.zeros((2, 2))}])
def test_equals_scipy_with_growing_states_and_singular_noise(change):
    for seed in range(20):
        parts = [change.get(i, part) for i, part in enumerate(problem(seed))]
        found, expected = cfjax.solve_riccati(*parts), by_scipy(*parts)
        assert found.result == cfjax.RESULTS.successful
        assert_allclose(found.covariance, expected, atol=1e-8 * (1 + np.abs(expected).max()))


@pytest.mark.parametrize(
    ("a", "q"),
    [
        (np.diag([0.5, 0.5, 1.1]), np.eye(3)),  # grows unseen
        (np.diag([0.5, 0.5, 1.0]), np.eye(3)),  # wanders unseen
        (np.diag([1.0, 0.5, 0.5]), np.diag([0.0, 1, 1])),  # constant, and without noise
        (scipy.linalg.block_diag([[0.6, 0.8], [-0.8, 0.6]], 0.5), np.zeros((3, 3))),
        (np.full((3, 3), np.nan), np.eye(3)),
    ],
)
def test_a_problem_with_no_stabilising_solution_is_reported(a, q):
    found = cfjax.solve_riccati(a, np.eye(3)[:2], q, np.eye(2))
    assert found.result == cfjax.RESULTS.no_steady_state
    assert np.isnan(found.gain).all()


def test_the_derivative_equals_finite_differences_and_is_zero_after_a_failure():
    parts, weights = problem(2), np.arange(9.0).reshape(3, 3)
    slope = jax.jit(jax.grad(lambda p: jnp.sum(weights * cfjax.solve_riccati(*p).covariance)))
    for index, found in enumerate(slope(parts)):
        push = np.random.default_rng(index).normal(size=found.shape)
        push = push + push.T if index > 1 else push
        ends = [
            [p + h * push if i == index else p for i, p in enumerate(parts)] for h in (1e-6, -1e-6)
        ]
        expected = np.sum(weights * (by_scipy(*ends[0]) - by_scipy(*ends[1]))) / 2e-6
        assert_allclose(np.sum(found * push), expected, rtol=1e-5)
    assert all((part == 0).all() for part in slope([2 * np.eye(3), np.zeros((2, 3)), *parts[2:]]))
