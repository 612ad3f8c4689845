"""Saved states, late readings, lags, rows at one time, and a newcomer's slips."""

import dataclasses
import io

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition
from tests.filters.cases import CASES, LEARNING_CASES, RANDOM_CASES, joint_posterior

pytestmark = pytest.mark.xdist_group("kalman-discrete")
KALMAN, CASE = cfjax.KalmanFilter(), CASES["kalman-discrete"]
WALK = cfjax.Model(
    LinearDynamics([[0.0]], 1.0), LinearObservation([[1.0]], 1.0), cfjax.Gaussian(0, 5)
)


def rows(data, part):
    return cfjax.Data(data.times[part], data.values[part], data.inputs, data.start)


def saved_and_loaded(state, like):
    file = io.BytesIO()
    eqx.tree_serialise_leaves(file, state)
    file.seek(0)
    return eqx.tree_deserialise_leaves(file, like)


def test_filtering_goes_on_from_a_saved_state():
    model, data = CASE.model(), CASE.data()
    whole, first = (cfjax.filter(KALMAN, model, own) for own in (data, rows(data, slice(4))))
    state = saved_and_loaded(first.final, KALMAN.init(model))
    rest = cfjax.smooth(KALMAN, model, rows(data, slice(4, None)), state=state)
    assert_allclose(rest.log_likelihood, whole.log_likelihood)
    assert_allclose(rest.smoothed.mean, joint_posterior(model, data)[0][4:])


OTHERS = RANDOM_CASES | LEARNING_CASES


@pytest.mark.parametrize("name", ["particle-discrete", "ensemble-discrete", "dual", "joint"])
def test_every_state_survives_a_file(name):
    case = OTHERS[name]
    state = case.method.init(case.model(0), 3.0)
    loaded = saved_and_loaded(state, case.method.init(case.model(1)))
    assert eqx.tree_equal(*(jax.tree.map(_plain, own) for own in (loaded, state)))


def _plain(leaf):
    is_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return jax.random.key_data(leaf) if is_key else leaf


def test_a_lag_sees_just_so_many_later_rows():
    model, data = CASE.model(), CASE.data()
    found = cfjax.smooth(KALMAN, model, data, lag=2).smoothed
    for row in range(7):
        means, covariances = joint_posterior(model, rows(data, slice(row + 3)))
        assert_allclose(found.mean[row], means[row])
        assert_allclose(found.covariance[row], covariances[row], atol=1e-10)


def test_a_late_reading_is_refused_and_the_state_stays():
    state, info = cfjax.step(KALMAN, WALK, KALMAN.init(WALK), 2.0, 1.0)
    with pytest.warns(UserWarning, match="is not used"):
        after, late = cfjax.step(KALMAN, WALK, state, 1.0, 5.0)
    assert late.refused and not info.refused and eqx.tree_equal(after, state)


class Sensor(cfjax.AbstractObservation):
    def mean(self, t, x, u):
        return x

    def noise(self, t, x, u):
        return u


@pytest.mark.parametrize(
    "method", [KALMAN, cfjax.KalmanFilter(parallel=True)], ids=["loop", "scan"]
)
def test_rows_at_one_time_take_their_own_inputs(method):
    times, values, sds = np.zeros(2), np.array([0.0, 8.0]), np.array([0.1, 10.0])
    data = cfjax.Data(times, values, cfjax.Signal(times, sds))
    found = cfjax.filter(method, dataclasses.replace(WALK, observation=Sensor()), data).filtered[-1]
    precision = 1 / 25 + np.sum(sds**-2)
    assert_allclose([found.mean[0], found.sd[0]], [0.08 / precision, precision**-0.5])


def test_times_that_float32_merges_are_refused():
    with jax.enable_x64(False):
        model = jax.tree.map(lambda leaf: jnp.asarray(np.float32(leaf)), WALK)
        state, _ = cfjax.step(KALMAN, model, KALMAN.init(model, 1.7e9), 1.7e9 + 1, 1.0)
        assert state.result == cfjax.RESULTS.unresolved_times
        assert "unresolved_times" in str(state.result)
        with pytest.raises(ValueError, match="float32 cannot tell"):
            cfjax.Signal([0, 19.1, 19.1 + 1e-6], [0, 1e8, 0])


class Careless(cfjax.KalmanFilter):
    def update(self, model, state, value, inputs=None):
        state, info = super().update(model, state, value, inputs)
        return dataclasses.replace(state, log_likelihood=state.log_likelihood * jnp.nan), info


class Branching(Sensor):
    def mean(self, t, x, u):
        return x if x[0] > 0 else -x


def test_a_likelihood_of_nan_is_a_failure():
    found = cfjax.filter(Careless(), WALK, cfjax.Data([0.0], [1.0]))
    assert found.result == cfjax.RESULTS.nonfinite_likelihood


def test_a_newcomers_slips_get_plain_errors():
    data, discrete = cfjax.Data([0.0], [1.0]), LinearTransition([[1.0]], 1.0)
    with pytest.raises(TypeError, match=r"is a class.*KalmanFilter\(\.\.\.\)"):
        cfjax.filter(cfjax.KalmanFilter, WALK, data)
    with pytest.raises(TypeError, match="not dates"):
        cfjax.Data(np.array(["2024-01-01"], "datetime64[D]"), [1.0])
    with pytest.raises(TypeError, match=r"jnp\.where"):
        cfjax.filter(cfjax.CubatureFilter(), cfjax.Model(discrete, Branching(), WALK.prior), data)
    with pytest.raises(TypeError, match="prior has 2 states"):
        cfjax.filter(KALMAN, dataclasses.replace(WALK, prior=cfjax.Gaussian([0, 0], 1)), data)
    assert_allclose(WALK.prior.interval(), [[-9.8], [9.8]], rtol=1e-4)
