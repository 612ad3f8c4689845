import dataclasses
import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.phase.marker import fit_marker
from cfjax.io import Clock
from cfjax.io.people.grouping import group_paths
from cfjax.io.people.labels import Label

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]


def steps_only(person):
    return dataclasses.replace(
        person.recording, signals={"steps": person.recording.signals["steps"]}
    )


def test_labels_set_the_offset_and_phase_uses_it():
    people = [cfjax.simulate_person("paper-1", days=7, seed=2, person=i) for i in range(8)]
    recordings = {person.recording.name: steps_only(person) for person in people}
    labels = pl.DataFrame({"Subject": [*recordings, "absent"], "DLMO": ["2025-01-11 19:00"] * 9})
    tuned = cfjax.tune(recordings, labels=labels)
    marker = tuned.params["marker"]
    assert 7.8 < marker["offset_h"] < 9.2 and marker["labels"] == 8  # the truth is 9, the prior 7
    assert marker["baseline_mae_h"] == pytest.approx(0, abs=1e-9)  # every label is at 19:00
    assert any("absent has no recording" in warning for warning in tuned.warnings)
    result = cfjax.estimate_phase(recordings["p0001"], params=json.loads(json.dumps(tuned.params)))
    first = result.table.select(pl.col("cbt_min", "dlmo").str.to_datetime()).row(0)
    assert (first[0] - first[1]).total_seconds() / 3600 == pytest.approx(
        marker["offset_h"], abs=1e-3
    )


def test_labels_without_a_time_are_refused_and_a_slip_is_left_out():
    recording = steps_only(cfjax.simulate_person("paper-1", days=7))
    with pytest.raises(cfjax.InputError, match="no time of day"):
        cfjax.tune(recording, labels=pl.DataFrame({"subject": ["p0001"], "dlmo": ["2025-01-11"]}))
    labels = pl.DataFrame(
        {"id": ["p0001"] * 2, "date": ["2025-01-11"] * 2, "dlmo": ["21:00", "09:00"]}
    )
    tuned = cfjax.tune(recording, labels=labels)
    assert tuned.params["marker"]["labels"] == 1 and "left out" in tuned.warnings[-1]


def test_labels_that_are_all_12_hours_off_or_no_better_than_a_guess_get_a_warning():
    people = [cfjax.simulate_person("regular", days=7, seed=2, person=i) for i in range(4)]
    recordings = {person.recording.name: steps_only(person) for person in people}
    for hour, words in ("09:00", "Every label is about 12 h"), ("21:00", "than no recording"):
        labels = pl.DataFrame({"subject": [*recordings], "dlmo": [f"2025-01-11 {hour}"] * 4})
        tuned = cfjax.tune(recordings, labels=labels)
        assert any(words in warning for warning in tuned.warnings)
        assert abs(tuned.params["parameters"]["dlmo_offset"] - 7) < 1


def test_nothing_to_learn_from_is_an_error():
    with pytest.raises(cfjax.InputError, match="give --labels"):
        cfjax.tune(steps_only(cfjax.simulate_person("paper-1", days=7)))


def test_the_marker_is_recovered_and_never_sees_its_own_label():
    rng, sds = np.random.default_rng(0), np.full(300, 0.6)
    leads = rng.normal(8, np.hypot(1.5, sds))
    found = fit_marker(leads, sds, np.arange(300))
    assert_allclose([found.offset, found.spread, found.covered.mean()], [8, 1.5, 0.95], atol=0.15)
    leads[0] += 5
    assert fit_marker(leads, sds, np.arange(300)).errors[0] == pytest.approx(found.errors[0] + 5)


def test_an_onset_is_placed_by_the_wearers_clock():
    start, signals = np.datetime64("2025-07-01T00:00"), {"steps": np.ones(10)}
    evening = np.datetime64("2025-07-01T21:00", "s").astype(float)
    berlin = cfjax.Recording("a", start, signals, Clock("Europe/Berlin"))
    assert Label("a", evening, np.nan).hours_into(berlin) == 19
    assert Label("a", evening, 0).hours_into(berlin) == 21
    assert Label("a", evening, 120).hours_into(cfjax.Recording("a", start, signals)) == 21


GOOD = {"format_version": 1, "pacemaker": "forger", "parameters": {"period": 24.4}}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("{", {}, "is not JSON"),
        ("[]", {}, "has no `parameters`"),
        (GOOD | {"format_version": 2}, {}, "upgrade"),
        (GOOD | {"parameters": {"period": 2.44}}, {}, "from 22 to 27"),
        (GOOD | {"parameters": {"period": float("nan")}}, {}, "from 22 to 27"),
        (GOOD | {"parameters": {"perod": 24}}, {}, "Use period"),
        (GOOD, {"pacemaker": "hannay"}, "learned for the forger"),
    ],
)
def test_a_bad_params_file_is_named(tmp_path, content, options, message):
    path = tmp_path / "params.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    recording = cfjax.simulate_person("paper-1", days=2).recording
    with pytest.raises(cfjax.InputError, match=f"params.json: .*{message}"):
        cfjax.estimate_phase(recording, params=path, **options)


@pytest.mark.parametrize(
    ("files", "people"),
    [
        (["a.csv", "b.csv.gz", "c/steps.csv", "README.md", ".hidden"], {"a": 1, "b": 1, "c": 1}),
        (["steps.csv", "heart_rate.csv", "sleep.csv"], {"study": 3}),
        (
            ["p1_steps.csv", "p1_hr.csv", "p2_steps.csv", "christa.csv"],
            {"p1": 2, "p2": 1, "christa": 1},
        ),
        (["Takeout/Fitbit/Global Export Data/x.json", "Takeout/Fitbit/Sleep/y.csv"], {"Fitbit": 1}),
        (
            ["john.smith.csv", "john.doe.csv", "fitbit/p.csv"],
            {"john.smith": 1, "john.doe": 1, "fitbit": 1},
        ),
        (["people/a.csv", "people/b.csv", "truth.csv", "run.json"], {"a": 1, "b": 1}),
        (["a.csv", "b.csv", "cohort.sqlite", "phase.csv", "out/run.json"], {"a": 1, "b": 1}),
        (["steps-2020-01-01.json", "steps-2020-02-01.json"], {"study": 1}),
    ],
)
def test_whose_files_are_whose(tmp_path, files, people):
    for name in files:
        path = tmp_path / "study" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    assert {name: len(paths) for name, paths in group_paths([tmp_path / "study"]).items()} == people
