import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.light import light_input, table_lux
from cfjax.models import Forger


def light_of(plain=False, **signals):
    """The bins of the record itself, without the lead."""
    recording = cfjax.Recording("test", np.datetime64("2025-01-06T00:00"), signals)
    light = light_input(
        recording, behaviour(recording), Forger(), 144 + recording.minutes // 5, plain
    )
    return light.lux[144:], light.missing[144:]


def days_of_steps(days=3):
    return np.where(np.arange(days * 1440) % 1440 >= 420, 10.0, 0)


def test_the_published_table():
    lux = table_lux(np.array([0, 4.9, 5, 12.4, 12.5, 19.9, 20, 100, np.nan]))
    assert_allclose(lux, [0, 100, 200, 200, 500, 500, 2000, 2000, np.nan])


def test_bins_average_the_response_and_not_the_lux():
    lux, _ = light_of(light=np.tile([10_000.0, 0, 0, 0, 0], 288))
    assert_allclose(lux, 10_000 * 0.2 ** (1 / 0.6))


def test_a_toss_in_bed_is_dark_except_in_the_papers_recipe():
    steps = days_of_steps()
    steps[1440 + 120] = 5
    assert light_of(steps=steps)[0][288 + 24] == 0
    assert light_of(plain=True, steps=steps)[0][288 + 24] > 0


def test_a_gap_holds_the_usual_light_and_is_marked():
    steps = days_of_steps()
    steps[1440:2880] = np.nan
    lux, missing = light_of(steps=steps)
    assert_allclose(lux[288 + 12 : 576], lux[12:288])
    assert lux[288 + 144] == pytest.approx(300)
    assert missing.tolist() == [0] * 288 + [1] * 288 + [0] * 288


def test_measured_light_wins_where_there_is_some():
    lux, _ = light_of(steps=days_of_steps(), light=np.where(np.arange(4320) < 1440, 50.0, np.nan))
    assert_allclose(lux[[144, 288 + 144]], [50, 300])
