"""A study's tables and pages, and the other applications on the one runner."""

import base64
import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import cfjax
from cfjax.cli import app
from cfjax.io.glucose.people import find_glucose_people
from tests.promises.stored import assert_reads_as_stored

pytestmark = pytest.mark.usefixtures("numpy_broadcasting")
on = pytest.mark.xdist_group
EXACT = {"hr_posterior": "exact"}


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def recording(index, kind="office", days=9):
    return cfjax.simulate_person(kind, days=days, seed=2, person=index).recording


def changed(whole, change):
    return replace(whole, signals={name: change(x) for name, x in whole.signals.items()})


@pytest.fixture(scope="module")
def people():
    found = {f"p{index}": recording(index) for index in range(4)}
    found["by day"] = recording(4, "day-wear")
    found["../short"] = changed(recording(5), lambda x: x[: int(2.7 * 1440)])
    long = recording(6, days=16)
    found["sparse"] = changed(
        long, lambda x: np.where(np.arange(len(x)) // 1440 % 3 > 0, np.nan, x)
    )
    found["empty"] = changed(long, lambda x: x[:100])
    return found


@on("phase")
def test_who_counts_and_what_the_page_says(people, tmp_path):
    groups = pl.DataFrame({"subject": list(people), "group": ["<i>", "b"] * 4})
    labels = pl.DataFrame(
        {"subject": ["p0", "p1"], "dlmo": ["2025-01-10 21:30", "2026-01-10 21:30"]}
    )
    given = {"groups": groups, "labels": labels, **EXACT}
    result = cfjax.estimate_cohort(people, tmp_path, **given)
    rows = {row["subject"]: row for row in result.subjects.to_dicts()}
    assert {
        name: (row["status"], row["invalid_reason"])
        for name, row in rows.items()
        if not row["valid"]
    } == {
        "../short": ("ok", "under 4 valid days"),
        "sparse": ("ok", "worn for under 50% of the time"),
        "empty": ("failed", None),
    }
    assert rows["by day"]["heart_rate_cycles"] > 0 == rows["by day"]["heart_rate_days_used"]

    days = result.tables["days.csv"]
    joined = days.drop_nulls("cbt_min").join(result.table, on=["subject", "date"])
    assert len(joined) == days["cbt_min"].count() and joined["cbt_min"].equals(
        joined["cbt_min_right"]
    )
    alone = cfjax.estimate_phase(people["p2"], **EXACT)
    assert_frame_equal(days.filter(subject="p2").drop("subject"), alone.days.drop("subject"))
    assert alone.findings.items() <= rows["p2"].items()
    assert result.groups.filter(measure="sri")["people"].to_list() == [3, 2]

    page = cfjax.report.cohort_report(result)
    for words in (
        "people analysed, 4 with heart rate, 1 with a measured phase",
        "Of 2 measured phases given, 1 were used",
        "1: under 4 valid days",
        "1 could not be estimated and 2 had too little valid data, which left 5",
        "Phillips et al. (2017). Scientific",
    ):
        assert words in page
    assert not re.search("<i>|Reid|Hannay|melatonin profile|core temperature,", page)
    digest = hashlib.sha256(re.search("(?s)<script>(.*)</script>", page)[1].encode()).digest()
    assert f"script-src 'sha256-{base64.b64encode(digest).decode()}'" in page

    # Who counts can change, and a page be had, without computing the others again.
    paged = {"page": cfjax.report.phase_report, "pages_of": ["../short"]}
    again = cfjax.estimate_cohort(people, tmp_path, valid_days=2, valid_wear=0.3, **given, **paged)
    assert (again.reused, len(again.analysed)) == (6, 7)
    (path,) = (tmp_path / "pages").iterdir()
    assert path == tmp_path / again.pages["../short"] and "Body clock: ../short" in path.read_text()


@on("phase")
def test_one_diary_serves_a_folder_of_people(people, tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name in "p0", "p1", "p2":
        people[name].to_table().select("time", "steps").write_csv(folder / f"{name}.csv")
    nights = [
        f"{name},2025-01-{day:02} {bed}:00,2025-01-{day + 1:02} 07:00"
        for name, bed in (("p0", 22), ("p1", 23))
        for day in range(6, 14)
    ]
    (diary := tmp_path / "diary.csv").write_text("\n".join(["subject,start,end", *nights]))
    result = cfjax.estimate_cohort(folder, tmp_path / "out", sleep=diary)
    assert result.subjects["sleep_start_h"].to_list() == [22, 23, None]
    diary.write_text(diary.read_text().replace(" 22:00", " 21:00") + "\n")
    again = cfjax.estimate_cohort(folder, tmp_path / "out", sleep=diary)
    assert (again.reused, again.subjects["sleep_start_h"][0]) == (1, 21)


@pytest.mark.parametrize(
    ("name", "function", "options"),
    [
        pytest.param("shift", cfjax.estimate_shift, {"days": (3, 8)}, marks=on("shift")),
        pytest.param("period", cfjax.estimate_period, {}, marks=on("period")),
        pytest.param("plan", cfjax.plan, {"days": 5, **EXACT}, marks=on("phase")),
    ],
)
def test_each_application_gives_everyone_their_own_rows_and_resumes(
    people, tmp_path, name, function, options
):
    some = {subject: people[subject] for subject in ("p0", "p1", "empty")}
    result = cfjax.estimate_cohort(some, tmp_path, application=name, **options)
    alone = function(some["p1"], **options)
    assert result.failed == 1 and result.tables.keys() == alone.tables.keys()
    for table, rows in result.tables.items():
        assert_frame_equal(rows.filter(subject="p1").drop("subject"), alone.tables[table])
    assert alone.findings.items() <= result.subjects.row(2, named=True).items()
    again = cfjax.estimate_cohort(some, tmp_path, application=name, **options)
    assert again.reused == 2 and again.table.equals(result.table) and not again.notices
    assert "2 of 3" in cfjax.report.cohort_report(again)
    json.dumps(again.describe(), allow_nan=False)


@on("shift")
def test_a_command_finds_out_that_it_was_given_many(people, tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name in "p0", "p1", "p2", "p3":
        people[name].to_table().write_csv(folder / f"{name}.csv")
    out = ["--out", tmp_path / "out", "--workers", 1]
    assert "4 of 4 people done" in command(
        "shift", folder, *out, "--page", "p1", "--figures", "pdf"
    )
    assert_reads_as_stored(tmp_path / "out", "shift", but="run.json")
    assert [path.name for path in (tmp_path / "out" / "pages").iterdir()] == ["p1.html"]
    assert "moved by" in command("shift", folder / "p0.csv", *out[:2], "--figures", "pdf")
    assert (tmp_path / "out" / "figures" / "rhythm.pdf").read_bytes().startswith(b"%PDF")
    assert not list((tmp_path / "out").glob("pages/*")) + list((tmp_path / "out").glob("subjects*"))


@on("shift")
def test_a_first_group_of_strangers_is_no_reference(people, tmp_path):
    some = {name: people[name] for name in ("p0", "p1", "p2", "p3")}
    groups = pl.DataFrame({"subject": ["stranger", *some], "group": list("xaabb")})
    result = cfjax.estimate_cohort(some, tmp_path, application="shift", groups=groups)
    shifts = result.subjects["shift_h"]
    assert result.groups["group"].to_list() == ["a", "b"]
    assert result.groups["difference"][1] == pytest.approx(
        shifts[2:].mean() - shifts[:2].mean(), abs=0.05
    )
    assert any(notice.endswith("not compared: x.") for notice in result.notices)


@on("phase")
def test_a_schedule_s_rows_for_a_stranger_are_not_dropped_in_silence(people, tmp_path):
    shift = {"start": "2025-01-16 22:00", "end": "2025-01-17 06:00", "kind": "work"}
    options = {"application": "plan", "days": 5, **EXACT}
    rota, one = pl.DataFrame({"subject": ["p0", "P1"], **shift}), {"p0": people["p0"]}
    result = cfjax.estimate_cohort(one, tmp_path, schedule=rota, **options)
    assert result.notices == ("The schedule's rows of P1 match no one's name, and were left out.",)
    with pytest.raises(cfjax.InputError, match=r"lost\.csv"):
        cfjax.estimate_cohort(one, tmp_path, schedule=tmp_path / "lost.csv", **options)
    assert (tmp_path / "forecast.csv").exists()


def test_glucose_files_that_name_no_one_are_paired_only_with_a_meal_log(tmp_path):
    def found(*names):
        for name in names:
            (tmp_path / name).touch()
        people = find_glucose_people([tmp_path / name for name in names], {}, None)
        return {person.subject: len(person.data) for person in people}

    assert found("cgm.csv", "meals.csv", "a_no_meals.csv") == {tmp_path.name: 2, "a": 1}
    assert found("clarity_no_meals.csv", "libre.csv") == {"clarity_no_meals": 1, "libre": 1}


@on("glucose")
def test_glucose_pairs_each_person_s_readings_with_their_meals(tmp_path):
    (folder := tmp_path / "study").mkdir()
    people = {name: cfjax.simulate_glucose("cgm", days=2, seed=n) for n, name in enumerate("ab")}
    for name, person in people.items():
        person.readings.write_csv(folder / f"{name}_cgm.csv")
    people["a"].meals.write_csv(folder / "a_food_log.csv")
    options = {"application": "glucose", "model": "personal", "tune": False}
    result = cfjax.estimate_cohort(folder, tmp_path / "out", **options)
    assert result.subjects["subject", "meals"].rows() == [("a", len(people["a"].meals)), ("b", 0)]
    alone = cfjax.forecast_glucose(people["b"].readings, model="personal", tune=False)
    assert_frame_equal(result.table.filter(subject="b").drop("subject"), alone.table)
    with pytest.raises(cfjax.InputError, match="one person's meals"):
        cfjax.estimate_cohort(folder, tmp_path / "out", meals=folder / "a_food_log.csv", **options)
    both = [own.readings.with_columns(subject=pl.lit(name)) for name, own in people.items()]
    pl.concat(both).write_csv(tmp_path / "all.csv")
    stacked = cfjax.estimate_cohort(tmp_path / "all.csv", tmp_path / "out", **options)
    assert_frame_equal(stacked.table.filter(subject="b"), result.table.filter(subject="b"))
