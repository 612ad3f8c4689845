"""What every filter promises."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import cfjax
from tests.filters.cases import CASES, joint_posterior, replaced, textbook_filter


# One worker runs a filter's tests together, so that each program compiles once.
@pytest.fixture(params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in CASES])
def case(request):
    return CASES[request.param]


def _edge_cases(d):
    last_only, rank_one = np.diag(np.arange(d) == d - 1), np.outer(np.arange(1, d + 1), np.ones(d))
    return {
        "dense noise": {},
        "no process noise": {"dynamics__noise_factor": 0},
        "rank-one process noise": {"dynamics__noise_factor": 0.2 * rank_one},
        "known start": {"prior__factor": 0},
        "rank-one prior": {"prior__factor": rank_one, "dynamics__noise_factor": 0},
        "nothing random": {"prior__factor": 0, "dynamics__noise_factor": 0},
        "exact observations": {"observation__noise_factor": 0},
        "rank-one observation noise": {"observation__noise_factor": [[0.3, 0.1], [0.6, 0.2]]},
        # A zero pivot above a live one, where a plain triangular factor loses the derivative.
        "one random state": {
            "prior__factor": last_only,
            "dynamics__noise_factor": last_only,
            "dynamics__matrix": np.diag(np.linspace(-0.6, -0.3, d)),
        },
    }


def _numbered_leaves(tree):
    leaves, structure = jax.tree.flatten(tree)
    return structure.unflatten([np.full(leaf.shape, i) for i, leaf in enumerate(leaves)])


def _stack(trees):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


@eqx.filter_jit
def _batch_gradient(method, model, batch):
    """The gradient of a batch's summed likelihood, leaving out the series that failed."""

    def total(model):
        solution = jax.vmap(lambda data: cfjax.filter(method, model, data))(batch)
        return jnp.sum(jnp.where(solution.successful, solution.log_likelihood, 0)), solution

    return jax.grad(total, has_aux=True)(model)


@pytest.mark.parametrize("edge", _edge_cases(3))
def test_equals_the_textbook_kalman_filter(case, edge):
    for seed in range(3):
        model, data = replaced(case.model(seed), **_edge_cases(case.size)[edge]), case.data(seed)
        solution = cfjax.filter(case.method, model, data)
        means, covariances, total = textbook_filter(model, data)
        assert solution.successful
        close = {"rtol": case.tolerance, "atol": case.tolerance}
        assert_allclose(solution.filtered.mean, means, **close)
        assert_allclose(solution.filtered.covariance, covariances, **close)
        assert_allclose(solution.log_likelihood, total, **close)


@pytest.mark.parametrize("edge", _edge_cases(3))
def test_gradient_equals_finite_differences(case, edge):
    model, series = (
        replaced(case.model(), **_edge_cases(case.size)[edge]),
        [case.data(0), case.data(1)],
    )
    flat, unflatten = ravel_pytree(model)

    def total(flat):
        return sum(textbook_filter(unflatten(flat), data)[2] for data in series)

    # One random direction within each leaf.
    rng, owners = np.random.default_rng(0), ravel_pytree(_numbered_leaves(model))[0]
    directions = (np.unique(owners)[:, None] == np.asarray(owners)) * rng.normal(size=len(flat))
    expected = [(total(flat + h) - total(flat - h)) / 2e-5 for h in 1e-5 * directions]
    gradient, _ = _batch_gradient(case.method, model, _stack(series))
    tolerance = max(case.tolerance, 1e-6) * np.max(np.abs(expected))
    assert_allclose(directions @ ravel_pytree(gradient)[0], expected, atol=tolerance)


@pytest.mark.parametrize("edge", _edge_cases(3))
def test_the_smoother_equals_conditioning_on_everything_at_once(case, edge):
    model, data = replaced(case.model(), **_edge_cases(case.size)[edge]), case.data()
    smoothed = cfjax.smooth(case.method, model, data).smoothed
    means, covariances = joint_posterior(model, data)
    assert_allclose(smoothed.mean, means, rtol=case.tolerance, atol=case.tolerance)
    assert_allclose(smoothed.covariance, covariances, atol=case.tolerance)


