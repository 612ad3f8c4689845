"""The sources that hold many people."""

import polars as pl
import pytest

from cfjax.errors import InputError
from cfjax.io.people.everyone import read_everyone

WALK = pl.DataFrame({"time": ["2021-03-04 10:00", "2021-03-04 10:01"], "steps": [3, 4]})


def test_a_mapping_may_hold_frames_and_a_bad_one_stops_nobody():
    skipped = {}
    people = read_everyone({"p1": WALK, "p2": WALK.drop("time")}, skipped, {})
    assert people["p1"].signals["steps"].tolist() == [3, 4]
    assert list(people) == ["p1"] and list(skipped) == ["p2"]


def test_one_signal_cannot_be_shared_by_a_mapping():
    with pytest.raises(InputError, match="`sleep` cannot be added"):
        read_everyone({"p1": WALK}, {}, {"sleep": "diary.csv"})
