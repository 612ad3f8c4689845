"""The list of series that change: what it finds, what it says of them, and when it is wrong."""

import re
import sys

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import f_oneway
from typer.testing import CliRunner

from cfjax import score_expression
from cfjax.cli import app
from cfjax.expression.batches import Runner
from cfjax.expression.response import find_responses
from tests.pathspace_reference import as_table, planted_counts

pytestmark = pytest.mark.xdist_group("pathspace")

TIMES = np.arange(6) * 4.0


def responses(values, noise_cv=None):
    return find_responses(lambda rows: values[rows], TIMES, values.std((1, 2)) > 0, noise_cv)


def test_a_few_series_get_the_analysis_of_variance_and_plain_ratios():
    curves = np.array([[10, 10, 80, 10, 10, 10], [90, 90, 90, 30, 30, 30], [50] * 6])
    values = curves[..., None] * np.random.default_rng(0).lognormal(0, 0.1, (3, 6, 3))
    found, means = responses(values).table, values.mean(axis=2)
    assert_allclose(found["response_p_value"], f_oneway(*np.log(values).transpose(1, 2, 0)).pvalue)
    assert found["direction"][:2].to_list() == ["up", "down"] and found["fold_time"][0] == 8
    assert_allclose(found["fold_change"][:2], [means[0, 2], means[1].min()] / means[:2, 0])
    assert_allclose(found["fold_range"], means.max(axis=1) / means.min(axis=1))
    assert found["response_rank"].to_list() == [1, 2, 3]


@pytest.mark.parametrize("replicates", [2, 3])
def test_pulses_steps_and_rhythms_are_found_with_few_false_discoveries(replicates):
    kinds, values = planted_counts(TIMES, replicates, genes=8000, seed=1)
    found = responses(values)
    listed = (found.table["response_q_value"] <= 0.05).fill_null(False).to_numpy()
    for kind in "pulse", "step", "rhythm":
        assert listed[kinds == kind].mean() > 0.7, kind
    assert np.mean(kinds[listed] == "flat") < 0.06 and not found.is_technical


def test_a_gene_that_is_switched_on_from_zero_is_found():
    values = np.random.default_rng(0).poisson(np.geomspace(1, 900, 400)[:, None, None], (400, 6, 2))
    values[0] = np.outer(TIMES == 8, [480, 520])
    first = responses(1.0 * values).table.row(0, named=True)
    assert (first["response_rank"], first["fold_change"]) == (1, 501)
    assert first["response_q_value"] < 0.001


def test_given_noise_is_calibrated():
    values = np.random.default_rng(0).lognormal(5, 0.2, (4000, 6, 1))
    assert 0.02 < (responses(values, 0.2).table["response_p_value"] <= 0.05).mean() < 0.06


def test_technical_duplicates_are_noticed():
    rng = np.random.default_rng(0)
    values = 500 * rng.lognormal(0, 0.1, (300, 6, 1)) * rng.lognormal(0, 0.04, (300, 6, 2))
    result = score_expression(as_table(TIMES, WT=values), permutations=500)
    assert any("technical duplicates" in warning for warning in result.warnings)
    rhythms = 1.5 + np.cos(np.pi / 12 * TIMES[None] - rng.uniform(0, 7, (300, 1)))
    assert not responses(values * rhythms[..., None]).is_technical


def test_the_stress_genes_of_yeast(shared_data):
    result = score_expression(shared_data / "yeast" / "fission_stress.csv.gz", permutations=500)
    means = result.courses.replicates("wt", slice(None)).mean(axis=2)
    induced = result.courses.series.filter(
        (means.max(axis=1) > 8 * means[:, 0]) & (means[:, 0] > 20)
    )
    listed = result.responses("wt")
    assert len(induced) > 50 and set(induced) <= set(listed.filter(direction="up")["series"])
    assert listed["fold_change"][:10].min() > 50 and "technical" not in str(result.warnings)


@pytest.mark.parametrize("noise_cv", [None, 0.2])
def test_p_values_do_not_depend_on_the_size_of_a_batch(monkeypatch, noise_cv):
    table = as_table(TIMES, WT=np.random.default_rng(0).lognormal(6, 0.2, (40, 6, 2)))
    first = score_expression(table, permutations=2000, noise_cv=noise_cv).table
    monkeypatch.setattr(Runner, "batch_size", 3 * Runner.batch_size.fget(Runner(0, 0, TIMES, None)))
    second = score_expression(table, permutations=2000, noise_cv=noise_cv).table
    assert_array_equal(*(each["p_value", "change_p_value"] for each in (first, second)))


@pytest.mark.parametrize("scale", [None, "log2"])
def test_cycle_thresholds_become_amounts(scale):
    cycles = np.repeat([28, 28, 23, 28, 28, 28], 2) + np.tile([-0.03, 0.03], 6)
    table = pl.DataFrame({"Target": "Il6", "Time": np.repeat(TIMES, 2), "Cq": cycles})
    found = score_expression(table, scale=scale, permutations=500).responses()
    assert found["direction", "fold_change", "fold_time"].row(0) == ("up", pytest.approx(32), 8)


def test_the_command_shows_the_design_first_and_writes_the_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["cfjax.cli.pathspace"], "prepare_jax", lambda: None)
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(200, 5, (2, 1, 6, 2))
    values[:, :, 2] *= 8
    table = as_table(TIMES, Drug_A=values[0, ..., :1], Drug_B=values[1, ..., :1])
    table.rename(lambda name: name.removesuffix("_rep1")).write_csv("genes.csv")

    def run(*flags):
        arguments = ["pathspace", "genes.csv", "--permutations", "500", "--no-report", *flags]
        return CliRunner().invoke(app, arguments)

    (tmp_path / "cfjax-out").mkdir()
    (tmp_path / "cfjax-out" / "samples_1.csv").write_text("the user's own")
    assert "samples_3.csv for reading 2" in str(run().exception)
    assert (tmp_path / "cfjax-out" / "samples_1.csv").read_text() == "the user's own"
    apart = run("--samples", "cfjax-out/samples_2.csv")
    assert "Drug_B    1  1  1   1   1   1" in apart.output and "--noise-cv" in str(apart.exception)
    said = run("--samples", "cfjax-out/samples_3.csv").output
    assert said.index("Drug      2  2") < re.search(r"g0: up [78]\.\d-fold at 8 h", said).start()


def test_a_short_condition_is_flagged():
    rng = np.random.default_rng(0)
    table = as_table(TIMES, LPS=rng.normal(200, 5, (3, 6, 2)))
    table = table.hstack(as_table([0, 20], mock=rng.normal(200, 5, (3, 2, 2))).drop("gene"))
    result = score_expression(table, permutations=500)
    assert result.conditions == ("LPS", "mock")
    assert result.table.filter(condition="mock")["flags"].to_list() == ["too_few_times"] * 3
