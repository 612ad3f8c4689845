"""The two glucose models, against published implementations' values and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import cfjax
from cfjax.models.glucose import MealModel, Ultradian, with_unexplained
from tests.glucose.references import ultradian_drift

pytestmark = pytest.mark.xdist_group("glucose")

X0 = np.array([80, 190, 11000, 80, 80, 80.0])
REST = np.array([49.3656, 116.7789, 10631.64, 49.3656, 49.3656, 49.3656])
MINUTES = np.arange(14401) / 5


def path(body, start, times=(0,), grams=(0,)):
    """The states every 12 seconds for two days."""
    model = cfjax.Model(body, body.sensor(0.0), cfjax.Gaussian(np.asarray(start), 0.0))
    meals, integrator = body.meals(times, grams), cfjax.Integrator(step=1)
    drawn = cfjax.simulate(model, MINUTES, meals, key=jax.random.key(0), integrator=integrator)
    return np.asarray(drawn.states)


def ultradian(infusion=0):
    return Ultradian(infusion=np.float64(infusion), noise=0.0)


def test_the_ultradian_equations():
    drift = jax.jit(lambda x: ultradian(100).drift(0.0, x, None))
    assert_allclose(drift(X0), [-4.651317, -0.021212, -59.01584, 0, 0, 0], atol=5e-6)
    for x in X0 * np.random.default_rng(0).uniform(-0.2, 3, (20, 6)):
        assert_allclose(drift(x), ultradian_drift(x, 100), rtol=1e-10)
    assert_allclose(path(ultradian(), X0)[-1], REST, rtol=1e-4)
    expected = [80.3481, 226.8717, 11728.081, 95.1432, 102.5208, 101.76]
    assert_allclose(path(ultradian(216), X0)[1500], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("infusion", "period", "low", "high"), [(216, 109.7, 107.5, 140.1), (150, 114.7, 99.1, 137.3)]
)
def test_ultradian_limit_cycles(infusion, period, low, high):
    glucose = path(ultradian(infusion), X0)[10_000:, 2] / 100
    peaks = np.flatnonzero(np.diff(np.sign(np.diff(glucose))) < 0)
    found = np.diff(peaks).mean() / 5, glucose.min(), glucose.max()
    assert_allclose(found, (period, low, high), atol=0.1)


@pytest.mark.parametrize(("infusion", "level"), [(50, 113.10), (300, 128.53)])
def test_ultradian_steady_levels(infusion, level):
    assert_allclose(path(ultradian(infusion), X0)[-1, 2] / 100, level, atol=0.02)


def test_an_ultradian_meal():
    glucose = path(ultradian(), REST, [0], [78])[:, 2] / 100
    assert_allclose([glucose.max(), MINUTES[glucose.argmax()]], [204.92, 22.8], atol=0.02)
    assert_allclose(glucose[[300, 600, 1200]], [104.674, 106.364, 101.491], rtol=1e-4)


def test_meals_beyond_those_remembered_still_count():
    rng, body = np.random.default_rng(0), ultradian()
    times, grams = rng.uniform(0, 600, 30), rng.uniform(5, 20, 30)
    meals = body.meals(times, grams, remembered=4)
    for t in jnp.array([-10.0, 100, 400, 700]):
        intake = np.sum((times <= t) * 1000 * grams / 120 * np.exp((times - t) / 120))
        found = body.drift(t, X0, meals.piece(meals.index(t)))
        assert_allclose(found, ultradian_drift(X0, intake), atol=1e-9)
    with pytest.raises(ValueError, match="finite time"):
        body.meals([0, 1], [10, np.nan])


@pytest.mark.parametrize(
    ("make", "basal", "curve", "peaks"),
    [
        (
            MealModel,
            [172.5833, 130.4067, 4.565405, 1.279391],
            [138.257, 157.008, 132.925, 89.218],
            [(157.35, 65.6), (253.7, 97.6), (7.154, 19.9)],
        ),
        (
            MealModel.type2,
            [237.2547, 126.3803, 5.950123, 2.393945],
            [198.382, 255.083, 296.005, 212.194],
            [(296.04, 122.0), (320.5, 191.9), (5.602, 38.9)],
        ),
    ],
)
def test_the_meal_model(make, basal, curve, peaks):
    body = jax.tree.map(np.asarray, make(noise=0.0))
    start = jax.jit(lambda body: body.basal)(body)
    assert_allclose(start[:4], basal, rtol=1e-6)
    states = path(body, start, [0], [78])
    glucose, appearance = states[:, 0] / body.vg, body.f * body.kabs * states[:, 8] / body.weight
    assert_allclose(glucose[[150, 300, 600, 1200]], curve, rtol=1e-4)
    series = glucose, states[:, 3] / body.vi, appearance
    for values, (height, time) in zip(series, peaks, strict=True):
        assert_allclose(values.max(), height, rtol=2e-4)
        assert_allclose(MINUTES[values.argmax()], time, atol=0.2)
    assert_allclose(appearance.sum() / 5, 900, rtol=1e-4)


def test_the_basal_state_is_steady_above_the_renal_threshold_too():
    body = MealModel.type2(kp1=3.8)
    basal, drift = jax.jit(lambda body: (body.basal, body.drift(0.0, body.basal, None)))(body)
    assert basal[0] > body.ke2
    assert_allclose(drift, 0, atol=1e-12)


def test_a_second_meal_meets_what_is_left_of_the_first():
    def stomach(t, q):
        full = q.sum() / 60_000
        rate = 0.008 + 0.0239 * (
            np.tanh(2.5 * (full - 0.82) / 0.18) - np.tanh(250 * full - 2.5) + 2
        )
        return [-0.0558 * q[0], 0.0558 * q[0] - rate * q[1]]

    left = solve_ivp(stomach, (0, 45), [60_000.0, 0], rtol=1e-9).y[:, -1].sum()
    meals = MealModel().meals([45, 0], [20, 60])
    assert_allclose(meals.values.dose[-1], left + 20_000, rtol=1e-4)


def test_the_unexplained_wander_starts_stationary():
    model = with_unexplained(ultradian().model(), sd=7.0, minutes=(10, 40))
    x, t = model.prior.mean, jnp.array(0.0)
    slope, noise = jax.jit(
        lambda: (
            jax.jacfwd(model.dynamics.drift, 1)(t, x, None),
            model.dynamics.diffusion(t, x, None),
        )
    )()
    spread = slope @ model.prior.covariance
    assert_allclose((spread + spread.T + noise @ noise.T)[6:, 6:], 0, atol=1e-12)
    assert_allclose(model.prior.sd[6], 7)
