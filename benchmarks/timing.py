"""Timing a job beside its rivals."""

import os
import subprocess
import sys
import time

import jax

from benchmarks.release import ROOT


def fastest(job, rounds=5):
    """The best of several runs, in seconds, after one that compiles."""
    times = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        jax.block_until_ready(job())
        times.append(time.perf_counter() - start)
    return min(times[1:])


def in_turns(*jobs, rounds=15):
    """The best time of each job. They take turns, so that a busy spell slows them alike."""
    return [
        min(times)
        for times in zip(*([fastest(job, 1) for job in jobs] for _ in range(rounds)), strict=True)
    ]


def measured(benchmark, job, rounds=7):
    """The same through pytest-benchmark, which keeps the record."""
    benchmark.pedantic(lambda: jax.block_until_ready(job()), rounds=rounds, warmup_rounds=1)
    return benchmark.stats.stats.min


# A child inherits its parent's peak memory, so a small process stands between them.
_LAUNCHER = """
import os, subprocess, sys, time
if sys.argv[1]:
    os.sched_setaffinity(0, map(int, sys.argv[1].split()))
began, quiet = time.perf_counter(), subprocess.DEVNULL
child = subprocess.Popen([sys.executable, "-m", "cfjax", *sys.argv[2:]], stdout=quiet, stderr=quiet)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)
sys.exit(bool(status))
"""


def run_command(arguments, folder, cores, code=ROOT):
    """A `cfjax` process from the folder `code`: its seconds, peak megabytes and CPU seconds."""
    command = [sys.executable, "-c", _LAUNCHER, " ".join(map(str, cores or ())), *arguments]
    environment = os.environ | {"CFJAX_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(code)}
    return tuple(map(float, subprocess.check_output(command, cwd=folder, env=environment).split()))
