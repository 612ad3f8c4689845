"""What a command sets up before it imports JAX."""

import os
import subprocess
import sys

import pytest

from cfjax.cli import runtime

PROGRAM = """
from cfjax.cli.runtime import prepare_jax
prepare_jax()
import jax, numpy
print([float(jax.jit(lambda x: (2 * x).sum())(numpy.ones(size))) for size in (1, 2, 3)])
"""


def test_cache_entries_that_were_cut_short_are_written_again(tmp_path):
    own = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMP")}

    def run():
        command, env = [sys.executable, "-c", PROGRAM], own | {"CFJAX_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        assert done.stdout == "[2.0, 4.0, 6.0]\n" and "Warning" not in done.stderr

    run()
    cut, emptied, _ = sorted((tmp_path / "compiled").glob("*lambda*-cache"))
    size = cut.stat().st_size
    cut.write_bytes(cut.read_bytes()[: size // 2])
    emptied.write_bytes(b"")
    other = cut.with_name(f"{cut.name}.txt")
    other.write_text("someone else's")
    run()
    assert min(cut.stat().st_size, emptied.stat().st_size) > 0.75 * size and other.exists()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "false"),
        ({"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}, "true"),
        ({"XLA_PYTHON_CLIENT_MEM_FRACTION": ".2"}, None),
    ],
)
def test_a_gpu_is_shared_unless_the_user_says_how(given, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", given | {"CFJAX_CACHE_DIR": str(tmp_path)})
    monkeypatch.setattr(runtime, "heal_when_read", lambda folder: None)
    runtime.prepare_jax()
    assert os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE") == expected
