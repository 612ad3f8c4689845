"""The wheel is built from the sdist, and runs away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import cfjax

ROOT = Path(__file__).parents[2]


def test_the_wheel_holds_the_whole_package_and_runs(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(tmp_path / f"cfjax-{cfjax.__version__}-py3-none-any.whl") as wheel:
        wheel.extractall(tmp_path / "site")

    def files(folder):
        found = (folder / "cfjax").rglob("*")
        return {p.relative_to(folder) for p in found if p.is_file() and p.suffix != ".pyc"}

    assert files(tmp_path / "site") == files(ROOT) >= {Path("cfjax/py.typed")}
    metadata = next((tmp_path / "site").glob("*/METADATA")).read_text()
    assert all(f"Provides-Extra: {e}" in metadata for e in ("cuda", "tpu", "cluster", "bench"))
    assert "License-Expression: Apache-2.0" in metadata and "License-File: LICENSE" in metadata
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-m", "cfjax", "--version"]
    said = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert said == f"cfjax {cfjax.__version__}\n"