def test_vmap_equals_a_loop(case):
    model, series = case.model(), [case.data(0), case.data(1)]
    _, batched = _batch_gradient(case.method, model, _stack(series))
    looped = _stack([cfjax.filter(case.method, model, data) for data in series])
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-10), batched, looped)


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"inputs__values": np.nan}, "nonfinite_state"),
        ({"values": np.inf}, "nonfinite_observation"),
        ({"times": [1, 2, 3, 2, 5, 6, 7]}, "invalid_times"),
        ({"times": [1, 2, 3, np.nan, 5, 6, 7]}, "invalid_times"),
        ({"inputs__times": [0, 2, 1, 3, 4]}, "invalid_times"),
    ],
)
def test_a_failing_series_leaves_its_batch_intact(case, fault, code):
    model, good = case.model(), case.data(0)
    bad = replaced(case.data(1), **fault)
    gradient, solution = _batch_gradient(case.method, model, _stack([good, bad]))
    doubled, reference = _batch_gradient(case.method, model, _stack([good, good]))
    assert (solution.result == getattr(cfjax.RESULTS, code)).tolist() == [False, True]
    assert solution.log_likelihood[1] == -np.inf
    assert np.isnan(solution.filtered.mean[1, -1]).all()
    assert_allclose(solution.filtered.mean[0], reference.filtered.mean[0], equal_nan=False)
    assert_allclose(ravel_pytree(gradient)[0], ravel_pytree(doubled)[0] / 2, equal_nan=False)


def test_online_steps_and_forecast_equal_the_batch(case):
    model, data = case.model(), case.data()
    solution = cfjax.filter(case.method, model, data)
    state = case.method.init(model, data.start)
    for k, (time, value) in enumerate(zip(data.times, data.values, strict=True)):
        state, info = cfjax.step(case.method, model, state, time, value, data.inputs)
        assert_allclose(state.estimate.mean, solution.filtered.mean[k], atol=1e-10)
        assert_allclose(info.innovation, solution.info.innovation[k], atol=1e-10)
        if k == 3:
            ahead = cfjax.forecast(case.method, model, state, data.times[4:6], data.inputs)
    assert_allclose(state.log_likelihood, solution.log_likelihood)
    assert_allclose(ahead.states.covariance, solution.predicted.covariance[4:6], atol=1e-10)
    assert_allclose(ahead.observations.sd, solution.info.expected.sd[4:6], atol=1e-10)


def test_jit_with_traced_times_equals_a_plain_call(case):
    model, data = case.model(), case.data()
    traced = jax.jit(lambda model, data: cfjax.filter(case.method, model, data).log_likelihood)
    assert_allclose(traced(model, data), cfjax.filter(case.method, model, data).log_likelihood)


def test_a_long_float32_run_stays_sound(case):
    times = np.arange(1, 3001) * (1 if case.discrete else 0.125)
    inputs = cfjax.Signal(np.r_[0, times[49:-1:50]], np.random.default_rng(0).normal(size=60))
    values = np.random.default_rng(1).normal(size=(3000, 2))
    model, data = case.model(), cfjax.Data(times.astype(float), values, inputs, 0.0)
    single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), (model, data))
    with jax.numpy_dtype_promotion("strict"):
        solution = cfjax.filter(case.method, *single)
    means, covariances, total = textbook_filter(model, data)
    assert solution.filtered.factor.dtype == solution.log_likelihood.dtype == jnp.float32
    assert_allclose(solution.filtered.mean, means, atol=1e-3)
    assert_allclose(solution.filtered.covariance, covariances, atol=1e-4)
    assert_allclose(solution.log_likelihood, total, rtol=1e-4)


def test_lowers_for_accelerators_with_no_host_callback(case):
    def total(model, data):
        return cfjax.filter(case.method, model, data).log_likelihood

    single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), (case.model(), case.data()))
    traced = jax.jit(jax.value_and_grad(total)).trace(*single)
    program = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert "stablehlo.while" in program
    assert not any(word in program for word in ("callback", "stablehlo.send", "custom_call"))


class Heading(cfjax.AbstractObservation):
    def mean(self, t, x, u):
        return x[:1]

    def noise(self, t, x, u):
        return 0.1

    def residual(self, y, y_hat):
        return cfjax.wrap(y - y_hat)


def test_an_angle_is_observed_across_its_wrap(case):
    prior = cfjax.Gaussian(np.full(case.size, 3.1), 0.1)
    model = cfjax.Model(case.model().dynamics, Heading(), prior)

    def updated(value):
        state, info = case.method.update(model, case.method.init(model), value)
        return info.log_likelihood, state.estimate.mean[0]

    (_, mean), slope = jax.value_and_grad(updated, has_aux=True)(3.3 - 2 * np.pi)
    assert_allclose(mean, 3.2)
    assert_allclose(slope, -0.2 / 0.02)
