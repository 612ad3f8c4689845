import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.util import run_inference_algorithm
from numpy.testing import assert_allclose

import cfjax


def draws(logdensity, start, steps=3000):
    algorithm = cfjax.ensemble_sampler(logdensity)
    _, (states, _) = run_inference_algorithm(
        jax.random.key(0), algorithm, steps, initial_position=start
    )
    return jax.tree.map(lambda leaf: leaf[steps // 5 :], states.position)


def test_samples_a_badly_scaled_gaussian_given_as_a_pytree():
    factor = np.array([[1e3, 0, 0], [0.9, 0.1, 0], [0, -1e-3, 1e-3]])

    def logdensity(position):
        return -0.5 * jnp.sum(
            (np.linalg.inv(factor) @ jnp.append(position["a"], position["b"])) ** 2
        )

    start = 1e-3 * np.random.default_rng(0).normal(size=(32, 3))
    found = draws(logdensity, {"a": start[:, :2], "b": start[:, 2]})
    white = np.linalg.solve(factor, np.c_[found["a"].reshape(-1, 2), found["b"].ravel()].T)
    assert_allclose(np.cov(white), np.eye(3), atol=0.1)


def test_nan_is_outside_the_support():
    found = draws(lambda x: 2 * jnp.log(x) - x, np.linspace(0.5, 5, 32))
    assert found.min() > 0
    assert_allclose([found.mean(), found.var()], [3, 3], rtol=0.08)  # a gamma of shape 3


def test_too_few_walkers_are_refused():
    with pytest.raises(ValueError, match="at least 6"):
        cfjax.ensemble_sampler(jnp.sum).init(jnp.ones((4, 3)))
