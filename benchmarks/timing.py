"""Timing a job beside its rivals."""

import os
import subprocess
import sys
import time

import jax


def fastest(job, rounds=5):
    """The best of several runs, in seconds, after one that compiles."""
    times = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        jax.block_until_ready(job())
        times.append(time.perf_counter() - start)
    return min(times[1:])


def measured(benchmark, job, rounds=7):
    """The same through pytest-benchmark, which keeps the record."""
    benchmark.pedantic(lambda: jax.block_until_ready(job()), rounds=rounds, warmup_rounds=1)
    return benchmark.stats.stats.min


def report(benchmark, title, **figures):
    benchmark.extra_info.update(figures)
    print(f"\n{title}: " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()))


def run_command(arguments, folder, cores):
    """A whole `cfjax` process: its seconds and its peak megabytes."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "cfjax", *arguments],
        cwd=folder,
        env=os.environ | {"CFJAX_CACHE_DIR": str(folder / "cache")},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    if cores:
        os.sched_setaffinity(process.pid, cores)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024
