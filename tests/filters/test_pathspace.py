"""The pathspace filter against reference values, plain NumPy, and its own invariances."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfjax
from cfjax import RESULTS, Data, PathspaceFilter
from cfjax.filters.pathspace import Window
from cfjax.models.kinetics import BirthDeath, ConstantRegulation
from tests.pathspace_reference import birth_death_benchmark, numpy_pathspace

pytestmark = pytest.mark.xdist_group("pathspace")

NAN, METHOD = np.nan, PathspaceFilter(keep_history=True)
TIMES = np.array([0.0, 1, 2, 4, 5])
VALUES = np.array([(9.0, 11), (14, 16), (17, 21), (20, 22), (11, 15)])


def run(values=VALUES, times=TIMES, model=None, method=METHOD, **more):
    """Padded to one shape and traced, so that one program serves most tests."""
    padded = np.full((8, 3), NAN)
    padded[: len(values), : values.shape[1]] = values
    data = Data(np.pad(times, (0, 8 - len(times)), "edge"), padded)
    solution = traced(method, model or ConstantRegulation(), data, **more)
    return jax.tree.map(lambda x: np.asarray(x)[..., : len(values)] if x.ndim else x, solution)


@eqx.filter_jit
def traced(method, model, data, **more):
    return method.run(model, data, **more)


def close(found, expected, atol=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def test_birth_death_reference_values():
    solution = run(model=BirthDeath())
    first = jax.tree.map(lambda leaf: leaf[0], solution.history)
    close(solution.data_variance, [2, 2, 8, 2, 8])
    close([first.data_weight, first.model_weight, first.path_weight], 1 / 3)
    close(first.model_mean, [11.842105, 13.784049, 16.780334, 14.752992, 22.077614])
    close(first.path, [10.614035, 14.594683, 18.260111, 18.917664, 16.025871])
    close(first.process_uncertainty, [2.928901, 1.652358, 5.951278, 26.683407, 57.602054])
    close(solution.path, [10.677712, 14.329433, 17.603227, 20.219249, 14.446508])
    close(solution.path_variance, [0.110939, 0.084194, 0.378183, 0.157368, 0.602340])
    close(solution.process_uncertainty, [2.958888, 1.579750, 8.481373, 26.939895, 61.972502])


def test_constant_regulation_reference_values():
    solution = run()
    first = jax.tree.map(lambda leaf: leaf[0], solution.history)
    close(first.model_mean, [10.355070, 15.066612, 18.469896, 14.865001, 21.356139])
    close(first.model_variance, [0.558013, 0.582512, 2.251959, 0.030729, 0.145249])
    close(first.path, [10.099794, 15.018594, 18.851219, 18.975735, 15.752069])
    close(solution.path, [10.504584, 14.992908, 18.237686, 20.233552, 14.407538])
    close(solution.path_variance, [0.082462, 0.064435, 0.253403, 0.157549, 0.592801])
    close(solution.process_uncertainty, [0.933809, 0.065492, 1.599373, 26.786113, 50.671551])


def test_splines_solve_the_equation_and_reach_their_limits():
    @jax.jit
    def splines(rates, t, t_a, t_b):
        model, x = ConstantRegulation(rates), lambda t: 10 - 8 * jnp.exp(-t / 2)
        return model.splines(model.prepare(Window(t, t_a, t_b, 1.0)), x(t_a), x(t_b)), x(t)

    rates = np.array([0.5, 0, 1e-7, 1e4])
    for window in ((0.0, 1.0, 3.0), (1.0, 0.0, 3.0), (3.0, 0.0, 1.0)):
        (exact, line, slow, fast), truth = splines(rates, *window)
        close(exact, truth, 1e-12)
        close(line, slow)
        assert np.isfinite(fast)
    close(line, 2 + 3 * (5.147755 - 2))


@pytest.mark.parametrize(
    ("replicates", "variance_of", "errors"),
    [(100, "sample", [2.324, 0.4454]), (3, "mean", [3.933, 2.360])],
)
def test_the_birth_death_benchmark(replicates, variance_of, errors):
    times, truth, values = birth_death_benchmark(replicates)
    method = PathspaceFilter(variance_of=variance_of, keep_history=True)
    solution = jax.vmap(lambda v: method.run(BirthDeath(), Data(times, v)))(values)
    found = ((np.asarray(solution.history.path) - truth[None, None]) ** 2).mean(axis=(0, 2))
    np.testing.assert_allclose(found[[0, -1]], errors, rtol=3e-4)
    uncertainty = np.asarray(solution.process_uncertainty)
    assert (times[uncertainty.argmax(axis=1)] == 15).all()
    if replicates == 100:
        close(
            [*uncertainty[0, [10, 30]], np.median(uncertainty[0])], [6.624061, 856.408174, 0.050082]
        )


@given(st.integers(0, 10**6), st.integers(3, 8), st.floats(-6, 6))
def test_missing_times_are_dropped_and_units_do_not_matter(seed, kept, log_scale):
    rng, scale = np.random.default_rng(seed), 10**log_scale
    times, values = rng.uniform(0.2, 3, 8).cumsum(), rng.normal(3, 4, (8, 3))
    seen = rng.permutation(8) < kept
    path, _, uncertainty = numpy_pathspace(times[seen], values[None, seen])
    solution = run(np.where(seen[:, None], scale * values, NAN), 60 * times + 7)
    assert solution.successful and (solution.observed == seen).all()
    np.testing.assert_allclose(solution.path[seen] / scale, path[0], rtol=1e-6)
    np.testing.assert_allclose(solution.process_uncertainty[seen] / scale**2, uncertainty[0], 1e-6)
    assert np.isnan(solution.path[~seen]).all()
    assert (solution.path_variance <= solution.data_variance / 11)[seen].all()


def test_variances_are_pooled_and_floored():
    values = np.array([(1, 3, 5), (7, NAN, NAN), (2, 2, NAN), (0, NAN, 4), (NAN, 6, NAN)])
    close(run(values).data_variance, [4, 4, 0.004, 8, 4])
    pooled = PathspaceFilter(1, variance_of="mean", pooled=True)
    close(run(values, model=BirthDeath(), method=pooled).data_variance, [4 / 3, 4, 2, 2, 4])


@pytest.mark.parametrize("model", [BirthDeath(), ConstantRegulation()])
def test_degenerate_series_stay_finite(model):
    for level, floor in ((0, 1), (5, 25e-12)):
        solution = run(np.full((5, 2), float(level)), model=model)
        assert solution.successful
        close(solution.path, level, 1e-12)
        np.testing.assert_allclose(solution.data_variance, floor)
    assert run(times=np.array([0, 1000, 1000.1, 1000.2, 1000.3])).successful


def test_birth_death_falls_back_on_a_line():
    first = run(VALUES - 15, model=BirthDeath()).history.model_mean[0]
    close(first, [-4, -0.5, 2, 0, 6 * 1.5**0.5])


@pytest.mark.parametrize(
    ("times", "values", "code"),
    [
        (TIMES[::-1], VALUES, RESULTS.invalid_times),
        (np.r_[NAN, TIMES[1:]], VALUES, RESULTS.invalid_times),
        (TIMES.clip(1), VALUES, RESULTS.unusable_replicates),
        (TIMES[:2], VALUES[:2], RESULTS.unusable_replicates),
        (TIMES, VALUES * NAN, RESULTS.unusable_replicates),
        (TIMES, VALUES[:, :1], RESULTS.unusable_replicates),
        (TIMES, np.where(VALUES == 14, np.inf, VALUES), RESULTS.nonfinite_observation),
    ],
)
def test_a_failure_is_a_result_code(times, values, code):
    solution = run(values, times)
    assert solution.result == code and np.isnan(solution.path).all() and np.isnan(solution.score)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        (TIMES[:2], VALUES[:2], "three or more"),
        (TIMES[::-1], VALUES, "strictly increasing"),
        (TIMES.clip(1), VALUES, "strictly increasing"),
        (TIMES, VALUES[:, 0], "Pass `variance`"),
    ],
)
def test_what_is_known_before_tracing_raises(times, values, message):
    with pytest.raises(ValueError, match=message):
        METHOD.run(BirthDeath(), Data(times, values))


class Lines(cfjax.AbstractLocalModel):
    offsets: jax.Array

    def splines(self, window, x_a, x_b):
        share = (window.t - window.t_a) / (window.t_b - window.t_a)
        return x_a + share * (x_b - x_a) + self.offsets

    def log_prior(self):
        return jnp.log(jnp.array([1.0, 3.0]))


def test_a_model_a_loss_and_a_variance_of_ones_own():
    method = PathspaceFilter(1, loss=lambda m, z, variance: jnp.abs(m - z) * variance**0.5)
    data = Data([0, 1, 2], [0.0, 3.0, 2.0])
    solution = method.run(Lines(jnp.array([0.0, 1.0])), data, variance=4.0)
    weights = np.array([1, 3]) * np.exp(-np.array([2, 1]) * 2 / 8)
    mean = np.average([1, 2], weights=weights)
    gain = 1 - 1 / (2 + 4 / (4 + np.average(([1, 2] - mean) ** 2, weights=weights)))
    close(solution.model_mean[1], mean, 1e-12)
    close(solution.process_uncertainty[1], 4 + gain * (2 * (3 - mean) - 4), 1e-12)


def total_score(model, batch):
    solution = jax.vmap(lambda values: METHOD.run(model, Data(TIMES.astype(batch.dtype), values)))(
        batch
    )
    return jnp.sum(jnp.where(solution.successful, solution.score, 0))


def test_gradients_match_differences_and_ignore_a_failed_series():
    gappy = np.where(TIMES[:, None] == 2, NAN, VALUES)
    batch, rates = np.array([VALUES, gappy, 0 * VALUES, np.inf * VALUES]), np.array([0, 0.3, 2])
    both = jax.jit(jax.value_and_grad(lambda k, x: total_score(ConstantRegulation(k), x), (0, 1)))
    _, (by_rate, by_value) = both(rates, batch)
    assert np.isfinite(by_value).all() and not np.asarray(by_value)[3].any()
    rng = np.random.default_rng(0)
    dk, dx = 1e-5 * rng.normal(size=3), 1e-5 * rng.normal(size=batch.shape)
    dx[2:] = 0
    for k, x in ((dk, 0 * dx), (0 * dk, dx)):
        change = (both(rates + k, batch + x)[0] - both(rates - k, batch - x)[0]) / 2
        np.testing.assert_allclose(np.vdot(by_rate, k) + np.vdot(by_value, x), change, rtol=1e-4)


def test_float32_survives_large_values_and_many_passes():
    batch = np.array([1e12 * VALUES, 0 * VALUES + 7], np.float32)
    method, times = PathspaceFilter(300), TIMES.astype(np.float32)
    with jax.numpy_dtype_promotion("strict"):
        solution = jax.vmap(lambda v: method.run(ConstantRegulation(), Data(times, v)))(batch)
    assert solution.path.dtype == solution.score.dtype == np.float32 and solution.successful.all()
    expected = numpy_pathspace(TIMES, VALUES[None], 300)[0][0]
    np.testing.assert_allclose(solution.path[0] / 1e12, expected, rtol=1e-3)


@pytest.mark.parametrize("model", [BirthDeath(), ConstantRegulation()])
def test_lowers_for_accelerators(model):
    traced = jax.jit(jax.grad(total_score, 1)).trace(model, VALUES[None].astype(np.float32))
    for platform in ("cuda", "tpu"):
        program = traced.lower(lowering_platforms=(platform,)).as_text()
        assert "stablehlo.while" in program
        assert not any(word in program for word in ("callback", "stablehlo.send", "custom_call"))
