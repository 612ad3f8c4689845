"""The examples in the manual and the notebook run, and show what they say."""

import json
import re
from pathlib import Path

import jax
import matplotlib
import pytest

ROOT = Path(__file__).parents[1]


def run(blocks):
    names = {"__name__": __name__}
    with jax.numpy_rank_promotion("allow"):
        for block in blocks:
            exec(block, names)
    return names


def test_the_library_page():
    page = (ROOT / "docs" / "library.md").read_text()
    found = run(re.findall(r"```python\n(.*?)```", page, re.DOTALL))["found"]
    assert found.converged
    assert abs(found.model.dynamics.rate - 0.5) < 3 * found.standard_errors["dynamics.rate"] < 0.5


@pytest.mark.xdist_group("phase")
def test_the_notebook():
    matplotlib.use("agg")
    cells = json.loads((ROOT / "notebooks" / "phase.ipynb").read_text())["cells"]
    names = run("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert names["result"].personal["period_h"] == pytest.approx(names["person"].period, abs=0.25)
