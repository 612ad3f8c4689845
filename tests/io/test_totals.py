"""Running totals give back their steps, and an export's own daily totals check ours."""

import json
from itertools import pairwise

import numpy as np
import pytest

from cfjax.io import read
from tests.io import layouts
from tests.io.fit_files import FIT_ORIGIN, fit
from tests.io.helpers import says, stamps, table, zipped
from tests.io.layouts import person, written
from tests.io.test_makers import PLACES

MIDNIGHT = 1709510400 - FIT_ORIGIN


def monitoring(rows):
    """A file of (minute, activity, total) rows."""
    first = ("I", MIDNIGHT + 60 * rows[0][0])
    totals = [(55, {253: ("I", MIDNIGHT + 60 * m), 3: ("I", n), 5: ("B", a)}) for m, a, n in rows]
    return fit(32, [(103, {253: first, 0: first}), *totals])


@pytest.mark.parametrize("seed", range(6))
def test_syncs_that_tie_and_overlap_count_each_step_once(write, seed):
    random, rows, days = np.random.default_rng(seed), [], []
    for day in range(3):
        totals = {1: 0, 6: 0}
        for minute in range(1440 * day + 60, 1440 * day + 1441, 30):
            activity = int(random.choice([1, 6]))
            earlier, totals[activity] = totals[activity], totals[activity] + random.integers(900)
            rows += [(minute, activity, earlier)] * (random.random() < 0.3)  # as a sync writes
            rows += [(minute, activity, totals[activity])]
        days.append(sum(totals.values()))
    cuts = [0, *sorted(random.choice(range(10, len(rows) - 10), 5, replace=False)), len(rows)]
    parts = [rows[max(a - random.integers(9), 0) : b] for a, b in pairwise(cuts)]
    files = {
        f"{name}.fit": monitoring(part)
        for name, part in zip(random.permutation(6), parts, strict=True)
    }
    files["start.fit"] = monitoring([(1, 6, 0)])
    found = read(write(zipped(files))).to_table()
    by_day = (
        found.select("steps")
        .group_by(found["time"].str.slice(0, 10).alias("day"))
        .sum()
        .sort("day")
    )
    np.testing.assert_allclose(by_day["steps"], days)


@pytest.mark.parametrize(
    ("dip", "gained"),
    [([0, 5220], 5220), ([5150, 5220], 5220), ([3000, 5220], 5220), ([20, 60], 5260)],
    ids=["blank", "correction", "stale copy", "reset"],
)
def test_only_a_true_reset_starts_a_total_again(write, dip, gained):
    totals = [*range(0, 5201, 100), *dip]
    recording = read(write(table(stamps("2021-03-04 09:00", len(totals)), steps=totals)))
    assert np.nansum(recording.signals["steps"]) == gained


def test_days_are_checked_against_the_exports_own_totals(write):
    p = person(*PLACES[0], 0)
    days = [
        {
            "calendarDate": p.iso(a)[:10],
            "totalSteps": sum(n for minute, n in p.steps.items() if a <= minute < b),
        }
        for a, b in layouts.oura_days(p)
    ]

    def recording():
        totals = {"DI_CONNECT/DI-Connect-Aggregator/UDSFile_2024.json": json.dumps(days)}
        return read(write(zipped(written(layouts.garmin(p)) | totals)))

    assert says(recording().notes, "own daily total: 4") and not recording().warnings
    true = days[2]["totalSteps"]
    days[2]["totalSteps"] += 900
    (warning,) = recording().warnings
    assert warning.startswith("UDSFile_2024.json")
    assert f"1 of 4 days, most on 2024-03-10, with {true:,} for {true + 900:,}" in warning
