"""The sleep model of Bonarius, Papatsimpa and Linnartz (2021), and its 20-second solver."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from cfjax.circadian.period.sleep_filter import AT_ONSET, AT_WAKING, MODEL_SLEEP_H
from cfjax.models import AlternatingSolver, Event, EventTimes, SleepWake, StHilaire
from cfjax.models.sleep_events import QuickSleepEvents
from tests.models.sleep_protocol import MIDNIGHT, daylight, equations, event_model, true_run

pytestmark = pytest.mark.xdist_group("period")
# The first waking and onset, and the wakings and onsets of days 29 to 31, from LSODA at 1e-10.
EVENTS = {
    23.8: [7.13001, 22.95055, 677.78077, 701.78039, 725.78009, 694.02130, 718.02097, 742.02072],
    24.0: [7.15020, 23.09811, 678.64902, 702.64892, 726.64884, 694.89316, 718.89308, 742.89301],
    24.2: [7.16992, 23.24571, 679.51134, 703.51149, 727.51162, 695.76289, 719.76303, 743.76313],
    24.4: [7.18914, 23.39332, 680.25875, 704.25889, 728.25899, 672.52724, 696.52740, 720.52752],
    24.6: [7.20789, 23.54091, 680.82292, 704.82299, 728.82304, 673.13783, 697.13791, 721.13796],
}


@jax.jit
def month_of(model):
    def advance(x, direction):
        x = model.dynamics.transition(jnp.array(0.0), x, Event(direction, 1e5, 0.0))
        return x, x

    return jax.lax.scan(advance, model.prior.mean, jnp.resize(jnp.array([1.0, -1.0]), 62))[1]


@pytest.mark.parametrize("period", EVENTS)
def test_events_fall_within_a_minute_of_a_stiff_solver(period):
    times = np.asarray(month_of(event_model(period)))[:, 7]
    late = times[(times >= 672) & (times < 744)]
    assert_allclose(
        [*times[:2], *late], [*EVENTS[period][:2], *np.sort(EVENTS[period][2:])], atol=1 / 60
    )
    assert np.sum(times < 744) == (62 if period < 24.3 else 61)


def test_the_search_in_float32_keeps_to_a_few_seconds_late_in_a_long_record():
    model, hours = event_model(), 24_000.0
    lux, step = model.dynamics.lux, model.dynamics.light_step
    later = QuickSleepEvents(np.r_[np.zeros(round(hours / step)), lux], step)
    start = model.prior.mean.at[6].add(hours)
    quick = eqx.tree_at(lambda m: (m.dynamics, m.prior.mean), model, (later, start))
    assert_allclose(month_of(quick)[:, 7] - hours, month_of(model)[:, 7], atol=5 / 3600, rtol=0)


def test_student_t_noise_has_scipys_density():
    state, event = jnp.zeros(9).at[7].set(30.0), Event(1.0, 40.0, 0.25)
    found = EventTimes(0.7, degrees=5.0).log_density(0.0, state, event, jnp.array([32.0]))
    assert found == pytest.approx(scipy.stats.t.logpdf(32, 5, 30.25, 0.7))


def test_every_event_and_minimum_and_the_settled_states_agree_with_lsoda():
    (times, states, troughs), found = true_run(24.2), np.asarray(month_of(event_model()))
    assert_allclose(found[:, 7], times, atol=1 / 60)
    assert_allclose(found[-2:, 7], [727.51578, 743.76924], atol=1e-5)
    assert_allclose(found[::2, 8], troughs + 0.97, atol=1 / 60)
    slow = [0, 1, 2, 5]
    assert_allclose(np.array([AT_WAKING, AT_ONSET])[:, slow], states[-2:, slow], atol=0.01)
    assert times[-2] - times[-3] == pytest.approx(MODEL_SLEEP_H, abs=0.01)


def test_the_drift_and_the_solver_under_diffeqsolve():
    start, model = jnp.array(MIDNIGHT), SleepWake()
    rates = [0.14561, 0.32497, 0.95815, 4.72582, -127.61007, -0.30086]
    assert_allclose(model.drift(0.0, start, daylight(12)), rates, atol=1e-5)
    assert_allclose(equations(12, MIDNIGHT, 24.2, 1), rates, atol=1e-5)
    term = diffrax.ODETerm(lambda t, y, _: model.drift(t, y, jnp.array(0.0)))
    saved = diffrax.SaveAt(ts=7.16992 + np.array([-1, 1]) / 60)
    wake = diffrax.diffeqsolve(term, AlternatingSolver(), 0, 8, 1 / 180, start, saveat=saved).ys[
        :, 4
    ]
    assert wake[0] < -3.78536 < wake[1]


def test_the_light_response_has_an_inverse():
    clock, lux = StHilaire(), np.array([0, 1e-3, 1, 100, 2e5])
    assert_allclose(clock.equivalent_lux(clock.activation(lux)), lux, rtol=1e-8)
