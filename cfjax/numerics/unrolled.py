"""A small matrix held as one JAX scalar an entry.

Under `vmap` each entry becomes a contiguous vector over the batch, so tiny-matrix algebra turns
into plain SIMD arithmetic. Code that keeps to the operators below, and to `jax.tree.map` for
elementwise functions, runs on `Unrolled` and on ordinary arrays alike.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_Tree = TypeVar("_Tree")


def _boxed(leaves: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    # Filled one by one, since np.array would try to read the values of tracers.
    entries = np.empty(len(leaves), dtype=object)
    for index, leaf in enumerate(leaves):
        entries[index] = leaf
    return entries.reshape(shape)


def _broadcasting(op: Callable[[Any, Any], Any]) -> Callable[["Unrolled", Any], "Unrolled"]:
    def method(self: "Unrolled", other: Any) -> "Unrolled":
        boxed = other.entries if isinstance(other, Unrolled) else _boxed([other], ())
        left, right = np.broadcast_arrays(self.entries, boxed)
        return Unrolled(_boxed(list(map(op, left.flat, right.flat)), left.shape))

    return method


@jax.tree_util.register_pytree_node_class
class Unrolled:
    """A vector or matrix whose pytree leaves are its entries."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = entries

    def tree_flatten(self) -> tuple[list[Any], tuple[int, ...]]:
        return list(self.entries.flat), self.shape

    @classmethod
    def tree_unflatten(cls, shape: tuple[int, ...], leaves: list[Any]) -> Self:
        return cls(_boxed(list(leaves), shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def T(self) -> "Unrolled":
        return Unrolled(self.entries.T)

    def __getitem__(self, index: Any) -> Any:
        picked = self.entries[index]
        return Unrolled(picked) if isinstance(picked, np.ndarray) else picked

    __add__ = _broadcasting(operator.add)
    __sub__ = _broadcasting(operator.sub)
    __mul__ = __rmul__ = _broadcasting(operator.mul)

    def sum(self, axis: int) -> Any:
        parts = [Unrolled(np.moveaxis(self.entries, axis, 0))[i] for i in range(self.shape[axis])]
        return functools.reduce(operator.add, parts)

    def __matmul__(self, other: "Unrolled") -> Any:
        if len(other.shape) == 1:
            return (self * other).sum(-1)
        return (self[..., None] * other).sum(-2)


Matrix = Any  # an Array or an Unrolled; the operators in use mean the same on both


def unroll(array: Array) -> Unrolled:
    return Unrolled(_boxed([array[index] for index in np.ndindex(array.shape)], array.shape))


def dense(matrix: Matrix) -> Array:
    if isinstance(matrix, Unrolled):
        return jnp.stack(list(matrix.entries.flat)).reshape(matrix.shape)
    return matrix


def like(template: Matrix, array: Array) -> Matrix:
    """`array` in the same representation as `template`."""
    return unroll(array) if isinstance(template, Unrolled) else array


def stack(rows: list[Matrix]) -> Matrix:
    if isinstance(rows[0], Unrolled):
        return Unrolled(np.stack([row.entries for row in rows]))
    return jnp.stack(rows)


def join(parts: list[Matrix], axis: int) -> Matrix:
    if isinstance(parts[0], Unrolled):
        return Unrolled(np.concatenate([part.entries for part in parts], axis))
    return jnp.concatenate(parts, axis)


def map_columns(function: Callable[[Array], Array], matrix: Matrix) -> Matrix:
    """Apply a function of ordinary vectors to each column."""
    if isinstance(matrix, Unrolled):
        # XLA cancels each stack against the indexing that follows it.
        return stack([unroll(function(dense(matrix[:, i]))) for i in range(matrix.shape[1])]).T
    return jax.vmap(function, 1, 1)(matrix)


def compute_once(tree: _Tree) -> _Tree:
    """Stop XLA from recomputing the `Unrolled` parts of `tree` in each of their consumers.

    XLA copies cheap arithmetic into every fusion that reads it, about tenfold in a level-set step,
    and drops optimisation barriers before it fuses. It never copies a division, though, and LLVM
    later removes a division by one. The barrier only hides the one from XLA's simplifier.
    """

    def pin(node: Any) -> Any:
        if not isinstance(node, Unrolled):
            return node
        one = jax.lax.optimization_barrier(jnp.ones((), node.entries.flat[0].dtype))
        return jax.tree.map(lambda entry: entry / one, node)

    return jax.tree.map(pin, tree, is_leaf=lambda node: isinstance(node, Unrolled))


def holds_unrolled(tree: Any) -> bool:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Unrolled))
    return any(isinstance(node, Unrolled) for node in nodes)


def scan_rows(
    body: Callable[[Any, Any], tuple[Any, tuple[Any, ...]]], carry: Any, count: int
) -> tuple[Any, tuple[Matrix, ...]]:
    """`lax.scan` over row numbers, or a Python loop if `carry` holds an `Unrolled`."""
    if not holds_unrolled(carry):
        return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), carry, jnp.arange(count))
    outputs = []
    for row in range(count):
        carry, output = body(carry, row)
        outputs.append(output)
    return carry, tuple(stack(list(rows)) for rows in zip(*outputs, strict=True))
