"""Samples of what each command stored, in a folder for each format version. Never edit one."""

import json
from pathlib import Path

import numpy as np
import polars as pl

import cfjax

STORED = Path(__file__).with_name("stored")


def stored_person(delay):
    """The same numbers on any machine, since a cohort knows a person again by their data."""
    minutes = np.arange(5 * 1440)
    awake = (minutes - 60 * delay) % 1440 >= 480
    signals = {"steps": 10.0 * awake * (minutes % 3)}
    return cfjax.Recording("stored", np.datetime64("2021-03-01T00:00:00"), signals)


def _keys(content, depth):
    if not isinstance(content, dict) or not depth:
        return set()
    return {(k, *rest) for k, v in content.items() for rest in {(), *_keys(v, depth - 1)}}


def _fields(path):
    if path.suffix == ".json":
        content = json.loads(path.read_text())
        return _keys(content, 1) | _keys({"settings": content.get("settings")}, 2)
    return set((pl.read_parquet if path.suffix == ".parquet" else pl.read_csv)(path).columns)


def assert_reads_as_stored(folder, command, but=None):
    """A script that read an earlier release's files finds every column and key in today's."""
    samples = [path for path in STORED.glob(f"*/{command}/*") if path.suffix != ".sqlite"]
    assert samples
    for sample in (sample for sample in samples if sample.name != but):
        assert _fields(sample) - _fields(folder / sample.name) == set(), sample
