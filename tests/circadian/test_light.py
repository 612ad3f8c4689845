from datetime import UTC, datetime

import astral.sun
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.light import light_at_the_eye, steady_lux, table_lux
from cfjax.circadian.signals.sun import Place, elevation, place_of
from cfjax.io import Clock
from cfjax.models import Forger


def light_of(zone=None, start="2025-01-06T00:00", **signals):
    """The bins of the record itself, without the lead."""
    recording = cfjax.Recording("test", np.datetime64(start), signals, Clock(zone))
    habits, bins = behaviour(recording), 144 + recording.minutes // 5
    light = light_at_the_eye(recording, habits, Forger(), bins)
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
    first_day = np.where(np.arange(4320) < 1440, 5 * days_of_steps(), np.nan)
    lux, _ = light_of(steps=days_of_steps(), light=first_day)
    assert_allclose(lux[[144, 288 + 144]], [50, 350])


def test_closed_eyes_pass_a_few_per_cent():
    asleep = 1.0 * (days_of_steps() == 0)
    lux, _ = light_of(light=np.where(asleep, 100.0, 400.0), asleep=asleep)
    assert_allclose(lux[[288 + 36, 288 + 144]], [3, 400])


def test_the_sun_agrees_with_astral():
    rng = np.random.default_rng(0)
    for north, east, seconds in rng.uniform([-80, -180, 9e8], [80, 180, 2.2e9], (50, 3)):
        moment = datetime.fromtimestamp(seconds, UTC)
        theirs = astral.sun.elevation(astral.Observer(north, east), moment, with_refraction=False)
        assert elevation(Place(north, east, ""), seconds) == pytest.approx(theirs, abs=0.05)


def test_an_evening_in_oslo_is_bright_only_in_summer():
    starts = "2025-06-19T22:00", "2025-12-19T23:00"  # local midnight
    evenings = [light_of("Europe/Oslo", s, steps=days_of_steps())[0][288 + 246] for s in starts]
    assert_allclose(evenings, [400, 40])


def test_the_default_place_is_the_zones_city():
    def place(zone, given=None):
        start = np.datetime64("2025-01-06T00:00")
        return place_of(cfjax.Recording("a", start, {"steps": np.ones(9)}, Clock(zone)), given)

    assert_allclose(place("America/Santiago")[:2], [-33.45, -70.67], atol=0.01)
    assert place(None) is None and place("UTC", (1, 2))[:2] == (1, 2)
    with pytest.raises(cfjax.InputError, match="--tz"):
        place(None, (1, 2))


def test_melanopic_light_is_converted_and_the_note_says_how(tmp_path):
    rows = "".join(f"2025-01-06T08:{minute:02},{6 * minute}\n" for minute in range(60))
    (tmp_path / "a.csv").write_text("time,melanopic_EDI\n" + rows)
    recording = cfjax.read(tmp_path / "a.csv")
    assert_allclose(recording.signals["light"], 10 * np.arange(60))
    assert any("divided by 0.6" in note for note in recording.notes)
