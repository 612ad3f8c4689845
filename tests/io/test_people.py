"""The sources that hold many people."""

import unicodedata

import polars as pl
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.log import Log
from cfjax.io.people.everyone import read_everyone
from cfjax.io.people.grouping import group_paths
from cfjax.io.people.labels import read_labels
from cfjax.io.tables import Style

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
