"""The dual and the joint filter: the contract as far as it applies, and what they learn."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearObservation, LinearTransition
from tests.filters import test_contract as contract
from tests.filters.cases import LEARNING_CASES, replaced, textbook_filter

pytestmark = pytest.mark.xdist_group("learning")


@pytest.fixture(params=LEARNING_CASES)
def case(request):
    """With `prior_sd` as an array, so that every test shares one program."""
    case = LEARNING_CASES[request.param]
    return dataclasses.replace(case, method=doubting(case.method, 0.0))


def doubting(method, sd, forgetting=0.99):
    return dataclasses.replace(method, prior_sd=jnp.array(sd), forgetting=jnp.array(forgetting))


test_equals_the_kalman_filter = contract.test_equals_the_textbook_kalman_filter
test_online_steps = contract.test_online_steps_and_forecast_equal_the_batch


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"inputs__values": np.nan}, "nonfinite_state"),
        ({"values": np.inf}, "nonfinite_observation"),
        ({"times": [1, 2, 3, 2, 5, 6, 7]}, "invalid_times"),
    ],
)
def test_a_failure_has_its_code_and_leaves_no_estimate(case, fault, code):
    solution = cfjax.filter(
        doubting(case.method, 0.7), case.model(), replaced(case.data(), **fault)
    )
    assert solution.result == getattr(cfjax.RESULTS, code)
    assert np.isnan(solution.learned.position.mean[-1]).all()


def test_the_dual_filter_has_the_gradient_of_finite_differences():
    """The joint filter's is that of the filter which it wraps."""
    case, rng = LEARNING_CASES["dual"], np.random.default_rng(0)
    method, model, data = doubting(case.method, 0.7), case.model(), case.data()
    direction = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), model)

    def total(h):
        moved = jax.tree.map(lambda leaf, way: leaf + h * way, model, direction)
        return cfjax.filter(method, moved, data).log_likelihood

    assert_allclose(jax.jit(jax.grad(total))(0.0), (total(1e-6) - total(-1e-6)) / 2e-6, rtol=1e-6)


def test_the_joint_filter_is_exact_for_a_parameter_that_enters_linearly():
    case = LEARNING_CASES["joint"]
    model, data = case.model(), case.data()
    steady = cfjax.Data(data.times, data.values, cfjax.Signal(data.inputs.times, np.ones(5)), 0.0)
    solution = cfjax.filter(doubting(case.method, 0.7, forgetting=1.0), model, steady)
    dynamics, sensor, zeros = model.dynamics, model.observation, np.zeros((3, 3))
    both = cfjax.Model(
        LinearTransition(
            np.block([[dynamics.matrix, np.eye(3)], [zeros, np.eye(3)]]),
            np.vstack([dynamics.noise_factor, zeros]),
            np.zeros((6, 1)),
        ),
        LinearObservation(np.hstack([sensor.matrix, zeros[:2]]), sensor.noise_factor),
        cfjax.Gaussian(
            np.r_[model.prior.mean, dynamics.input_matrix[:, 0]],
            scipy.linalg.block_diag(model.prior.factor, 0.7 * np.eye(3)),
        ),
    )
    means, covariances, total = textbook_filter(both, steady)
    assert_allclose(solution.learned.values["dynamics.input_matrix"][..., 0], means[:, 3:])
    assert_allclose(solution.learned.position.covariance, covariances[:, 3:, 3:], atol=1e-10)
    assert_allclose(solution.filtered.covariance, covariances[:, :3, :3], atol=1e-10)
    assert_allclose(solution.log_likelihood, total)


def test_forgetting_widens_the_parameters_once_for_each_observation(case):
    data = case.data()
    # With no input the observations say nothing of its matrix. Row 4 is missing, and is no step.
    idle = cfjax.Data(data.times, data.values, cfjax.Signal(data.inputs.times, np.zeros(5)), 0.0)
    learned = cfjax.filter(doubting(case.method, 0.5, forgetting=0.8), case.model(), idle).learned
    variances = np.asarray(learned.position.sd[:, 0]) ** 2
    assert_allclose(variances[[1, 2, 3, 5, 6]] / variances[[0, 1, 2, 3, 5]], 1 / 0.8)


@pytest.mark.parametrize("kind", [cfjax.DualFilter, cfjax.JointFilter])
def test_bad_choices_are_refused(kind):
    case, method = LEARNING_CASES["dual"], cfjax.UnscentedFilter()
    noise = {"observation.noise_factor": cfjax.Real()}
    with pytest.raises(ValueError, match=r"noise_factor: moves neither.*cfjax\.fit"):
        cfjax.filter(kind(method, noise), case.model(), case.data())
    with pytest.raises(ValueError, match="forgetting"):
        kind(method, noise, forgetting=1.5)
    with pytest.raises(ValueError, match="empty"):
        kind(method, {})
