"""From a table to scores, a calibrated null, files and a report."""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import false_discovery_control
from typer.testing import CliRunner

from cfjax import InputError, score_expression
from cfjax.cli import app
from cfjax.expression.null import shuffled
from tests.pathspace_reference import as_table, numpy_pathspace

pytestmark = pytest.mark.xdist_group("pathspace")

ROOT = Path(__file__).parents[2]
TIMES = np.arange(6) * 4.0  # two or three replicates at six times: one program for all tests


def score(values, times=TIMES, **options):
    return score_expression(as_table(times, WT=values), **{"permutations": 500} | options)


def test_the_real_genes(shared_data):
    result = score_expression(shared_data / "expression", scale="log2", permutations=1000)
    assert result.conditions == ("WT", "DKO")
    expected = {
        "WT": ([2.541, 7.527, 5.949], [94.6, 100.0, 99.9], [0.056, 0.641, -0.529], 1.155e5),
        "DKO": ([0.056, 3.874, 2.839], [53.1, 99.2, 96.3], [0.013, 0.560, -0.535], 3.063e4),
    }
    for condition, (values, percentiles, means, uncertainty) in expected.items():
        scores = result.scores(condition)
        genes = pl.concat(scores.filter(series=gene) for gene in ("11865", "18627", "13170"))
        np.testing.assert_allclose(genes["score"], values, atol=6e-4)
        np.testing.assert_allclose(genes["percentile"], percentiles, atol=0.06)
        upper = pl.col("variance_percentile") > 50
        found = [part["score"].mean() for part in (scores, *map(scores.filter, (upper, ~upper)))]
        np.testing.assert_allclose(found, means, atol=1e-3)
        assert genes["mean_process_uncertainty"][0] == pytest.approx(uncertainty, rel=5e-4)


@pytest.mark.parametrize("noise", ["normal", "counts", "gaps"])
def test_the_null_is_calibrated_on_pure_noise(noise):
    rng, shape = np.random.default_rng(5), (4000, 6, 2)
    values = rng.poisson(1.0, shape) if noise == "counts" else rng.normal(500, 20, shape)
    values = np.where(rng.random(shape) < 0.15 * (noise == "gaps"), np.nan, values)
    scores = score(values, permutations=8000).scores()
    assert (scores["p_value"] <= 0.05).mean() == pytest.approx(0.05, abs=0.014)
    assert (scores["p_value"] <= 0.5).mean() == pytest.approx(0.5, abs=0.035)
    assert (scores["change_points"] != "").mean() == pytest.approx(0.05, abs=0.016)
    assert (scores["change_p_value"] <= 0.2).mean() == pytest.approx(0.2, abs=0.025)
    assert (scores["regime"] == "noisy").mean() > 0.86
    np.testing.assert_allclose(scores["q_value"], false_discovery_control(scores["p_value"]))


def test_a_shuffle_keeps_the_values_and_the_gaps():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((50, 6, 2)) < 0.3, np.nan, rng.random((50, 6, 2)))
    dealt = shuffled(values, rng)
    assert (np.isnan(dealt) == np.isnan(values)).all() and (dealt == values).mean() < 0.2
    np.testing.assert_array_equal(*(np.sort(x.reshape(50, -1)) for x in (dealt, values)))


@pytest.fixture(scope="module")
def planted():
    """In WT, g0 turns at 12 h, g1 follows the model, and g2 is flat. The rest are awkward."""
    rng = np.random.default_rng(1)
    wild, mutant = rng.normal(200, 3, (2, 8, 6, 3))
    wild[0] += 20 * np.minimum(TIMES, 24 - TIMES)[:, None]
    wild[1] += 300 * np.exp(-TIMES / 9)[:, None]
    wild[3], wild[4, 2:], wild[5, :, 1:], wild[6, 2] = 0, np.nan, np.nan, np.nan
    wild[7, :4] = 0
    table = as_table(TIMES, KO=mutant, WT=wild)
    return wild, table.with_columns(symbol=pl.Series(["<b>Per2", *"BCDEFGH"]))


