"""The values choose among columns, and a bad stretch or a blank offset spoils nothing else."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io.glucose import read_glucose

TIMES = [datetime(2024, 3, 4) + timedelta(minutes=5 * i) for i in range(576)]
TRACE = np.round(120 + 30 * np.sin(np.arange(576) / 9)).astype(int).tolist()


@pytest.fixture
def read(tmp_path):
    def read(**columns):
        rows = zip(TIMES, *columns.values(), strict=True)
        lines = [";".join(map(str, row)) for row in [("time", *columns), *rows]]
        (tmp_path / "g.csv").write_text("\n".join(lines))
        return read_glucose(tmp_path / "g.csv")

    return read


def every(rows, values):
    return [values[i // rows % len(values)] if i % rows == 9 else "" for i in range(576)]


def test_a_sensor_outranks_a_meter(read):
    found = read(UDT_CGMS=TRACE, BG_LEVEL=every(96, [99]), CH_GR=every(96, [40, 50, 60])).describe()
    assert (found["readings"], found["carbohydrate_g"]) == (576, 300)


def test_a_close_call_is_a_question(read):
    with pytest.raises(InputError, match="'glucose' has 6 readings, and 'probe' has 576"):
        read(glucose=every(96, [99, 130]), probe=TRACE)
    with pytest.raises(InputError, match="--column glucose=NAME"):
        read(glucose_left=TRACE, glucose_right=[round(1.4 * level) for level in TRACE])


@pytest.mark.parametrize("name", ["Carb Ratio (g/U)", "KH-Verhältnis", "carbs setting"])
def test_an_amount_outranks_a_ratio(read, name):
    columns = {name: every(24, [10, 12]), "carbs": every(96, [35, 45, 50, 52, 58, 60])}
    assert read(glucose=TRACE, **columns).describe()["carbohydrate_g"] == 300


def test_a_marked_meal_counts_once(read):
    markers = {"Event Marker": every(96, ["Meal: 60,00grams"])}
    assert read(glucose=TRACE, **markers).describe()["carbohydrate_g"] == 360
    both = read(glucose=TRACE, carbs=every(192, [60]), **markers)
    assert both.describe()["carbohydrate_g"] == 360


def test_a_stuck_sensor_is_set_aside(read):
    found = read(glucose=TRACE[:200] + [77] * 100 + TRACE[300:]).describe()
    assert found["readings"] == 476
    assert any("100, from 2024-03-04 16:40 at 77" in warning for warning in found["warnings"])
    with pytest.raises(InputError, match="stuck sensor"):
        read(glucose=[77] * 576)


def test_nightscout_counts_once_and_doubts_an_offset_of_0(tmp_path):
    stamps = [int(1000 * time.replace(tzinfo=UTC).timestamp()) for time in TIMES]
    entries = [
        {"type": "sgv", "sgv": level, "date": stamp, "utcOffset": 0}
        for stamp, level in zip(stamps, TRACE, strict=True)
    ]
    entries += [{"type": "mbg", "mbg": 100, "date": stamp} for stamp in stamps[::12]]
    (path := tmp_path / "entries.json").write_text(json.dumps(entries))
    meals = tmp_path / "meals.csv"
    meals.write_text("time,carbs\n2024-03-04 12:00,50\n")
    assert any("left out: 48" in note for note in read_glucose(path).describe()["notes"])
    with pytest.raises(InputError, match="--tz"):
        read_glucose(path, meals)
    found = read_glucose(path, meals, tz="America/Chicago").describe()
    assert (found["start"], found["meals"]) == ("2024-03-03T18:00:00-06:00", 1)
