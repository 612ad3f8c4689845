"""The sources that hold many people."""

import unicodedata

import numpy as np
import polars as pl
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.log import Log
from cfjax.io.people.everyone import read_everyone
from cfjax.io.people.grouping import group_paths
from cfjax.io.people.labels import read_labels
from cfjax.io.tables import Style
from tests.io.helpers import holds

WALK = pl.DataFrame({"time": ["2021-03-04 10:00", "2021-03-04 10:01"], "steps": [3, 4]})


def test_a_mapping_may_hold_frames_and_a_bad_one_stops_nobody():
    skipped = {}
    people = read_everyone({"p1": WALK, "p2": WALK.drop("time")}, skipped, {})
    assert people["p1"].signals["steps"].tolist() == [3, 4]
    assert list(people) == ["p1"] and list(skipped) == ["p2"]


def test_one_signal_cannot_be_shared_by_a_mapping():
    with pytest.raises(InputError, match="`sleep` cannot be added"):
        read_everyone({"p1": WALK}, {}, {"sleep": "diary.csv"})


@pytest.mark.parametrize(
    ("files", "people"),
    [
        ({"01": "steps,hr", "HR01": "steps,hr", "HR02": "steps"}, {"01": 1, "HR01": 1, "02": 1}),
        ({"01": "", "HR01": ""}, {"01": 1, "HR01": 1}),
        ({"01": "steps,hr", "hr01": "steps,hr"}, {"01": 1, "hr01": 1}),
        ({"01_steps": "steps", "HR01_steps": "steps", "HR01_hr": "hr"}, {"01": 1, "HR01": 2}),
        ({"01": "steps", "HR01": "hr", "sleep01": "start,end"}, {"01": 3}),
        ({"STEPS01": "steps", "HR01": "hr"}, {"01": 2}),
    ],
)
def test_a_signals_name_may_be_part_of_a_persons_code(write, tmp_path, files, people):
    for name, header in files.items():
        write(f"time,{header}\n", f"{name}.csv")
    assert {name: len(paths) for name, paths in group_paths([tmp_path]).items()} == people


def test_a_folder_that_took_a_persons_results_is_a_person_still(write, tmp_path):
    for name in ("p1/walk.csv", "p2/walk.csv"):
        write(WALK.write_csv(), name)
    for name in ("p2/run.json", "out/run.json", "out/phase.csv", "out/analysis.R"):
        write("{}", name)
    assert list(group_paths([tmp_path])) == ["p1", "p2"]


@pytest.mark.parametrize("rows", ["", "p1,\np2,NA\n", ",2021-03-04 21:30\n"])
def test_labels_with_no_usable_row_get_a_warning(write, rows):
    log = Log()
    assert read_labels(write(f"subject,dlmo\n{rows}"), Style(), log) == []
    assert "no label is used" in log.warnings[0]


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_subject_is_found_in_any_unicode_form(form):
    both = pl.concat(WALK.with_columns(subject=pl.lit(name)) for name in ("Jose\u0301", "b"))
    assert read(both, subject=unicodedata.normalize(form, "Jos\u00e9")).name == "Jos\u00e9"


def test_one_person_is_not_named_by_their_address(write):
    (name,) = read_everyone(write(WALK.write_csv(), "jo@example.org.csv"), {}, {})
    assert name.startswith("owner-")


@pytest.mark.parametrize("beside", ["more/p1.csv", "notes.csv", "Sleep/a.json", "labels.csv"])
def test_a_people_folder_wins_whatever_lies_beside_it(write, tmp_path, beside):
    for name in ("people/p1.csv", "people/p2.csv", beside, "raw/p3.csv"):
        write(WALK.write_csv(), name)
    assert group_paths([tmp_path]) == {p: [tmp_path / "people" / f"{p}.csv"] for p in ("p1", "p2")}


def test_a_studys_tables_and_our_results_are_nobody(write, tmp_path):
    ours = ("run.json", "days.csv", "days.parquet", "forecast.csv", "pages/a.html", "figures/a.svg")
    for name in ("p1.csv", "p2.csv", "melatonin.csv", "groups.xlsx", *ours):
        write(WALK.write_csv(), name)
    assert list(group_paths([tmp_path])) == ["p1", "p2"]


@pytest.mark.parametrize("layout", ["files", "table"])
@pytest.mark.parametrize("seed", range(3))
def test_diaries_alone_give_sleep_waking_and_the_nights_they_skip(write, tmp_path, layout, seed):
    random, rows, expected = np.random.default_rng(seed), [], {}
    for person in ("p1", "p2", "p3"):
        nights = np.delete(np.arange(7), skipped := random.integers(1, 6))
        starts = 1440 * nights + random.integers(22 * 60, 26 * 60, 6)
        ends = starts + random.integers(360, 540, 6)
        asleep = np.zeros(ends[-1])
        for start, end in zip(starts, ends, strict=True):
            asleep[start:end] = 1
        asleep[ends[skipped - 1] : starts[skipped]] = np.nan
        expected[person] = asleep[starts[0] :]
        own = [f"{a},{b},0" for a, b in np.datetime64("2021-03-04T00:00") + np.c_[starts, ends]]
        rows += [f"{person},{row}" for row in own]
        if layout == "files":
            write(["bedtime,wake time,free_day", *own], f"{person}.csv")
    if layout == "table":
        write(["subject,start,end,free_day", *rows], "nights.csv")
    people = read_everyone(tmp_path, {}, {})
    assert people.keys() == expected.keys()
    for person, recording in people.items():
        holds(recording, asleep=expected[person])
