from cfjax.io.people.manifest import read_manifest


def test_a_manifest_may_be_paths_alone(tmp_path):
    (tmp_path / "list.csv").write_text("path\nwrists/a.csv\nwrists/b.awd\n")
    found = read_manifest(tmp_path / "list.csv")
    assert {name: entry.paths for name, entry in found.items()} == {
        "a": (tmp_path / "wrists/a.csv",),
        "b": (tmp_path / "wrists/b.awd",),
    }
