import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.heart_rate import daily_windows
from cfjax.circadian.signals.pooling import summaries_and_prior


@pytest.mark.parametrize(("scenario", "sigma", "rho"), [("paper-1", 3, 0.9), ("paper-3", 7, 0.95)])
def test_the_papers_heart_rate(scenario, sigma, rho):
    signals = cfjax.simulate_person(scenario).recording.signals
    hours = (np.arange(20 * 1440) + 0.5) / 60
    noise = (
        signals["heart_rate"] - 70 + 4 * np.cos(np.pi * (hours - 3) / 12) - 0.3 * signals["steps"]
    )
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(rho, abs=0.01)
    assert np.std(noise[1:] - rho * noise[:-1]) == pytest.approx(sigma, rel=0.02)
    assert "asleep" not in signals
    assert signals["steps"][(hours % 24 > 1) & (hours % 24 < 5)].any() == (scenario == "paper-3")


def test_jet_lag_moves_sleep_at_once_and_the_clock_by_degrees():
    person = cfjax.simulate_person("jet-lag")
    asleep = person.recording.signals["asleep"].reshape(30, 24, 60).mean(axis=2)
    assert (
        asleep[:9, 3].mean() > 0.9 and asleep[11:, 3].mean() < 0.1 and asleep[11:, 20].mean() > 0.9
    )
    shift = person.minima - 24 * np.arange(len(person.minima)) - np.mean(person.minima[:9] % 24)
    assert shift[10] > -3 and shift[-4:].mean() == pytest.approx(-7, abs=1.5)


def test_no_shift_worker_sleeps_round_the_clock():
    for person in range(4):
        asleep = cfjax.simulate_person("shift-work", person=person).recording.signals["asleep"]
        edges = np.flatnonzero(np.diff(asleep, prepend=0, append=0))
        assert np.max(edges[1::2] - edges[::2]) < 14 * 60


def test_a_person_depends_on_the_seed_and_their_number_alone():
    first, again, other = (cfjax.simulate_person("regular", seed=1, person=i) for i in (2, 2, 3))
    assert_allclose(first.minima, again.minima)
    assert first.period != other.period


def test_pooling_recovers_the_heart_rate_parameters():
    recording = cfjax.simulate_person("shift-work").recording
    prior = summaries_and_prior(daily_windows(recording, behaviour(recording))[1], True)[1]
    assert_allclose([prior.amplitude, *prior.effects], [4, 0.3, -8], rtol=0.2)
