import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from cfjax.cli.inspect import inspect
from cfjax.errors import InputError
from cfjax.io import Clock, Recording, read
from cfjax.io.output import write_table
from tests.io import samples
from tests.io.helpers import holds, stamps, table

START = np.datetime64("2020-11-01T05:00:00")
CLOCKS = [
    Clock(),
    Clock("America/Detroit"),
    Clock(offsets=((START, -210), (START + np.timedelta64(600, "s"), 345))),
]


def run(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@given(st.sampled_from(CLOCKS), st.integers(0, 2**32), st.floats(0, 0.8))
def test_a_table_reads_back_as_the_same_recording(clock, seed, share_missing):
    random = np.random.default_rng(seed)
    ranges = {"steps": (0, 99), "heart_rate": (40, 99), "light": (0, 1e5), "asleep": (0, 1)}
    signals = {name: random.uniform(*bounds, 200) for name, bounds in ranges.items()}
    for values in signals.values():
        values[random.random(200) < share_missing] = np.nan
    recording = Recording("made", START, signals, clock)
    written = recording.to_table()
    minutes = recording.instants(np.arange(200) / 60)
    assert written["time"].to_list() == [time.isoformat() for time in clock.local(minutes)]
    holds(read(written), recording.describe()["start"], **signals)
    assert read(written).to_table().equals(written)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_inspect_shows_what_was_read_and_exports_it(write, tmp_path, suffix):
    path, export = write(samples.actiware("de")), tmp_path / f"out.{suffix}"
    shown = run(path, "--tz", "Europe/Berlin", "--export", export)
    for fact in "Actiware", "2021-03-14T09:00:00+01:00", "Berlin", "30 s", "66.7%", "1 is awake":
        assert fact in shown
    holds(read(export), "2021-03-14T09:00:00+01:00", **read(path).signals)


def test_flags_reach_the_reader(write):
    path = write(["when;n;z", "03/04/2021 10:00;1,500;2", "03/04/2021 10:01;2;3"])
    flags = "--column time=when --column light=2 --column sleep=z --asleep-value 2 --month-first"
    shown = run(path, *flags.split(), "--decimal", ".", "--clock", "utc", "--tz", "Asia/Tokyo")
    assert "2021-03-04T19:00:00+09:00" in shown
    assert "mean 751.0 lux" in shown


def test_an_export_never_overwrites_an_input(write, tmp_path):
    path = write(table(stamps("2021-03-14", 2, 600), steps=[1, 2]), "folder/steps.csv")
    before = path.read_bytes()
    (tmp_path / "link.csv").symlink_to(path)
    for source in [path], [path.parent], ["--steps", path], [tmp_path / "link.csv"]:
        with pytest.raises(InputError, match="would be overwritten"):
            run(*source, "--export", path)
    assert path.read_bytes() == before


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_table(tmp_path / "t.csv", pl.DataFrame({"subject": ["=1+1", "a-b"], "x": [-1, 2]}))
    assert (tmp_path / "t.csv").read_text() == "subject,x\n'=1+1,-1\na-b,2\n"


def test_the_command_and_the_readers_import_little():
    script = (
        "import sys, cfjax.cli.inspect; assert not {'polars', 'numpy'} & set(sys.modules);"
        "import cfjax.io; assert not {'jax', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
