"""Compiled programs that outlast the process, so that a later run need not even trace them.

JAX's own cache is keyed by the traced program, and tracing is most of a short command's time. Here
the key is the function and the structure of its arguments. That is sound only for cfjax's own
code, so any other function or class is left to JAX, and whoever keeps the shelf must start a new
one when the code or its libraries change.
"""

import hashlib
import io
import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FunctionType, NotImplementedType
from typing import Protocol

import equinox as eqx
import jax
import numpy as np
from jax.core import Tracer
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from cfjax.backend.internals import program_from_bytes, program_to_bytes

_OWN = frozenset({"builtins", "cfjax", "diffrax", "equinox", "jax", "jaxlib", "numpy"})
_Arrays = Sequence[Array | np.ndarray | None]  # the leaves of a call, with None for the fixed ones
_Program = Callable[[_Arrays], PyTree]
_Key = tuple[Callable[..., PyTree], PyTreeDef, tuple[object, ...], object, object]


class Shelf(Protocol):
    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, program: bytes) -> None: ...


class Programs:
    """Calls functions as `eqx.filter_jit` does. With no shelf, that is all it does."""

    def __init__(self, shelf: Shelf | None = None) -> None:
        self.shelf = shelf
        self._ready: dict[object, _Program | None] = {}
        self._locks: dict[object, threading.Lock] = {}

    def call(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        program = None
        if self.shelf and _is_plain(arrays):
            fixed = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
            types = tuple(type(leaf).__name__ for leaf in fixed), tuple(map(_kind, arrays))
            key = function, structure, fixed, types, _settings()
            # Threads that need one program wait for it, and do not each make it.
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._ready:
                    self._ready[key] = _fetched(self.shelf, key, arrays)
            program = self._ready[key]
        return program(arrays) if program else eqx.filter_jit(function)(*arguments)


PROGRAMS = Programs()


def _is_plain(arrays: _Arrays) -> bool:
    """Whether this is a call on one CPU device, and under no transformation."""
    traced = any(isinstance(array, Tracer) for array in arrays)
    return not traced and jax.default_backend() == "cpu" and jax.local_device_count() == 1


def _kind(array: Array | np.ndarray | None) -> object:
    return array is not None and (array.shape, array.dtype, getattr(array, "weak_type", False))


def _settings() -> tuple[object, ...]:
    names = "enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"
    return tuple(getattr(jax.config, f"jax_{name}") for name in names)


class _OwnPickler(pickle.Pickler):
    def reducer_override(self, obj: object) -> NotImplementedType:
        if isinstance(obj, type | FunctionType) and obj.__module__.partition(".")[0] not in _OWN:
            raise pickle.PicklingError(f"{obj} may change without notice.")
        return NotImplemented


def _name(key: object) -> str | None:
    file = io.BytesIO()
    pickler = _OwnPickler(file)
    pickler.fast = True  # so that equal keys give equal bytes, whichever objects they share
    try:
        pickler.dump(key)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return hashlib.sha256(file.getvalue()).hexdigest()


def _fetched(shelf: Shelf, key: _Key, arrays: _Arrays) -> _Program | None:
    (function, structure, fixed, *_), name = key, _name(key)
    if name is None:
        return None
    if stored := shelf.get(name):
        with suppress(Exception):  # a damaged program is made again
            program = program_from_bytes(stored)
            jax.block_until_ready(program(arrays))
            return program

    def flat(arrays: _Arrays) -> PyTree:
        leaves = [own if array is None else array for array, own in zip(arrays, fixed, strict=True)]
        return function(*jax.tree.unflatten(structure, leaves))

    # A program that comes out of JAX's cache cannot be stored again, so this one must be new to it.
    flat.__name__ = f"program_{uuid.uuid4().hex}"
    lowered = jax.jit(flat).lower(arrays)
    program = lowered.compile()
    # A call to a library works only once tracing has set that library up.
    if "custom_call" not in lowered.as_text():
        with suppress(Exception):
            shelf.put(name, program_to_bytes(program))
    return program
