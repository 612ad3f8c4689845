import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.tools.numdiff import approx_hess

import cfjax
from tests.learning.test_fitting import KALMAN, NORMAL, autoregression, draw, normal_loss

pytestmark = pytest.mark.xdist_group("fitting")
TIMES = np.linspace(-1, 2, 8)


def one_way(spread, level=0.0):
    """Twenty people with eight readings of sd 1, and the spread of greatest likelihood."""
    noise = np.random.default_rng(0).normal(size=(20, 8))
    means = noise.mean(axis=1, keepdims=True)
    scatter = (means - means.mean()) / means.std() * np.sqrt(spread * abs(spread) + 1 / 8)
    return noise - means + scatter + level, max(spread, 0)


def fit_levels(readings, start=0.0, **options):
    model = NORMAL | {"mean": np.array(start)}
    options = {"personal": {"mean": cfjax.Real()}, "key": jax.random.key(0)} | options
    return cfjax.fit_cohort(normal_loss, model, list(readings), **options)


# A negative spread stands for means that scatter less than the noise alone would make them.
@pytest.mark.parametrize("spread", [-0.2, 0.02, 1.0, 300.0])
@pytest.mark.parametrize(("start", "guess"), [(-200.0, 1e-6), (40.0, 1e3)])
def test_the_answer_does_not_depend_on_the_start(spread, start, guess):
    readings, expected = one_way(spread, 3.0)
    found = fit_levels(readings, start, spread={"mean": guess})
    variance = expected**2 + 1 / 8
    assert found.converged
    assert_allclose([found.model["mean"], found.spread["mean"]], [3, expected], 1e-4, 2e-4)
    assert_allclose(found.standard_errors["mean"], np.sqrt(variance / 20), rtol=1e-3)
    exact = scipy.stats.multivariate_normal.logpdf(readings - 3, cov=expected**2 + np.eye(8))
    assert found.log_likelihood == pytest.approx(exact.sum(), abs=1e-5)
    if expected:
        assert_allclose(found.spread_errors["mean"], variance / expected / np.sqrt(40), rtol=0.01)


def test_a_fit_that_has_not_arrived_has_not_converged():
    readings = 3 * one_way(1.0)[0]
    assert not fit_levels(readings, 1e4, max_steps=4).converged
    crawling = {"shared": {"sd": cfjax.Positive()}, "optimiser": optax.adam(1e-5)}
    assert not fit_levels(readings, max_steps=12, **crawling).converged


def test_a_prior_on_the_spread_counts_as_two_people():
    readings = one_way(-0.2)[0]

    def loss(spread):
        data = scipy.stats.norm.logpdf(readings.mean(axis=1), 0, np.sqrt(spread**2 + 1 / 8))
        return -data.sum() - 2 * scipy.stats.norm.logpdf(0.4, 0, spread)

    expected = scipy.optimize.minimize_scalar(loss, bounds=(0.01, 1)).x
    for guess in 0.01, 5.0:
        found = fit_levels(readings, spread={"mean": guess}, spread_prior={"mean": 0.4})
        assert found.converged and found.spread["mean"] == pytest.approx(expected, rel=1e-3)


