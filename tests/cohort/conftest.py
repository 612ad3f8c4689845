import pytest

import cfjax


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """20 short records of unequal length, some without heart rate, and a broken file."""
    folder = tmp_path_factory.mktemp("cohort") / "study"
    folder.mkdir()
    for index in range(20):
        table = cfjax.simulate_person(
            "paper-2", days=4 + index % 5, person=index
        ).recording.to_table()
        table.drop(["heart_rate"][: index % 4 == 3]).write_csv(folder / f"p{index:02}.csv")
    (folder / "broken.csv").write_bytes(b"\x00\x01 no table")
    return folder
