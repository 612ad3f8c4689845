import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cfjax
from cfjax.numerics.linalg import add_covariance, cholesky, triangularise
from cfjax.numerics.unrolled import dense, unroll

COVARIANCE_OF = {
    "triangularise": triangularise,
    "cholesky": lambda wide: cholesky(wide @ wide.T),
    "add": lambda wide: add_covariance(wide[:, :3], wide[:, 3:] @ wide[:, 3:].T)[0],
    "add unrolled": lambda wide: dense(
        add_covariance(unroll(wide[:, :3]), unroll(wide[:, 3:] @ wide[:, 3:].T))[0]
    ),
}


@jax.jit(static_argnums=0)
def _squared(name, wide, direction):
    def square(wide):
        factor = COVARIANCE_OF[name](wide)
        return factor @ factor.T

    return jax.jvp(square, (wide,), (direction,))


@pytest.mark.parametrize("name", COVARIANCE_OF)
@given(
    seed=st.integers(0, 10**6),
    rank=st.integers(0, 3),
    rows=st.lists(st.sampled_from([0, 1e-9, 1, 1, 1e6]), min_size=3, max_size=3),
    columns=st.lists(st.booleans(), min_size=6, max_size=6),
)
def test_factors_keep_the_covariance_and_its_derivative_at_any_rank(
    name, seed, rank, rows, columns
):
    rng = np.random.default_rng(seed)
    scales = np.array(rows, float)[:, None]
    wide = scales * (rng.normal(size=(3, rank)) @ rng.normal(size=(rank, 6))) * np.array(columns)
    units = np.where(scales == 0, 1, scales)
    direction = units * rng.normal(size=(3, 6))
    value, slope = (
        np.asarray(part) / (units * units.T) for part in _squared(name, wide, direction)
    )
    assert_allclose(value, wide @ wide.T / (units * units.T), atol=1e-8)
    assert_allclose(slope, (wide @ direction.T + direction @ wide.T) / (units * units.T), atol=1e-5)


@pytest.mark.parametrize("size", [2, 9])
def test_triangular_factors_equal_scipys(size):
    wide = np.random.default_rng(0).normal(size=(size, size + 2))
    expected = scipy.linalg.cholesky(wide @ wide.T, lower=True)
    assert_allclose(triangularise(jnp.asarray(wide)), expected, atol=1e-12)
    assert_allclose(cholesky(jnp.asarray(wide @ wide.T)), expected, atol=1e-12)


def test_a_little_noise_moves_the_factor_as_the_level_set_equation_says():
    rng = np.random.default_rng(0)
    factor, noise = jnp.asarray(rng.normal(size=(2, 3, 3)))
    moved, _ = add_covariance(factor, 1e-7 * noise @ noise.T)
    assert_allclose(
        (moved - factor) / 1e-7, noise @ noise.T @ np.linalg.inv(factor).T / 2, rtol=1e-3
    )


def test_a_gaussian_takes_a_singular_covariance_but_not_an_indefinite_one():
    singular = [[1.0, 2.0], [2.0, 4.0]]
    assert_allclose(cfjax.Gaussian.from_covariance([0, 0], singular).covariance, singular)
    assert np.isnan(cfjax.Gaussian.from_covariance([0, 0], [[1, 2], [2, 1]]).factor).all()