def test_regimes_change_points_flags_and_the_comparison(planted):
    wild, table = planted
    result = score_expression(table, permutations=2000)
    rows = result.table.filter(condition="WT").sort("series")
    assert rows["regime"][:3].to_list() == ["model_fails", "explained", "noisy"]
    assert rows["change_points"][:3].to_list() == ["12", "", ""] and rows["peak_time"][0] == 12
    reasons = [flags.split(";")[0] for flags in rows["flags"][3:]]
    assert reasons == ["constant", "too_few_times", "no_replicates", "missing_times", "mostly_zero"]
    assert rows["score"].is_null().to_list() == [False] * 3 + [True] * 3 + [False] * 2
    assert result.summary()["WT"]["scored"] == 5 and "too_few_times: 1" in str(result.warnings)

    seen = TIMES != 8
    path, _, uncertainty = numpy_pathspace(TIMES[seen], wild[6:7, seen])
    found = result.paths.filter(series="g6", condition="WT")
    np.testing.assert_allclose(found.select("time", "path"), np.c_[TIMES[seen], path[0]])
    np.testing.assert_allclose(result.solution("G").process_uncertainty[seen], uncertainty[0])

    turned = result.comparison.filter(series="g0").row(0, named=True)
    assert (turned["condition"], turned["reference"]) == ("KO", "WT")
    assert turned["difference"] == turned["score"] - rows["score"][0] < -3


def test_log_scale_input():
    values = np.random.default_rng(2).lognormal(6, 1, (30, 6, 2))
    linear, unflagged = score(values), score(np.log2(values))
    assert not linear.warnings and "looks log-transformed" in unflagged.warnings[0]
    assert not score(np.log2(values), scale="linear").warnings
    np.testing.assert_allclose(
        score(np.log10(values), scale="log10").table["score"], linear.table["score"]
    )
    with pytest.raises(InputError, match="too large for a log2"):
        score(values, scale="log2")


def test_unequal_depth_is_noticed():
    values = np.random.default_rng(3).poisson(200, (300, 6, 2))
    values[:, 2, 1] *= 3
    assert "as high in WT_ZT8_rep2" in score(values).warnings[0]


def test_without_replicates_the_noise_must_be_given():
    values = np.random.default_rng(4).normal(500, 50, (3000, 6, 1))
    with pytest.raises(InputError, match="--noise-cv"):
        score(values)
    values[0, 3] += 1000
    scores = score(values, noise_cv=0.1, permutations=6000).scores()
    assert scores.filter(series="g0").select("change_points", "regime").row(0) == (
        "12",
        "model_fails",
    )
    assert (scores["p_value"] <= 0.05).mean() == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    "options",
    [{"model": "x"}, {"passes": 0}, {"seed": -1}, {"noise_cv": 20}, {"reference": "KO"}],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        score(np.random.default_rng(0).normal(500, 9, (2, 6, 2)), **options)


def test_the_command(planted, tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["cfjax.cli.pathspace"], "prepare_jax", lambda: None)
    source, out = tmp_path / "genes.csv", tmp_path / "out"

    def run(table, *flags):
        table.write_csv(source)
        arguments = ["pathspace", str(source), "--out", str(out), "--permutations", "500", *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).output

    assert "no series 'Per9'" in run(
        planted[1], "--plot", "<b>per2", "--plot", "Per9", "--plot", "g3"
    )
    scores = pl.read_csv(out / "scores.csv")
    assert scores.columns[:5] == ["series", "condition", "score", "peak_time", "flags"]
    assert len(scores) == 16 and scores["symbol"].n_unique() == 8
    assert "path_variance" not in pl.read_parquet(out / "paths.parquet").columns
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 9 and "&lt;b&gt;Per2 (g0)" in page
    assert "<b>Per2" not in page and "http:" not in page and "https:" not in page
    read = json.loads((out / "run.json").read_text())["read"]
    assert read["conditions"]["WT"] == {"times": TIMES.tolist(), "replicates": [3] * 6}

    run(planted[1].select(pl.exclude("^WT.*$")), "--no-report")
    assert {path.name for path in out.iterdir()} == {"scores.csv", "paths.parquet", "run.json"}
