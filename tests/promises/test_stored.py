"""What users stored with a release opens in every later one."""

import json
import shutil
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cfjax
from cfjax.circadian.phase.stored import PARAMS_FORMAT
from cfjax.cli.output import RUN_FORMAT
from cfjax.cohort.store import STORE_FORMAT, open_store
from tests.promises.stored import STORED, stored_person

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]
each_version = pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda p: p.name)


def test_every_version_of_every_format_has_a_sample():
    def versions(name):
        return {json.loads(p.read_text())["format_version"] for p in STORED.glob(f"*/*/{name}")}

    assert versions("run.json") == set(range(1, RUN_FORMAT + 1))
    assert versions("params.json") == set(range(1, PARAMS_FORMAT + 1))
    headers = {int.from_bytes(p.read_bytes()[60:64]) for p in STORED.glob("*/*/cohort.sqlite")}
    assert headers == set(range(1, STORE_FORMAT + 1))


@each_version
def test_stored_parameters_are_used_whole(folder):
    params = folder / "tune" / "params.json"
    result = cfjax.estimate_phase(stored_person(0), params=params)
    stored = json.loads(params.read_text())["parameters"]
    assert any("`noise_doubt`" in warning for warning in result.warnings)
    assert stored.items() <= result.describe()["parameters"].items()


@each_version
def test_a_half_finished_cohort_opens_whole_and_is_computed_anew(folder, tmp_path):
    shutil.copy(folder / "cohort" / "cohort.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "cohort.sqlite")) as database:
        (settings,) = database.execute("SELECT settings FROM people").fetchone()
    earlier = pl.read_parquet(folder / "cohort" / "phase.parquet")
    with open_store(tmp_path, settings) as store:
        assert_frame_equal(store.rows("first"), earlier)
    people = {"first": stored_person(0), "second": stored_person(2)}
    result = cfjax.estimate_cohort(people, tmp_path, hr_posterior="exact")
    assert (result.reused, result.subjects["status"].to_list()) == (0, ["ok", "ok"])
    assert "The method has changed" in result.warnings[0]
    anew = cfjax.estimate_phase(people["first"], hr_posterior="exact").table
    assert_frame_equal(result.table.filter(subject="first").drop("subject"), anew)
    with open_store(tmp_path, settings) as store:
        assert_frame_equal(store.rows("first"), earlier)
    again = cfjax.estimate_cohort(people, tmp_path, hr_posterior="exact")
    assert (again.reused, again.warnings) == (2, ())
