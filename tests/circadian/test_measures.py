"""A study's measures, against closed forms and plain loops. None of this needs a filter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfjax
from cfjax.circadian.measures.tables import Clocked, measure
from cfjax.circadian.settings import Validity
from cfjax.io import Clock

MONDAY = np.datetime64("2021-03-01T00:00")
HOURS = np.arange(14 * 1440) / 60


def measured(clock=Clock(), start=MONDAY, validity=Validity(), minimum=4.0, **signals):  # noqa: B008
    recording = cfjax.Recording("p", start, signals, clock)
    minima = np.arange(minimum, recording.minutes / 60 + 24, 24)
    ones = np.ones(len(minima))
    return measure(recording, Clocked(minima, ones, minima - 7, ones, ones > 0, True), validity)


def sleeping(starts, length=8.0):
    return np.any([(start <= HOURS) & (start + length > HOURS) for start in starts], 0) * 1.0


def wave(peak, hours=HOURS):
    return 100 + 60 * np.cos(np.pi / 12 * (hours - peak))


@given(st.integers(0, 95))
def test_a_cosine_has_its_closed_forms_at_any_phase(quarter):
    peak = quarter / 4
    person = measured(activity=wave(peak)).person
    low, high = 100 - 60 * np.sinc(5 / 24), 100 + 60 * np.sinc(10 / 24)
    expected = {"is": 1, "l5": low, "m10": high, "ra": (high - low) / (high + low)}
    expected |= {"mesor": 100, "amplitude": 60}
    assert {name: person[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert person["iv"] == pytest.approx(4 * np.sin(np.pi / 24) ** 2, rel=0.01)
    for name, hour in {"acrophase_h": 0, "m10_start_h": -5, "l5_start_h": 9.5}.items():
        assert abs((person[name] - peak - hour + 12) % 24 - 12) < 0.02


def test_noise_has_no_stability_and_a_variability_of_two():
    noise = np.random.default_rng(0).exponential(size=200 * 24).repeat(60)
    person = measured(steps=noise).person
    assert person["is"] == pytest.approx(1 / 200, rel=0.6)
    assert person["iv"] == pytest.approx(2, abs=0.1)


def test_only_valid_days_count_and_no_step_spans_a_gap():
    steps = np.random.default_rng(1).exponential(size=14 * 24).repeat(60) * wave(15)
    steps[3 * 1440 : 3 * 1440 + 540] = np.nan  # 15 h are left of this day
    steps[6 * 1440 + 600 : 6 * 1440 + 780] = np.nan
    found = measured(steps=steps)
    assert found.days["valid"].to_list() == [day != 3 for day in range(14)]
    hourly = {h: steps[60 * h : 60 * h + 60].mean() for h in range(14 * 24) if h // 24 != 3}
    hourly = {hour: level for hour, level in hourly.items() if np.isfinite(level)}
    changes = [(hourly[h + 1] - level) ** 2 for h, level in hourly.items() if h + 1 in hourly]
    assert found.person["iv"] == pytest.approx(np.mean(changes) / np.var(list(hourly.values())))
    assert found.person["valid_days"] == 13
    assert measured(steps=steps, validity=Validity(valid_hours=15)).person["valid_days"] == 14


def test_a_lie_in_at_weekends():
    # Friday's and Saturday's nights start after midnight, and still belong to those dates.
    starts = [24 * day + 23 + 2 * (day % 7 in (4, 5)) for day in range(-1, 14)]
    asleep = sleeping(starts)
    found = measured(asleep=asleep, steps=10 * (1 - asleep))
    person, days = found.person, found.days
    assert days["sleep_start"][4] == "2021-03-06T01:00:00" and days["date"][4] == "2021-03-05"
    assert days["dlmo"][4] == "2021-03-05T21:00:00" and days["phase_angle_h"][3:5].to_list() == [
        2,
        4,
    ]
    assert (person["nights"], person["sleep_length_h"], person["asleep_h"]) == (13, 8, 8)
    assert person["social_jet_lag_h"] == pytest.approx(2)
    assert person["midsleep_h"] == pytest.approx(3 + 2 * 4 / 13, abs=0.01)
    assert person["dlmo_h"] == pytest.approx(21)
    assert person["phase_angle_h"] == pytest.approx(person["midsleep_h"] - 4 + 3)
    assert days["cpd_h"][4] == pytest.approx(np.hypot(5 - person["midsleep_h"], 2), abs=1e-3)
    # Four changes of 2 h at each edge, of which the record's end hides 3 h.
    unlike = sum(asleep[minute] != asleep[minute + 1440] for minute in range(13 * 1440))
    assert person["sri"] == pytest.approx(100 - 200 * unlike / (13 * 1440)) and unlike == 13 * 60
    other = measured(asleep=asleep, validity=Validity(free_days="mon")).person
    assert other["social_jet_lag_h"] < -0.5


def test_regularity_runs_from_its_opposite_to_the_same():
    assert measured(asleep=sleeping(np.arange(-1, 336, 24))).person["sri"] == 100
    assert measured(asleep=(HOURS // 24 % 2)).person["sri"] == -100


def test_times_about_midnight_and_sleep_by_day():
    starts = 24 * np.arange(14) + 20 + 0.5 * (-1) ** np.arange(14)
    assert np.cos(measured(asleep=sleeping(starts)).person["midsleep_h"] * np.pi / 12) > 0.999
    by_day = measured(asleep=sleeping(24 * np.arange(14) + 9.5, 6))
    assert by_day.person["phase_angle_h"] == pytest.approx(12.5)
    assert by_day.days["date"][0] == "2021-02-28" and not by_day.days["valid"][0]


def test_light_above_each_level_and_its_timing():
    hour = HOURS % 24
    lux = np.select([abs(hour - 9.99) < 1, abs(hour - 15.49) < 0.5, hour >= 20], [5e3, 600, 300], 5)
    person = measured(light=lux, steps=wave(15)).person
    assert (person["above_250_lux_h"], person["above_1000_lux_h"]) == pytest.approx((7, 2))
    assert person["light_timing_h"] == pytest.approx((2 * 10 + 15.5) / 3, abs=0.02)
    at_night = measured(light=np.where((hour < 2) | (hour >= 22), 2e3, 0)).person
    assert np.cos(at_night["light_timing_h"] * np.pi / 12) > 0.999


def test_days_follow_the_clock_through_its_change():
    local = HOURS + (HOURS >= 6 * 24 + 2)  # Berlin's clocks went forward on 28 March
    found = measured(
        Clock("Europe/Berlin"), np.datetime64("2021-03-21T23:00"), activity=wave(15, local)
    )
    assert found.days["wear_h"][5:8].to_list() == [24, 23, 24]
    assert found.days["acrophase_h"].drop_nulls().to_numpy() == pytest.approx(15, abs=1e-3)
    assert found.person["is"] == pytest.approx(1)


def test_what_cannot_be_told_is_empty():
    told = {
        name for name, x in measured(steps=np.zeros(len(HOURS))).person.items() if x is not None
    }
    assert not told & {"is", "iv", "ra", "l5_start_h", "acrophase_h", "sri", "midsleep_h"}
    assert not told & {"above_250_lux_h", "phase_angle_h", "social_jet_lag_h", "cpd_h"}
    one_day = measured(steps=wave(15)[:1440]).person
    assert one_day["is"] is None and one_day["ra"] is not None
    by_day = np.where(HOURS % 24 >= 7, wave(15), np.nan)
    assert measured(steps=by_day).person["l5_start_h"] is None
