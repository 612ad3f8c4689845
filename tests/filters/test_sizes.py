"""The ways that large problems take, against the textbook, at full and deficient rank."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearObservation, LinearTransition
from tests.filters.cases import CASES, replaced, textbook_filter
from tests.filters.test_derivatives import along_a_line

pytestmark = pytest.mark.xdist_group("sizes")


def problem(states, observed):
    rng = np.random.default_rng(0)
    turn = 0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0]
    model = cfjax.Model(
        LinearTransition(turn, 0.3 * np.eye(states), np.zeros((states, 1))),
        LinearObservation(rng.normal(size=(observed, states)), rng.uniform(0.3, 1, observed)),
        cfjax.Gaussian(np.zeros(states), 1.0),
    )
    values = np.where(rng.random((5, observed)) < 0.2, np.nan, rng.normal(size=(5, observed)))
    values[2] = np.nan
    return model, cfjax.Data(np.arange(5.0), values, cfjax.Signal([0.0], [0.0]))


def textbook(model, data):
    noise = model.observation.noise_factor
    dense = LinearObservation(
        model.observation.matrix, np.diag(noise) if noise.ndim == 1 else noise
    )
    return textbook_filter(cfjax.Model(model.dynamics, dense, model.prior), data)


@pytest.mark.parametrize(
    ("size", "mixed"), [((20, 6), False), ((20, 6), True), ((3, 40), False)], ids=str
)
def test_value_and_gradient_equal_the_textbook(size, mixed):
    model, data = problem(*size)
    if mixed:
        noise = np.random.default_rng(1).normal(size=(6, 8))
        observation = LinearObservation(model.observation.matrix, noise)
        model = cfjax.Model(model.dynamics, observation, model.prior)
    exact_first = model.observation.noise_factor.at[0].set(0)
    singular = {"observation__noise_factor": exact_first, "prior__factor": np.ones((size[0],) * 2)}

    @jax.jit
    def both(model):
        solution = cfjax.filter(cfjax.KalmanFilter(), model, data)
        line = along_a_line(
            lambda m: cfjax.filter(cfjax.KalmanFilter(), m, data).log_likelihood, model
        )
        return solution, jax.grad(line)(0.0)

    thin = replaced(model, prior__factor=singular["prior__factor"])
    for given in model, thin, replaced(model, **singular):
        (found, slope), (means, covariances, total) = both(given), textbook(given, data)
        assert_allclose(found.filtered.mean, means, atol=1e-8)
        assert_allclose(found.filtered.covariance, covariances, atol=1e-8)
        assert_allclose(found.log_likelihood, total)
        line = along_a_line(lambda m: textbook(m, data)[2], given)
        # Five points, since the singular case is too curved for long steps and noisy at short.
        near, far = (line(h) - line(-h) for h in (2e-5, 4e-5))
        assert_allclose(slope, (8 * near - far) / 24e-5, rtol=1e-5)
        seen, expected = ~np.isnan(data.values[1]), found.info.expected[1]
        lower = np.linalg.cholesky(expected.covariance[seen][:, seen])
        assert_allclose(lower @ found.info.whitened[1, seen], found.info.innovation[1, seen])


def test_a_prior_of_the_wrong_size_is_named():
    model, data = problem(3, 2)
    with pytest.raises(TypeError, match=r"prior has 1 states"):
        cfjax.filter(
            cfjax.KalmanFilter(),
            cfjax.Model(model.dynamics, model.observation, cfjax.Gaussian(0, 1)),
            data,
        )


def test_the_associative_scan_in_continuous_time():
    model, data = CASES["kalman-continuous"].model(), CASES["kalman-continuous"].data()
    found = cfjax.filter(cfjax.KalmanFilter(parallel=True), model, data)
    assert_allclose(found.filtered.mean, textbook_filter(model, data)[0], atol=1e-7)


def test_the_covariance_form_gives_way_to_a_wide_prior_and_a_gap():
    model, _ = problem(12, 3)
    rng, times = np.random.default_rng(2), np.r_[0:70, 73:103].astype(float)
    values = np.where(rng.random((100, 3)) < 0.1, np.nan, rng.normal(size=(100, 3)))
    model = replaced(model, prior__factor=1e7 * np.eye(12))
    data = cfjax.Data(times, values, cfjax.Signal([0.0], [0.0]))
    mixed, rooted = (
        cfjax.filter(cfjax.KalmanFilter(square_root=own), model, data) for own in (False, True)
    )
    assert_allclose(mixed.log_likelihood, rooted.log_likelihood, rtol=1e-10)
    for part in ("predicted", "filtered"):
        ours, theirs = getattr(mixed, part)[10:], getattr(rooted, part)[10:]
        assert_allclose(ours.mean, theirs.mean, atol=1e-9)
        assert_allclose(ours.covariance, theirs.covariance, atol=1e-9)
    assert_allclose(mixed.info.whitened, rooted.info.whitened, atol=1e-8)
