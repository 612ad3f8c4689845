import os
import shutil
import sqlite3
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import cfjax
from cfjax.cohort.dispatch import dispatch
from cfjax.cohort.store import Store, open_store

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]
EXACT = {"hr_posterior": "exact"}


@pytest.fixture
def few(study, tmp_path):
    folder = tmp_path / "few"
    folder.mkdir()
    for name in ("p00.csv", "p01.csv", "p02.csv"):
        shutil.copy2(study / name, folder)
    return folder


def same_rows(table, expected):
    assert_frame_equal(
        table.drop("cbt_min", "dlmo"), expected.drop("cbt_min", "dlmo"), abs_tol=2e-4
    )


def test_rows_equal_those_of_one_person_and_a_broken_file_stops_nobody(study, tmp_path):
    result = cfjax.estimate_cohort(study, tmp_path, **EXACT)
    assert result.failed == 1 and len(result.subjects) == 21
    assert "broken.csv" in result.subjects.filter(status="failed")["reason"].item()
    for name in ("p00", "p03", "p19"):
        alone = cfjax.estimate_phase(study / f"{name}.csv", **EXACT).table
        same_rows(result.table.filter(subject=name).drop("subject"), alone)
    assert pl.read_csv(tmp_path / "phase.csv")["phase_h"].equals(result.table["phase_h"])


def test_only_changed_people_are_redone_and_settings_never_mix(few, tmp_path):
    def run(**options):
        return cfjax.estimate_cohort(few, tmp_path / "out", **EXACT, **options)

    first = run().table
    assert run().reused == 3
    pl.read_csv(few / "p01.csv").head(3 * 1440).write_csv(few / "p01.csv")
    (few / "p02.csv").unlink()
    changed = run()
    assert changed.reused == 1 and changed.subjects["cycles"].to_list() == [4, 3]
    assert_frame_equal(changed.table.filter(subject="p00"), first.filter(subject="p00"))
    other = run(method="hr")
    assert other.reused == 0 and not other.table["phase_h"][:4].equals(first["phase_h"][:4])
    assert run(tz="Europe/Berlin").reused == 0


def test_a_changed_label_redoes_that_person_alone(few, tmp_path):
    def run(**onsets):
        labels = pl.DataFrame({"subject": list(onsets), "dlmo": list(onsets.values())})
        return cfjax.estimate_cohort(few, tmp_path / "out", labels=labels, **EXACT)

    first = run(p00="2025-01-07 21:00", p01="2025-03-01 21:00", nobody="2025-01-07 21:00")
    assert "nobody match no one" in first.warnings[0] and "p01: The melatonin" in first.warnings[1]
    table = first.table
    second = run(p00="2025-01-07 22:00", p01="2025-03-01 21:00")
    assert second.reused == 2
    alone = cfjax.estimate_phase(few / "p00.csv", dlmo="2025-01-07 22:00", **EXACT).table
    same_rows(second.table.filter(subject="p00").drop("subject"), alone)
    assert (alone["phase_h"] - table.filter(subject="p00")["phase_h"]).min() > 0.1


def test_a_manifest_and_a_table_of_many_give_the_same(few, tmp_path):
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(
        "Subject;Path;Zone\n=a;few/p00.csv;Etc/GMT-9\nb;few/p01.csv;\nc;few/gone.csv;\n"
    )
    listed = cfjax.estimate_cohort(manifest, tmp_path / "one", **EXACT)
    assert listed.subjects["status"].to_list() == ["ok", "ok", "failed"]
    assert listed.table.filter(subject="=a")["cbt_min"].str.ends_with("+09:00").all()
    assert (tmp_path / "one" / "phase.csv").read_text().splitlines()[1].startswith("'=a,")
    tables = {"=a": "p00", "b": "p01"}
    frame = pl.concat(
        pl.read_csv(few / f"{f}.csv").with_columns(subject=pl.lit(s)) for s, f in tables.items()
    )
    with ThreadPoolExecutor(1) as executor:
        stacked = cfjax.estimate_cohort(frame, tmp_path / "two", executor=executor, **EXACT)
    same_rows(stacked.table, listed.table)
    assert cfjax.estimate_cohort(frame, tmp_path / "two", **EXACT).reused == 2


