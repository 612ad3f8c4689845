"""The pathspace filter at the paper's size: against NumPy, as a command, and at ten times that."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import numpy as np

import cfjax
from benchmarks.timing import fastest, measured, report, run_command
from cfjax.models.kinetics import ConstantRegulation
from tests.pathspace_reference import as_table, numpy_pathspace

GENES, TIMES, BATCH = 32_337, np.arange(14) * 4.0, 128


def counts(genes, seed):
    """Like normalised RNA-seq: many low counts and zeros, and some rhythms."""
    rng = np.random.default_rng(seed)
    level, phase = rng.lognormal(3, 2.5, (genes, 1, 1)), rng.uniform(0, 24, (genes, 1, 1))
    rhythm = 0.5 * (rng.random((genes, 1, 1)) < 0.1) * np.cos((TIMES[:, None] - phase) * np.pi / 12)
    drawn = rng.poisson(level * (1 + rhythm) * rng.gamma(50, 1 / 50, (genes, len(TIMES), 2)))
    return (drawn * rng.uniform(0.95, 1.05, (len(TIMES), 2))).round(3)


@jax.jit
@jax.vmap
def filtered(values):
    solution = cfjax.PathspaceFilter().run(ConstantRegulation(), cfjax.Data(TIMES, values))
    return solution.path, solution.path_variance, solution.process_uncertainty


def apart(function, *arguments):
    """In a fresh process, since a command reports its parent's peak memory if that is higher."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def whole_array_seconds():
    values = counts(2 * GENES, 0)
    return fastest(lambda: numpy_pathspace(TIMES, values), rounds=1)


def write_table(path, genes):
    as_table(TIMES, WT=counts(genes, 1), KO=counts(genes, 2)).write_csv(path)


def test_against_numpy(benchmark):
    values = counts(2 * GENES, 0)
    batches = np.resize(values, (-(-len(values) // BATCH), BATCH, *values.shape[1:]))
    expected = numpy_pathspace(TIMES, batches[0])[0]
    np.testing.assert_allclose(filtered(batches[0])[0], expected, rtol=1e-6, atol=1e-6)
    ours = measured(benchmark, lambda: [jax.device_get(filtered(b)) for b in batches], rounds=2)
    whole = apart(whole_array_seconds)
    batched = fastest(lambda: [numpy_pathspace(TIMES, batch) for batch in batches], rounds=1)
    report(
        benchmark,
        "Seconds for the paper's size",
        cfjax=ours,
        numpy=whole,
        ratio=whole / ours,
        numpy_in_batches=batched,
        ratio_in_batches=batched / ours,
    )


def test_command(benchmark, tmp_path, all_cores):
    apart(write_table, tmp_path / "paper.csv", GENES)
    apart(write_table, tmp_path / "tenfold.csv", 10 * GENES)
    arguments = ["pathspace", "paper.csv"], tmp_path, all_cores
    first, peak = apart(run_command, *arguments)
    benchmark.pedantic(run_command, arguments, rounds=1)
    later = benchmark.stats.stats.min
    tenfold, tenfold_peak = apart(run_command, ["pathspace", "tenfold.csv"], tmp_path, all_cores)
    report(
        benchmark,
        "cfjax pathspace",
        first_s=first,
        later_s=later,
        peak_mb=peak,
        tenfold_s=tenfold,
        tenfold_ratio=tenfold / later,
        tenfold_peak_mb=tenfold_peak,
    )
