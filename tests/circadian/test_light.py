import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.light import (
    binned_light,
    likely_lux,
    steady_lux,
    table_lux,
    with_usual_light,
)
from cfjax.models import Forger


def light_of(**signals):
    """The bins of the record itself, without the lead."""
    recording = cfjax.Recording("test", np.datetime64("2025-01-06T00:00"), signals)
    habits, bins = behaviour(recording), 144 + recording.minutes // 5
    light = binned_light(habits.lux, likely_lux(recording, habits), Forger(), bins)
    light = with_usual_light(light, recording)
    return steady_lux(Forger(), light.response)[144:], light.missing[144:]


def days_of_steps(days=3):
    return np.where(np.arange(days * 1440) % 1440 >= 420, 10.0, 0)


def test_the_published_table():
    lux = table_lux(np.array([0, 4.9, 5, 12.4, 12.5, 19.9, 20, 100, np.nan]))
    assert_allclose(lux, [0, 100, 200, 200, 500, 500, 2000, 2000, np.nan])


def test_bins_average_the_response_and_not_the_lux():
    lux, _ = light_of(light=np.tile([10_000.0, 0, 0, 0, 0], 288))
    assert_allclose(lux, 10_000 * 0.2 ** (1 / 0.6))


def test_a_toss_in_bed_is_dark():
    steps = days_of_steps()
    steps[1440 + 120] = 5
    assert light_of(steps=steps)[0][288 + 24] == 0


def test_waking_is_not_dark_and_night_is_not_sunny():
    steps = days_of_steps()
    steps[1440 + 600 : 1440 + 660] = 0
    assert_allclose(light_of(steps=steps)[0][288 + np.array([126, 144, 264])], [50, 350, 150])


def test_a_gap_holds_the_usual_light_and_is_marked():
    steps = days_of_steps()
    steps[1440:2880] = np.nan
    lux, missing = light_of(steps=steps)
    assert_allclose(lux[288 + 12 : 576], lux[12:288])
    assert lux[288 + 144] == pytest.approx(350)
    assert missing.tolist() == [0] * 288 + [1] * 288 + [0] * 288


def test_measured_light_wins_where_there_is_some():
    lux, _ = light_of(steps=days_of_steps(), light=np.where(np.arange(4320) < 1440, 50.0, np.nan))
    assert_allclose(lux[[144, 288 + 144]], [50, 350])