def line_loss(model, readings):
    line = model["line"][0] + model["line"][1] * TIMES
    return -jax.scipy.stats.norm.logpdf(readings, line, model["sd"]).sum()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_covariates_and_correlations_equal_a_linear_mixed_model():
    rng = np.random.default_rng(1)
    ages, treated = rng.normal(50, 10, 30), rng.random(30) < 0.5
    lines = rng.multivariate_normal([1, 2], [[3, 0.8], [0.8, 2]], 30)
    lines += np.column_stack([0.05 * ages - treated, 0.7 * treated])
    within = np.column_stack([np.ones(8), TIMES])
    readings = lines @ within.T + rng.normal(0, 1.3, (30, 8))
    found = cfjax.fit_cohort(
        line_loss,
        {"line": jnp.zeros(2), "sd": jnp.array(1.0)},
        list(readings),
        key=jax.random.key(0),
        shared={"sd": cfjax.Positive()},
        personal={"line": cfjax.Real()},
        covariates={"line": {"age": ages, "treated": treated}},
        correlated=True,
        tolerance=1e-4,
    )
    fixed = np.kron(np.column_stack([np.ones(30), ages, treated]), within)
    peer = MixedLM(readings.ravel(), fixed, np.arange(240) // 8, np.tile(within, (30, 1)))
    peer = peer.fit(reml=False, method="bfgs", gtol=1e-7)
    spread = np.sqrt(np.diag(peer.cov_re))
    ours = [found.model["line"], *found.effects["line"].values()]
    errors = [found.standard_errors["line"], *found.effect_errors["line"].values()]
    assert found.converged
    assert_allclose(np.ravel(ours), peer.fe_params, rtol=1e-3)
    assert_allclose(np.ravel(errors), peer.bse_fe, rtol=1e-3)
    assert_allclose(found.spread["line"], spread, rtol=1e-3)
    assert_allclose(found.correlation, peer.cov_re / np.outer(spread, spread), rtol=2e-3)
    assert_allclose(found.model["sd"], peer.scale**0.5, rtol=1e-3)
    assert found.log_likelihood == pytest.approx(peer.llf, abs=1e-4)

    def loss(at):
        between = np.outer(at[1:3], at[1:3]) * np.array([[1, at[3]], [at[3], 1]])
        covariance = within @ between @ within.T + at[0] ** 2 * np.eye(8)
        residuals = readings - (fixed @ peer.fe_params).reshape(30, 8)
        return -scipy.stats.multivariate_normal.logpdf(residuals, cov=covariance).sum()

    best = np.array([peer.scale**0.5, *spread, peer.cov_re[0, 1] / spread.prod()])
    exact = np.sqrt(np.diag(np.linalg.inv(approx_hess(best, loss))))
    assert_allclose([found.standard_errors["sd"], *found.spread_errors["line"]], exact[:3], 2e-3)


@pytest.mark.parametrize(("start", "guess"), [(0.01, 0.01), (200.0, 3.0)])
def test_a_loss_that_is_not_quadratic_is_near_its_quadrature(start, guess):
    readings = one_way(0.0)[0] * np.exp(np.random.default_rng(2).normal(0.5, 0.6, (20, 1)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def loss(at):
        sds = np.exp(at[0] + at[1] * nodes)
        each = scipy.stats.norm.logpdf(readings[..., None], 0, sds).sum(axis=1)
        return -scipy.special.logsumexp(each + np.log(weights / weights.sum()), axis=1).sum()

    best = scipy.optimize.minimize(loss, [0.5, 0.5])
    found = cfjax.fit_cohort(
        normal_loss,
        NORMAL | {"sd": np.array(start)},
        list(readings),
        key=jax.random.key(0),
        personal={"sd": cfjax.Positive()},
        spread={"sd": guess},
    )
    assert found.converged
    assert_allclose([np.log(found.model["sd"]), found.spread["sd"]], best.x, atol=0.02)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.5)


def test_a_fit_is_a_tuple_of_nine_that_keeps_its_other_attributes():
    found = fit_levels(one_way(1.0)[0])
    assert len(found) == 9 and cfjax.CohortFit(*found).covariance.shape == (1, 1)
    copy = pickle.loads(pickle.dumps(found._replace(converged=False)))
    assert not copy.converged and copy.log_likelihood == found.log_likelihood < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spread": {"mean": 0.0}}, "positive, finite"),
        ({"spread_prior": {"sd": 1.0}}, "`spread_prior` names"),
        ({"covariates": {"sd": {"age": [1, 2, 4]}}}, "`covariates` names"),
        ({"covariates": {"mean": [1, 2, 4]}}, "Name the covariates"),
        ({"covariates": {"mean": {"age": [1, 2]}}}, "each of the 3 people"),
        ({"covariates": {"mean": {"age": [1, np.nan, 2]}}}, "not finite for person 1"),
        ({"covariates": {"mean": {"arm": ["a", "b", "a"]}}}, "not numeric"),
        ({"covariates": {"mean": {"a": [1, 0, 1], "b": [0, 1, 0]}}}, "`b` of `mean` is constant"),
    ],
)
def test_a_bad_spread_or_covariate_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_levels(np.zeros((3, 8)), **options)


def test_a_cohort_fit_equals_the_random_effects_model():
    rng = np.random.default_rng(0)
    levels, lengths = rng.normal(5, 0.8, 60), rng.choice([3, 12], 60)
    people = [rng.normal(level, 1.5, length) for level, length in zip(levels, lengths, strict=True)]

    def marginal(parameters):
        mean, spread, sd = parameters
        return -sum(
            scipy.stats.multivariate_normal.logpdf(y - mean, cov=spread**2 + sd**2 * np.eye(len(y)))
            for y in people
        )

    mean, spread, sd = np.abs(scipy.optimize.minimize(marginal, [5, 1, 1]).x)
    found = cfjax.fit_cohort(
        normal_loss,
        NORMAL | {"mean": jnp.array(4.0)},
        [*people, np.full(3, np.nan)],
        key=jax.random.key(0),
        shared={"sd": cfjax.Positive()},
        personal={"mean": cfjax.Real()},
        spread={"mean": 1.0},
        batch_size=16,
        tolerance=0.002,
    )
    assert found.failed.tolist() == [False] * 60 + [True]
    assert_allclose(
        [found.model["mean"], found.spread["mean"], found.model["sd"]],
        [mean, spread, sd],
        atol=0.06,
    )
    shrink = spread**2 / (spread**2 + sd**2 / lengths)
    averages = np.array([y.mean() for y in people])
    assert_allclose(found.personal["mean"][:60], mean + shrink * (averages - mean), atol=0.1)
    assert_allclose(found.personal_sd["mean"][:60], spread * np.sqrt(1 - shrink), rtol=0.08)
    assert_allclose(found.standard_errors["mean"], spread / np.sqrt(shrink.sum()), rtol=0.08)
    assert_allclose(
        found.standard_errors["sd"], sd / np.sqrt(2 * (lengths.sum() - shrink.sum())), rtol=0.12
    )


@pytest.mark.slow
def test_a_cohort_of_filtered_series_of_unequal_length():
    levels = np.random.default_rng(0).normal(2, 1, 24)
    whole = [draw(autoregression(0.5, 0.6, level), 60, seed) for seed, level in enumerate(levels)]
    people = [
        cfjax.Data(d.times[: 60 - i], d.values[: 60 - i], d.inputs) for i, d in enumerate(whole)
    ]
    found = cfjax.fit_cohort(
        KALMAN,
        autoregression(0.5, 6.0),
        people,
        key=jax.random.key(0),
        batch_size=10,
        shared={"dynamics.noise_factor": cfjax.Positive()},
        personal={"observation.input_matrix": cfjax.Real()},
        standard_errors=False,
    )
    assert found.model.dynamics.noise_factor == pytest.approx(0.6, rel=0.12)
    assert np.corrcoef(found.personal["observation.input_matrix"].ravel(), levels)[0, 1] > 0.95
