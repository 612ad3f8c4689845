import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.backend import programs
from cfjax.backend.programs import Programs
from cfjax.cli import shelf
from cfjax.core.results import require
from cfjax.numerics import linalg

MATRIX = np.array([[4.0, 2], [2, 5]])


@pytest.fixture
def folder(tmp_path):
    return shelf.FolderShelf(tmp_path)


def stored(folder):
    return sorted(folder.folder.glob("*"))


def test_a_later_process_does_not_trace(folder, monkeypatch):
    call = require, np.array(False), cfjax.RESULTS.too_stiff
    Programs(folder).call(*call)
    monkeypatch.setattr(programs.jax, "jit", None)
    assert Programs(folder).call(*call) == cfjax.RESULTS.too_stiff


def test_a_program_that_jax_has_cached_can_still_be_stored(folder):
    for _ in range(2):
        for path in stored(folder):
            path.unlink()
        Programs(folder).call(linalg.cholesky, MATRIX)
    program = programs.program_from_bytes(folder.get(stored(folder)[0].name))
    assert_allclose(program([MATRIX]), [[2, 0], [1, 2]])


def test_shapes_types_and_plain_numbers_each_get_their_own_program(folder):
    for size, dtype in (2, float), (3, float), (2, np.float32):
        found = Programs(folder).call(linalg.as_factor, np.ones((), dtype), size, "noise")
        assert found.dtype == dtype and found.tolist() == np.eye(size).tolist()
    with jax.enable_x64(False):
        assert Programs(folder).call(linalg.as_factor, np.ones(()), 2, "noise").dtype == np.float32
    assert len(stored(folder)) == 4


def test_a_damaged_program_is_made_again(folder):
    Programs(folder).call(linalg.cholesky, MATRIX)
    (path,) = stored(folder)
    path.write_bytes(path.read_bytes()[:-9])
    assert_allclose(Programs(folder).call(linalg.cholesky, MATRIX), [[2, 0], [1, 2]])
    assert folder.get(path.name)


class Scale(eqx.Module):
    by: jax.Array


def doubled(x):
    return 2 * x


def test_other_code_and_library_calls_are_never_stored(folder):
    calls = Programs(folder)
    assert calls.call(doubled, np.ones(())) == 2
    assert calls.call(jax.tree.leaves, Scale(jnp.ones(()))) == [1]
    assert_allclose(calls.call(linalg.cholesky, 4 * np.eye(20)), 2 * np.eye(20))
    assert not stored(folder)


def test_other_source_or_flags_get_another_shelf(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf.cfjax, "__file__", str(tmp_path / "__init__.py"))
    folders = set()
    for source, flags in ("a = 1", ""), ("a = 2", ""), ("a = 2", "--other"), ("a = 1", ""):
        (tmp_path / "code.py").write_text(source)
        monkeypatch.setenv("XLA_FLAGS", flags)
        folders.add(shelf.FolderShelf(tmp_path).folder)
    assert len(folders) == 3
