"""Timing a job beside its rivals."""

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
    print(f"\n{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()))