def test_a_full_disk_keeps_what_had_finished(study, tmp_path, monkeypatch):
    save = Store.save

    def save_then_fill(store, outcomes):
        save(store, outcomes)
        store._database.execute("PRAGMA max_page_count = 1")

    with monkeypatch.context() as patch, pytest.raises(cfjax.InputError, match="make room"):
        patch.setattr(Store, "save", save_then_fill)
        cfjax.estimate_cohort(study, tmp_path, workers=1, **EXACT)
    assert not (tmp_path / "phase.csv").exists()
    resumed = cfjax.estimate_cohort(study, tmp_path, **EXACT)
    assert 0 < resumed.reused < 20 and resumed.failed == 1


def test_a_folder_in_use_or_damaged_or_too_new_is_refused(few, tmp_path):
    with open_store(tmp_path, "other"), pytest.raises(cfjax.InputError, match="another run"):
        cfjax.estimate_cohort(few, tmp_path)
    database = sqlite3.connect(tmp_path / "cohort.sqlite")
    database.execute("PRAGMA user_version = 2")
    database.close()
    with pytest.raises(cfjax.InputError, match="later cfjax"):
        cfjax.estimate_cohort(few, tmp_path)
    (tmp_path / "cohort.sqlite").write_bytes(os.urandom(5000))
    with pytest.raises(cfjax.InputError, match="damaged"):
        cfjax.estimate_cohort(few, tmp_path)


def test_a_failed_filter_fails_one_person(tmp_path):
    good = cfjax.simulate_person("paper-1", days=5).recording
    glaring = cfjax.Recording(
        "b", good.start, good.signals | {"light": np.resize([1e300, 1e299], 7200)}
    )
    result = cfjax.estimate_cohort({"a": good, "b": glaring}, tmp_path, **EXACT)
    assert "filter failed" in result.subjects["reason"][1]
    same_rows(result.table.drop("subject"), cfjax.estimate_phase(good, **EXACT).table)


def test_a_task_that_crashes_is_narrowed_to_its_cause():
    def submit(executor, task):
        return executor.submit(lambda: [12 // item for item in task])

    with ThreadPoolExecutor(2) as executor:
        done = dict(
            pair
            for task in dispatch(executor, submit, iter(range(5)), 3, lambda: 2)
            for pair in task
        )
    assert isinstance(done.pop(0), ZeroDivisionError) and done == {1: 12, 2: 6, 3: 4, 4: 3}


def test_lost_workers_stop_the_run_and_blame_nobody():
    def submit(executor, task):
        future = Future()
        future.set_exception(BrokenExecutor())
        return future

    with pytest.raises(cfjax.InputError, match="workers were lost"):
        list(dispatch(None, submit, iter(range(5)), 3, lambda: 2))


@pytest.mark.runs_once
@pytest.mark.slow
def test_float32_is_within_two_minutes_over_80_days():
    recording = cfjax.simulate_person("shift-work", days=80).recording
    single, double = (
        cfjax.estimate_phase(recording, float32=f, **EXACT).reported.final for f in (True, False)
    )
    assert_allclose(single.time, double.time, rtol=0, atol=2 / 60)
    assert not np.array_equal(single.time, double.time)


def test_tables_of_many_mix_with_other_files_and_may_hold_the_output(few):
    tables = [pl.read_csv(few / f"p0{i}.csv").with_columns(subject=pl.lit(f"s{i}")) for i in (0, 1)]
    pl.concat(tables).write_csv(few / "p00.csv")
    (few / "p01.csv").write_bytes(b"PK\x03\x04 cut short")
    (few / "pair").mkdir()
    for name in ("ann.csv", "bob.csv"):
        shutil.copy(few / "p02.csv", few / "pair" / name)
    for reused in (0, 4):
        result = cfjax.estimate_cohort(few, few, **EXACT)
        assert result.subjects["subject"].to_list() == ["p01", "p02", "pair", "s0", "s1"]
        assert (result.failed, result.reused) == (1, reused)
    assert "joined as one person" in result.subjects["warnings"][2]


def test_rows_of_a_manifest_may_share_a_table(few, tmp_path):
    table = pl.read_csv(few / "p00.csv")
    pl.concat(table.with_columns(subject=pl.lit(s)) for s in "ab").write_csv(tmp_path / "all.csv")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("subject,path,tz\na,all.csv,UTC\nb,all.csv,Asia/Tokyo\nc,all.csv,UTC\n")
    subjects = cfjax.estimate_cohort(manifest, tmp_path / "out", **EXACT).subjects
    assert subjects["zone"].to_list() == ["UTC", "Asia/Tokyo", None]
    assert "has no subject c" in subjects["reason"][2]
