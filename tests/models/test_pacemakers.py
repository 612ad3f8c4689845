import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.phase.paper.turns import INTEGRATOR, mean_path, next_minimum
from cfjax.models import Forger, LinearObservation, pacemaker
from tests import references

pytestmark = pytest.mark.xdist_group("pacemakers")
METHOD = cfjax.LevelSetFilter(INTEGRATOR)
ENTRAINED = {
    "forger": ((-0.45331, -0.99135, 0.31070), 4.5261),
    "forger99": ((-0.47409, -0.96594, 0.38555), 4.4290),
    "jewett": ((-0.55458, -1.19499, 0.31070), 3.8594),
    "hannay": ((0.84268, 1.93256, 0.50006), 4.6644),
}
path_of = eqx.filter_jit(mean_path)


def office_light(days, per_hour=12, lux=500.0):
    hours = (np.arange(days * 24 * per_hour) + 0.5) / per_hour % 24
    return np.where((hours > 7) & (hours < 23), lux, 0)


def daily_predictions(lux, mean=(-0.61, -0.76, 0.34)):
    model = cfjax.Model(Forger(), LinearObservation([[1, 0, 0]], 1), cfjax.Gaussian(mean, 0.1))
    light, state = cfjax.Signal(np.arange(len(lux)) / 12, lux), METHOD.init(model)
    return cfjax.forecast(METHOD, model, state, 24.0 * np.arange(1, len(lux) // 288 + 1), light)


@pytest.mark.parametrize("name", ENTRAINED)
def test_entrained_state_and_minimum(name):
    clock, (midnight, minimum) = pacemaker(name), ENTRAINED[name]
    last_day = path_of(clock, clock.state_at(jnp.asarray(2.0)), office_light(61, 120), 1 / 120)[
        -2880:
    ]
    reached = np.array(last_day[0])
    reached[1] = reached[1] % (2 * np.pi) if name == "hannay" else reached[1]
    assert_allclose(reached, midnight, atol=1e-4)
    lowest = np.argmin(jax.vmap(clock.marker)(last_day))
    assert lowest / 120 + clock.marker_delay == pytest.approx(minimum, abs=1 / 120)
    if name.startswith("forger"):
        assert last_day[lowest, 0] == pytest.approx(
            -1.10955 if name == "forger" else -1.09839, abs=1e-4
        )

    # At five-minute steps, and through the smoothed marker that the pipeline reads.
    path = path_of(clock, clock.state_at(jnp.asarray(2.0)), office_light(62), 1 / 12)[-576:]
    _, phase_map = eqx.filter_jit(next_minimum)(clock, path, 1, 25)
    assert phase_map.minimum == pytest.approx(minimum, abs=2 / 60)


def test_level_set_reference_values():
    states = daily_predictions(office_light(1)).states
    assert_allclose(states.mean[0], (-0.591681, -0.858003, 0.310696), atol=2e-5)
    entries = states.covariance[0][(0, 0, 1, 2), (0, 1, 1, 2)]
    assert_allclose(entries, (0.0129197, -0.0092976, 0.0140020, 0.0005497), atol=1e-6)


@pytest.mark.parametrize("brightest", [2_000, 200_000])
@pytest.mark.slow
def test_flickering_light_stays_within_a_minute_of_the_published_equation(brightest):
    rng = np.random.default_rng(0)
    lux = office_light(4, lux=brightest) * rng.choice([0, 0.01, 1], 4 * 288, p=[0.4, 0.4, 0.2])
    states = daily_predictions(lux).states
    means, covariances = references.level_set(
        (-0.61, -0.76, 0.34), 0.1 * np.eye(3), 1e-3, lux, 1 / 12, 288
    )
    assert references.minutes_apart(np.asarray(states.mean), means).max() < 1
    assert_allclose(states.covariance, covariances, rtol=0.03, atol=1e-5)


def test_real_steps_stay_within_a_minute_of_the_published_equation(shared_data):
    steps = cfjax.read(shared_data / "three_devices" / "steps.csv").signals["steps"]
    lux = 30 * np.nan_to_num(steps[: 4 * 1440]).reshape(-1, 5).mean(axis=1)
    start = (-1.0, 0.4, 0.1)
    means, _ = references.level_set(start, 0.1 * np.eye(3), 1e-3, lux, 1 / 12, 288)
    reached = np.asarray(daily_predictions(lux, start).states.mean)
    assert references.minutes_apart(reached, means).max() < 1


@pytest.mark.parametrize("name", ENTRAINED)
def test_sunlight_is_stable_with_no_noise_in_the_photoreceptors(name):
    clock = eqx.tree_at(lambda c: c.light_noise_sd, pacemaker(name), jnp.asarray(0.0))
    start = clock.state_at(jnp.asarray(2.0))
    model = cfjax.Model(clock, LinearObservation([[1, 0, 0]], 1), cfjax.Gaussian(start, 0.1))
    light = cfjax.Signal(np.arange(2880) / 12, office_light(10, lux=200_000.0))
    state = METHOD.predict(model, METHOD.init(model), 228.0, light)
    fine = path_of(clock, start, office_light(10, 120, 200_000.0), 1 / 120)[228 * 120]
    assert state.result == cfjax.RESULTS.successful
    assert_allclose(state.estimate.mean, fine, atol=0.08)
    assert state.estimate.sd[2] < 1e-9


@pytest.mark.parametrize("name", ENTRAINED)
def test_equivalent_lux_inverts_the_activation(name):
    clock, lux = pacemaker(name), jnp.array([0, 1e-2, 30, 1e3, 2e5])
    assert_allclose(clock.equivalent_lux(clock.activation(lux)), lux, rtol=1e-8)
    assert jax.grad(clock.activation)(0.0) == 0


def test_a_state_further_along_has_an_earlier_minimum():
    clock = Forger()
    path = path_of(clock, jnp.array(ENTRAINED["forger"][0]), office_light(62), 1 / 12)[-720:]
    at, phase_map = eqx.filter_jit(next_minimum)(clock, path, 13, 20)
    for hours in (-5, -1, 2, 6):
        shifted = float(phase_map(clock.angle(path[at + 12 * hours])))
        assert shifted == pytest.approx(float(phase_map.minimum) - hours, abs=1e-6)
