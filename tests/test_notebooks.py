"""Each notebook runs in a kernel of its own, as in Jupyter, and shows what it says."""

import os
from pathlib import Path

import jax
import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
# What each notebook claims, checked in a last cell; and the tests whose programs it shares.
CLAIMS = {
    "phase": (
        "assert abs(result.personal['period_h'] - person.period) < 0.25, result.personal",
        "phase",
    ),
    "plan": ("assert result.found.advised < 0.7 * result.found.without", "phase"),
    "own_model": (
        "assert abs(found.model.dynamics.noise_sd - 0.6) < 0.06\n"
        "assert jnp.std((jax.vmap(neural.network)(grid) - (grid - grid**3))[8:-8]) < 0.2",
        None,
    ),
    "cohort_fit": (
        "assert errors['Pooled'] < 0.7 * errors['Straight line'], errors\n"
        "assert abs(found.model.observation.noise_factor - 0.8) < 0.1",
        None,
    ),
    "period_and_shift": (
        "assert abs(shift.shift_h + 7) < 1, shift.shift_h\n"
        "assert abs(period.subjects['tau_h'][0] - 23.95) < 0.08, period.subjects['tau_h']",
        "period",
    ),
    "genes": (
        "pulses = result.table.filter(pl.col('series').str.starts_with('pulse'))\n"
        "found = dict(pulses.group_by('condition').agg((pl.col('p_value') <= 0.05).mean()).rows())"
        "\nassert found['KO'] < 0.2 and found['WT'] > 0.9, found",
        "pathspace",
    ),
    "glucose": (
        "own, last_reading, running_mean, _ = result.scores['rmse']\n"
        "assert own < 0.7 * min(last_reading, running_mean), result.scores",
        "glucose",
    ),
}


def cases():
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        claim, group = CLAIMS[path.stem]
        marks = [pytest.mark.xdist_group(group)] if group else []
        yield pytest.param(path, claim, group, id=path.stem, marks=marks)


@pytest.mark.parametrize(("path", "claim", "group"), list(cases()))
def test_a_notebook(path, claim, group, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(claim))
    hasty = jax.config.read("jax_disable_most_optimizations")
    environment = {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "MPLBACKEND")}
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(hasty))
    if group:
        # The applications share the other tests' compiled programs. The library's notebooks run
        # without the XLA flag that the commands set.
        setup = "from cfjax.cli.runtime import prepare_jax\nprepare_jax()"
        notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))

    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path, env=environment)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
