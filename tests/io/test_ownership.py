"""cfjax replaces or deletes only what it can show that it wrote."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import cfjax
from cfjax.cli import app, shelf
from cfjax.cli.groups import with_option_groups
from cfjax.cli.output import Output
from cfjax.cli.runtime import warn
from cfjax.cohort import store
from cfjax.cohort.store import PersonRows
from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.ownership import OutputFolder
from cfjax.io.people.everyone import find_people
from tests.io.helpers import stamps, table
from tests.promises.stored import STORED

WALK = table(stamps("2021-03-14", 3, 600), steps=[1, 2, 3])


def run(out, *names, report=True, inputs=(), content="ours", finish=True):
    output = Output(out, report)
    output.check(*names, inputs=inputs)
    for name in names:
        output.write(name, content)
    if finish:
        output.finish("test", {}, lambda: "page")


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("phase p.csv", name) for name in ("phase.csv", "report.html", "run.json")),
        ("cohort p.csv", "subjects.csv"),
        ("demo", "truth.csv"),
        ("simulate --scenario regular", "people/p0001.csv"),
        ("tune p.csv", "params.json"),
        ("shift p.csv", "shift.csv"),
        ("period p.csv", "subjects.csv"),
        ("glucose p.csv", "outlook.csv"),
        ("pathspace p.csv", "scores.csv"),
    ],
)
def test_every_command_stops_at_a_users_file_before_it_reads(write, tmp_path, command, name):
    run(tmp_path, report=False)
    write('{"mine": 1}', name)
    before = files(tmp_path)
    with pytest.raises(InputError, match=f"{name}: .* would be overwritten"):
        invoke(*command.split(), "--out", tmp_path)
    assert files(tmp_path) == before


NAMES = st.sampled_from(["a.csv", "b.csv", "report.html"])
RUNS = st.tuples(st.sets(st.sampled_from(["a.csv", "b.csv"])), st.booleans(), st.booleans())


@given(st.lists(NAMES | RUNS, max_size=8))
def test_no_history_of_runs_kills_and_edits_loses_a_file_or_leaves_one_stale(
    tmp_path_factory, history
):
    out, users = tmp_path_factory.mktemp("out"), set()
    for number, event in enumerate(history):
        if isinstance(event, str):
            (out / event).write_text("mine")
            users.add(event)
            continue
        names, report, finish = event
        wanted = names | ({"report.html"} if report else set())
        if wanted & users:
            with pytest.raises(InputError, match="overwritten"):
                run(out, *names, report=report)
        else:
            run(out, *names, report=report, content=str(number), finish=finish)
            assert not finish or set(files(out)) == wanted | users | {"run.json"}
        assert all((out / name).read_text() == "mine" for name in users)


def test_what_other_commands_read_outlasts_a_run(tmp_path):
    run(tmp_path, "people/p0001.csv", "truth.csv")
    run(tmp_path, "params.json", "subjects.csv", "advice.csv")
    run(tmp_path, "phase.csv", report=False, inputs=[tmp_path / "advice.csv"])
    kept = {"people/p0001.csv", "truth.csv", "params.json", "advice.csv"}
    assert set(files(tmp_path)) == kept | {"phase.csv", "run.json"}
    assert set(json.loads((tmp_path / "run.json").read_text())["kept_files"]) == kept
    run(tmp_path, "params.json")


WITHOUT_DIGESTS = [
    sample
    for sample in sorted(STORED.glob("1/*"))
    if not any("files" in json.loads(own.read_text()) for own in sample.glob("run.json"))
]


@pytest.mark.parametrize("sample", WITHOUT_DIGESTS, ids=lambda path: path.name)
def test_a_released_folder_is_known_by_its_content(sample, tmp_path):
    out = shutil.copytree(sample, tmp_path / "out", copy_function=shutil.copy)
    tables = set(files(out)) - {"run.json", "cohort.sqlite"}
    OutputFolder(out).require_free([*tables, "run.json"])
    (out / "notes.csv").write_text("mine")
    if "subjects.csv" not in tables:
        (out / "subjects.csv").write_text("subject,status\np1,enrolled\n")
        with pytest.raises(InputError, match=r"subjects\.csv"):
            run(out, "subjects.csv")
    edited = out / min(tables)
    os.utime(edited, (0, edited.stat().st_mtime + 86400))
    run(out, "new.csv", report=False)
    assert set(files(out)) & tables == {edited.name} | (tables & {"params.json"})
    assert (out / "notes.csv").read_text() == "mine"


def test_another_programs_database_is_left_as_it_is(tmp_path):
    with closing(sqlite3.connect(tmp_path / "cohort.sqlite")) as database:
        database.execute("CREATE TABLE visits (subject TEXT)")
    before = files(tmp_path)
    with pytest.raises(InputError, match="another program's"), store.open_store(tmp_path, "1:a"):
        pass
    assert files(tmp_path) == before


def test_a_cohort_records_the_versions_that_computed_its_rows(tmp_path, monkeypatch):
    shutil.copy(STORED / "1" / "cohort" / "cohort.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "cohort.sqlite")) as database:
        (settings,) = database.execute("SELECT settings FROM people").fetchone()
    for version, subjects in ("1", "ab"), ("2", "cde"):
        monkeypatch.setattr(store, "versions", lambda version=version: {"jax": version})
        with store.open_store(tmp_path, settings) as opened:
            opened.save(("", PersonRows({"subject": subject}, b"")) for subject in subjects)
    with store.open_store(tmp_path, settings) as opened:
        assert opened.summary("a") == {"subject": "a"}
        assert opened.computed_by(["first", *"abcde"]) == (
            {"versions": {"jax": "2"}, "people": 3},
            {"versions": {"jax": "1"}, "people": 2},
            {"versions": None, "people": 1},
        )


def test_a_cohort_warns_of_subjects_that_are_addresses(write, tmp_path):
    for name in ("jo@example.org", "p2"):
        write("nothing", f"study/{name}.csv")
    result = cfjax.estimate_cohort(tmp_path / "study", tmp_path / "out")
    assert any("the tables show: 1." in notice for notice in result.notices)


def test_clearing_the_cache_spares_all_but_our_programs(write, tmp_path, monkeypatch):
    mine = [write("mine", f"{name}/notes.txt") for name in (*"abcde", "0" * 24, f"{1:024}")]
    for number in range(1, 8):
        monkeypatch.setattr(shelf, "_fingerprint", lambda number=number: f"{number:024}")
        shelf.FolderShelf(tmp_path).put("key", b"program")
        os.utime(tmp_path / f"{number:024}", (number, number))
    assert all(path.read_text() == "mine" for path in mine)
    assert not (tmp_path / f"{2:024}").exists() and not (tmp_path / f"{1:024}" / "key").exists()


def test_an_export_replaces_only_an_export(write, tmp_path):
    source, mine = write(WALK), write(WALK, "mine.csv")
    with pytest.raises(InputError, match=r"mine\.csv: is no earlier export"):
        invoke("inspect", source, "--export", mine)
    for name in ("e.csv", "e.tsv", "e.parquet"):
        for zone in ([], ["--tz", "Asia/Tokyo"], []):
            assert invoke("inspect", source, "--export", tmp_path / name, *zone).exit_code == 0


@pytest.mark.parametrize(
    "arguments", [["inspect", ""], ["phase", "a", "--out", ""], ["glucose", "a", "--meals", ""]]
)
def test_an_empty_path_is_refused(arguments):
    with pytest.raises(InputError, match="the path is empty"):
        invoke(*arguments)


def test_the_library_refuses_an_empty_path():
    for call in (read, lambda path: find_people(path, {})):
        with pytest.raises(InputError, match="the path is empty"):
            call("")


def test_control_codes_do_not_reach_the_terminal():
    own = typer.Typer()

    @own.command()
    @with_option_groups
    def speak():
        print("a\x1b]0;b\x07\x9b")
        warn("c\x1b[2J\r")

    shown = CliRunner().invoke(own, [])
    assert (shown.stdout, shown.stderr) == ("a?]0;b??\n", "Warning: c?[2J?\n")


def test_a_terminal_in_a_code_page_shows_any_name(write):
    command = [sys.executable, "-m", "cfjax", "inspect", write(WALK, "\u674e\u00e9.csv")]
    shown = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert shown.startswith(b"\\u674e\xe9")
