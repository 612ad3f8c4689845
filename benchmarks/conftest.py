"""Timings run in float64 on one core, with the peers in the same process."""

import os

import jax
import pytest

from benchmarks.tables import ROWS, print_table

ALL_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
if ALL_CORES:
    os.sched_setaffinity(0, {min(ALL_CORES)})
jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def all_cores():
    return ALL_CORES


def pytest_terminal_summary():
    print()
    for header, rows in ROWS.items():
        print_table(header, rows)
