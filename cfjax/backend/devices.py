"""Spreading a batch over the local devices."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from cfjax.backend.programs import PROGRAMS


def map_on_devices(
    function: Callable[[PyTree, PyTree], PyTree],
    shared: PyTree,
    rows: PyTree,
    in_turn: bool = False,
) -> PyTree:
    """`function(shared, row)` for each row: a `vmap` on each device, with no traffic between them.

    The number of rows must be a multiple of `jax.local_device_count()`. With `in_turn` a CPU takes
    them one by one, which is faster if their loops differ in length.
    """
    return PROGRAMS.call(_mapped, function, shared, rows, in_turn)


def _mapped(
    function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, rows: PyTree, in_turn: bool
) -> PyTree:
    arrays, static = eqx.partition(shared, eqx.is_array)

    def on_one_device(arrays: PyTree, rows: PyTree) -> PyTree:
        one = functools.partial(function, eqx.combine(arrays, static))
        if in_turn and jax.default_backend() == "cpu":
            return jax.lax.map(one, rows)
        if len(jax.tree.leaves(rows)[0]) > 1:
            return jax.vmap(one)(rows)
        # A batch of one would only be slower.
        return jax.tree.map(lambda leaf: leaf[None], one(jax.tree.map(lambda leaf: leaf[0], rows)))

    if jax.local_device_count() == 1:
        return on_one_device(arrays, rows)
    mesh, split = Mesh(np.array(jax.local_devices()), ("rows",)), PartitionSpec("rows")
    return jax.shard_map(
        on_one_device,
        mesh=mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(arrays, rows)


def map_padded(
    function: Callable[[PyTree, PyTree], PyTree],
    shared: PyTree,
    rows: PyTree,
    per_device: int | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
    in_turn: bool = False,
) -> PyTree:
    """`map_on_devices` for any number of rows, from NumPy and back. The last row fills each device.

    With `per_device`, that many rows go to each device at a time, so one program serves any count.
    """
    count, devices = len(jax.tree.leaves(rows)[0]), jax.local_device_count()
    size = devices * (per_device or -(-count // devices))
    parts = []
    for first in range(0, count, size):
        picks = np.minimum(np.arange(first, first + size), count - 1)
        parts.append(jax.device_get(map_on_devices(function, shared, _take(rows, picks), in_turn)))
        on_progress(min(first + size, count) / count)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def _take(rows: PyTree, picks: np.ndarray) -> PyTree:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[picks], rows)


def stack_trees(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def padded_size(size: int, least: int = 32) -> int:
    """The next of 32, 48, 64, 96, ..., so that few programs need compiling."""
    power = max(least, 1 << max(size - 1, 0).bit_length())
    return power * 3 // 4 if power > least and size <= power * 3 // 4 else power
