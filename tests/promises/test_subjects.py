"""People keep the names that the first release gave them, since labels and results go by name."""

import pytest

from cfjax.io.people.grouping import group_paths

FITBIT = "Takeout/Fitbit/Global Export Data/steps-2024-01-01.json"
MARCH, APRIL = "takeout-20240301T101500Z", "takeout-20240401T101500Z"

# The files of a folder, and the paths of each person in it.
RELEASED = [
    ([FITBIT], {"Fitbit": ["Takeout/Fitbit"]}),
    ([FITBIT, "Takeout/archive_browser.html"], {"Fitbit": ["Takeout/Fitbit"]}),
    ([f"p1/{FITBIT}"], {"Fitbit": ["p1/Takeout/Fitbit"]}),
    ([f"p1/{FITBIT}", f"p2/{FITBIT}"], {"p1": ["p1"], "p2": ["p2"]}),
    ([FITBIT, "p2.csv"], {"Takeout": ["Takeout"], "p2": ["p2.csv"]}),
    (["p1/apple_health_export/export.xml"], {"apple_health_export": ["p1/apple_health_export"]}),
    (
        [f"{MARCH}-001.zip", f"{APRIL}-001.zip"],
        {f"{MARCH}-001": [f"{MARCH}-001.zip"], f"{APRIL}-001": [f"{APRIL}-001.zip"]},
    ),
    (["p1.cwa.csv", "p2.bin.csv.gz"], {"p1.cwa": ["p1.cwa.csv"], "p2.bin": ["p2.bin.csv.gz"]}),
    (["monitor/a.csv", "monitor/b.csv"], {"a": ["monitor/a.csv"], "b": ["monitor/b.csv"]}),
    (["GARMIN/a.csv", "other/b.csv"], {"GARMIN": ["GARMIN"], "other": ["other"]}),
    (["raw_hr_1.csv", "raw_hr_2.csv"], {"raw__1": ["raw_hr_1.csv"], "raw__2": ["raw_hr_2.csv"]}),
    (
        ["physical activity 1/a.csv", "physical activity 2/a.csv"],
        {f"physical activity {i}": [f"physical activity {i}"] for i in (1, 2)},
    ),
]
# The first release split these into people who are not there, or could not read them.
MENDED = [
    ([FITBIT, "Takeout/YouTube/history.json"], {"Fitbit": ["Takeout"]}),
    (["Takeout/Fitbit/Sleep/a.csv", "Takeout/Fitbit/Other/b.csv"], {"Fitbit": ["Takeout/Fitbit"]}),
    ([f"{MARCH}-001.zip", f"{MARCH}-002.zip"], {MARCH: [f"{MARCH}-001.zip", f"{MARCH}-002.zip"]}),
    (["ann/Monitor/M1.FIT", "ann/Sleep/S1.FIT"], {"ann": ["ann"]}),
    (["p1.cwa", "p2.gt3x.gz"], {"p1": ["p1.cwa"], "p2": ["p2.gt3x.gz"]}),
]


@pytest.mark.parametrize(("files", "people"), RELEASED + MENDED)
def test_the_people_of_a_folder(tmp_path, files, people):
    for path in (tmp_path / name for name in files):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    expected = {name: [tmp_path / path for path in paths] for name, paths in people.items()}
    assert group_paths([tmp_path]) == expected
