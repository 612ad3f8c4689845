"""The pathspace filter at the paper's size: against NumPy, as a command, and at ten times that."""

import jax
import numpy as np

import cfjax
from benchmarks.tables import tabulate
from benchmarks.timing import fastest, measured, run_command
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


def test_against_numpy(benchmark):
    values = counts(2 * GENES, 0)
    batches = np.resize(values, (-(-len(values) // BATCH), BATCH, *values.shape[1:]))
    expected = numpy_pathspace(TIMES, batches[0])[0]
    np.testing.assert_allclose(filtered(batches[0])[0], expected, rtol=1e-6, atol=1e-6)
    ours = measured(benchmark, lambda: [jax.device_get(filtered(b)) for b in batches], rounds=2)
    whole = fastest(lambda: numpy_pathspace(TIMES, values), rounds=1)
    batched = fastest(lambda: [numpy_pathspace(TIMES, batch) for batch in batches], rounds=1)
    for case, seconds in (("NumPy, whole arrays", whole), ("NumPy, batches of 128", batched)):
        tabulate("Seconds for the filter", case, cfjax=ours, NumPy=seconds, Ratio=seconds / ours)


def test_command(tmp_path, all_cores):
    for case, genes in (("First run", GENES), ("Next run", GENES), ("Ten times", 10 * GENES)):
        as_table(TIMES, WT=counts(genes, 1), KO=counts(genes, 2)).write_csv(tmp_path / "genes.csv")
        seconds, peak, _ = run_command(["pathspace", "genes.csv"], tmp_path, all_cores)
        tabulate("`cfjax pathspace`", case, Genes=genes, Seconds=seconds, Peak_MB=peak)
