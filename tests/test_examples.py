"""Every example in the manual runs, and shows what it says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import polars as pl
import pytest
import typer.main
from matplotlib import pyplot

import cfjax
from cfjax.cli import app
from tests.io.helpers import zipped
from tests.promises.stored import assert_reads_as_stored

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
on = pytest.mark.xdist_group


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def run(sources):
    matplotlib.use("agg")
    names = {"__name__": __name__}
    for source in sources:
        exec(source, names)
    pyplot.close("all")
    return names


@pytest.fixture(autouse=True)
def as_a_user_has_it(numpy_broadcasting, desk, monkeypatch):
    monkeypatch.chdir(desk)


@pytest.fixture(scope="session")
def desk(tmp_path_factory):
    """Made-up files under the names that the examples use."""
    folder = tmp_path_factory.mktemp("desk")
    (folder / "study").mkdir()
    people = {f"p{i}": cfjax.simulate_person("regular", days=15, person=i) for i in (0, 1)}
    tables = {name: person.recording.to_table() for name, person in people.items()}
    for name, table in tables.items():
        table.drop("heart_rate").write_csv(folder / "study" / f"{name}.csv")
    stacked = [table.with_columns(subject=pl.lit(name)) for name, table in tables.items()]
    pl.concat(stacked).write_csv(folder / "study.csv")
    (folder / "onsets.csv").write_text("subject,dlmo\np0,2025-01-15 21:00\np1,2025-01-15 22:00\n")
    (folder / "groups.csv").write_text("subject,group\np0,control\np1,patient\n")
    saliva = [f"2025-01-15 {19 + n}:00,{level}" for n, level in enumerate(["<0.5", 1, 2, 6, 14])]
    (folder / "saliva.csv").write_text("\n".join(["time,melatonin", *saliva]))
    table = tables["p0"]
    (folder / "takeout.zip").write_bytes(zipped({"minutes.csv": table.write_csv()}))
    table.with_columns((33 + pl.col("asleep")).alias("Skin temperature")).write_csv(
        folder / "wrist.csv"
    )
    table.select("time", "steps").write_csv(folder / "walk.csv")
    nights = {
        "date": [f"2025-01-{day:02}" for day in range(7, 17)],
        "bedtime": "23:00",
        "wake time": "07:00",
    }
    pl.DataFrame(nights).write_excel(folder / "diary.xlsx")

    samples = [(f"WT_ZT{4 * t:02}_rep{r}", 4 * t) for t in range(6) for r in range(3)]
    levels = np.random.default_rng(0).normal(8, 0.1, (18, 2))
    genes = pl.DataFrame(
        {"gene": ["Per2", "Actb"]} | {s: v for (s, _), v in zip(samples, levels, strict=True)}
    )
    genes.write_csv(folder / "genes.csv")
    genes.write_csv(folder / "counts.tsv", separator="\t")
    pl.DataFrame(samples, ["sample", "time"], orient="row").write_csv(folder / "sheet.csv")
    person = cfjax.simulate_glucose("cgm", days=2)
    person.readings.write_csv(folder / "dexcom.csv")
    person.meals.write_csv(folder / "food_log.csv")
    return folder


def test_every_page_with_python_has_a_test_here():
    tests = " ".join(globals())
    assert [p for p in PAGES if blocks(p) and f"test_the_{p.lower()}_page" not in tests] == []


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            path = (ROOT if page == "README" else ROOT / "docs") / target
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text() if target else text, re.M)
                slugs = {re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings}
                assert anchor in slugs, (page, target, anchor)


def command_lines():
    groups = {"period": "period", "shift": "shift", "pathspace": "pathspace", "glucose": "glucose"}
    for page in sorted(PAGES):
        lines = re.findall(r"^cfjax (.*)", "".join(blocks(page, "sh")), re.MULTILINE)
        if lines:
            yield pytest.param(lines, id=page, marks=on(groups.get(page, "phase")))


@pytest.mark.parametrize("lines", list(command_lines()))
def test_the_commands_of_a_page(lines):
    for name, *arguments in (shlex.split(line, comments=True) for line in lines):
        command = typer.main.get_command(app).commands[name]
        with command.make_context(name, arguments) as context:
            # The cohort's own tests start a cluster, and run in float32.
            if context.params.get("scheduler") or context.params.get("float32"):
                continue
            command.invoke(context)
        if context.params.get("each"):  # the stored samples of these commands are one person's
            assert set(pl.read_csv(Path(context.params["out"], "subjects.csv"))["status"]) == {"ok"}
        elif name != "inspect":
            # One condition has no comparison, and steps alone give no personal estimates.
            absent = {"pathspace": "comparison.csv", "tune": "subjects.csv"}.get(name)
            if context.params.get("model") == "personal":
                absent = "parameters.csv"  # each glucose model has parameters of its own
            assert_reads_as_stored(Path(context.params["out"]), name, but=absent)


@on("phase")
def test_the_readme_page():
    names = run(blocks("README"))
    assert 2 < names["table"]["phase_h"].median() < 7
    assert names["found"].model.dynamics.matrix[0, 0] == pytest.approx(0.9, abs=0.06)


@on("phase")
def test_the_cohorts_page(desk):
    (desk / "script.py").write_text(blocks("cohorts")[0].replace('"results"', '"pooled"'))
    subprocess.run([sys.executable, "script.py"], check=True)
    assert pl.read_csv(desk / "pooled" / "subjects.csv")["status"].to_list() == ["ok", "ok"]


@on("phase")
def test_the_study_page():
    names = run(blocks("study"))
    assert len(names["people"]) == 2 and names["days"]["valid"].sum() == 30
    assert names["figures"]["actogram.pdf"].startswith(b"%PDF")


@on("evidence")
def test_the_evidence_page():
    names = run(blocks("evidence"))
    sds = [added["typical_sd_h"] for added in names["result"].describe()["evidence"]]
    assert sds == sorted(sds, reverse=True) and len(sds) == 3
    assert np.isfinite(names["slope"]) and np.ptp(names["draws"].position) > 0.1


def test_the_reading_page():
    assert run(blocks("reading"))["subject"] == "p1"


def test_the_devices_page(desk, monkeypatch):
    monkeypatch.setattr("cfjax.io.reading.FORMATS", [run(blocks("devices"))["FORMAT"]])
    rows = "".join(f"2021-03-04 10:{minute:02},{minute}\n" for minute in range(5))
    (desk / "band.log").write_text(f"Example band log\nWhen,Moves\n{rows}")
    assert cfjax.read("band.log").signals["activity"].tolist() == [0, 1, 2, 3, 4]


def test_the_library_page():
    names = run(blocks("library"))
    found, exact = names["found"], names["solution"].log_likelihood
    assert found.converged
    assert abs(found.model.dynamics.rate - 0.5) < 3 * found.standard_errors["dynamics.rate"] < 0.5
    assert names["peak"] == pytest.approx(17, abs=0.1)
    assert names["sampled"].log_likelihood == pytest.approx(exact, abs=2)
    assert names["lower"][-1] < 0.5 < names["upper"][-1]


@pytest.mark.slow
def test_the_sampling_page():
    names = run(blocks("sampling"))
    assert names["solution"].successful and not cfjax.lost_track(names["solution"]).any()
    assert names["r_hat"].max() < 1.1 and not names["diverged"].any()
    for name, truth in ("forcing", 8.0), ("noise_sd", 0.5):
        draws = getattr(names["draws"], name)
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.6


@pytest.mark.slow
def test_the_epidemic_page():
    names = run(blocks("epidemic"))
    assert names["solution"].successful and not cfjax.lost_track(names["solution"]).any()
    assert cfjax.lost_track(names["too_slow"]).any() and names["found"].converged
    assert names["found"].model.dynamics.beta == pytest.approx(0.67, abs=0.04)
    assert abs(names["betas"].mean() - 0.7) < 3 * names["betas"].std() < 0.15
    ahead = names["ahead"]
    assert ahead.observations.mean[:, 0] == pytest.approx(ahead.states.mean[:, 1] / 2, rel=0.05)


@on("pathspace")
def test_the_pathspace_page():
    names = run(blocks("pathspace"))
    assert names["turn"] == 12 and names["result"].table["series"][0] == "Per2"


@on("glucose")
def test_the_glucose_page():
    names = run(blocks("glucose"))
    for name, truth in names["person"].truth.items():
        assert names["learned"].values[f"dynamics.{name}"][-1] == pytest.approx(truth, rel=0.1)


def test_the_drug_trial_page():
    names = run(blocks("drug_trial"))
    assert (names["data"].values == 0.5).sum() > 5
    assert names["found"].model.dynamics.clearance == pytest.approx(0.25, abs=0.02)


def test_the_trend_page():
    names = run(blocks("trend"))
    coming = 100 + 0.5 * np.arange(60, 64) + [3, 0, -4, 1]
    assert (names["lower"][:, 0] < coming).all() and (coming < names["upper"][:, 0]).all()
    assert (names["upper"] - names["lower"]).max() < 4


def test_the_own_filter_page():
    names = run(blocks("own_filter"))
    exact = cfjax.smooth(cfjax.KalmanFilter(), names["model"], names["data"]).smoothed
    np.testing.assert_allclose(names["smoothed"].mean, exact.mean)
    np.testing.assert_allclose(names["smoothed"].sd, exact.sd)
