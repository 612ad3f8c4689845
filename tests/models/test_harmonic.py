"""Values from SciPy's Riccati solver and a plain loop, for the model of Ike et al. (2023)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import harmonic_angle, harmonic_model, spectral_cost
from cfjax.models.spectral import Predictor

pytestmark = pytest.mark.xdist_group("shift")
HOURS, W = np.arange(20160) / 60, np.pi / 12
MOVED = HOURS - 1.5 * (HOURS >= 168)
Y = 1000 + 800 * np.cos(W * (MOVED - 15)) + 300 * np.cos(2 * W * MOVED - 1)
Y += 200 * np.sin(2 * np.pi * HOURS / 5)
Y0 = np.where(HOURS % 24 < 6 - 1e-9, 0, Y)
GAINS = {
    (0.01, 0.001, 0.1): {
        "variances": [79.08771295, 5.38826923, 318.24498541],
        "gain": [-1.28859644e-5, 4.09017017e-5, 3.16128379e-4],
        "last": [340.516605, -45.437630, 992.324956],
        "slopes": [-0.22961955, -0.33037737, 0.00255394],
        "runs": [(77085.22568, 1.19381824), (119350.8109, 0.97515086), (289001.8340, 1.29514409)],
    },
    (1.0, 1.0, 1.0): {
        "variances": [2825.87745710, 139.32038839, 1420.71582884],
        "gain": [-8.960854e-4, 1.0021319e-3, 9.956689e-4],
        "last": [342.844003, -63.573186, 984.433989],
        "slopes": [0.03222239, 0.28936618, 0.05198202],
        "runs": [(75546.57461, 1.49875837), (31437.79185, 1.26410316), (71564.69783, 1.47894811)],
    },
}


def model_of(log_q, values):
    return harmonic_model(noise_factor=jnp.exp(log_q / 2), observation_sd=1e3, level=values.mean())


@jax.jit
@jax.value_and_grad
def log_cost(log_q, values, usable):
    return jnp.log(spectral_cost(model_of(log_q, values), values, usable))


def shift_of(states):
    angles = np.unwrap(np.asarray(harmonic_angle(states)).reshape(14, -1), axis=1)
    return (np.mean(angles[6] - angles[13]) / W + 12) % 24 - 12


@pytest.mark.parametrize("q", GAINS)
def test_the_reference_values(q):
    expected, everywhere, close = GAINS[q], np.ones(len(Y), bool), {"rtol": 1e-6}
    model = model_of(np.log(q), Y)
    a, c = model.dynamics.matrix, model.observation.matrix
    assert_allclose(
        a[:2, :2], [[0.9999904807, 0.0166666138], [-0.0011423117, 0.9999904807]], **close
    )
    covariance, gain, _ = cfjax.solve_riccati(a, c, np.diag(q), 1e6)
    assert_allclose(np.diag(covariance), expected["variances"], **close)
    assert_allclose(gain[:, 0], expected["gain"], **close)
    assert_allclose(log_cost(np.log(q), Y, everywhere)[1], expected["slopes"], rtol=3e-6)
    cases = (Y, everywhere), (Y0, everywhere), (Y0, Y0 != 0)
    for (values, usable), (cost, shift) in zip(cases, expected["runs"], strict=True):
        model, data = (
            model_of(np.log(q), values),
            cfjax.Data(np.arange(20160.0), np.where(usable, values, np.nan)),
        )
        states = cfjax.filter(cfjax.SteadyStateFilter(), model, data).predicted.mean
        assert_allclose(np.exp(log_cost(np.log(q), values, usable)[0]), cost, **close)
        assert_allclose(shift_of(states), shift, **close)
        if values is Y:
            assert_allclose(states[-1], expected["last"], **close)
    assert_allclose(Predictor.of(model).run(values, usable)[0], states, atol=1e-6)


def test_any_order_and_step_plays_its_harmonics():
    model, hours = harmonic_model(3, 0.25, period=25), 0.25 * np.arange(200)
    a, c = np.asarray(model.dynamics.matrix), np.asarray(model.observation.matrix[0])
    x = np.array([0, 0, 0, 0, 0, 3 * np.pi / 25, 2])
    played = [c @ np.linalg.matrix_power(a, k) @ x for k in range(200)]
    assert_allclose(played, 2 + np.cos(3 * 2 * np.pi * hours / 25), atol=1e-10)
    with pytest.raises(ValueError, match="two samples a cycle"):
        harmonic_model(3, 4.0)
