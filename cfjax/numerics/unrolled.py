"""A small matrix held as one JAX scalar an entry.

Under `vmap` each entry becomes a contiguous vector over the batch, so tiny-matrix algebra turns
into plain SIMD arithmetic. Code that keeps to the operators below, and to `jax.tree.map` for
elementwise functions, runs on `Unrolled` and on ordinary arrays alike.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import Self, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Scalar, ScalarLike

_Tree = TypeVar("_Tree")
Position = int | Int[Array, ""]  # along one axis; only an ordinary array takes a traced one
_Span = slice | np.ndarray | EllipsisType | None


def _boxed(leaves: Sequence[ScalarLike], shape: tuple[int, ...]) -> np.ndarray:
    # Filled one by one, since np.array would try to read the values of tracers.
    entries = np.empty(len(leaves), dtype=object)
    for index, leaf in enumerate(leaves):
        entries[index] = leaf
    return entries.reshape(shape)


def _broadcasting(
    op: Callable[[Scalar, ScalarLike], Scalar],
) -> Callable[["Unrolled", "Unrolled | ScalarLike"], "Unrolled"]:
    def method(self: "Unrolled", other: "Unrolled | ScalarLike") -> "Unrolled":
        boxed = other.entries if isinstance(other, Unrolled) else _boxed([other], ())
        left, right = np.broadcast_arrays(self.entries, boxed)
        return Unrolled(_boxed(list(map(op, left.flat, right.flat)), left.shape))

    return method


@jax.tree_util.register_pytree_node_class
class Unrolled:
    """A vector or matrix whose pytree leaves are its entries."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = entries

    def tree_flatten(self) -> tuple[list[Scalar], tuple[int, ...]]:
        return list(self.entries.flat), self.shape

    @classmethod
    def tree_unflatten(cls, shape: tuple[int, ...], leaves: Sequence[Scalar]) -> Self:
        return cls(_boxed(list(leaves), shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def T(self) -> "Unrolled":
        return Unrolled(self.entries.T)

    @overload
    def __getitem__(self, index: Position | tuple[Position, Position]) -> Scalar: ...

    @overload
    def __getitem__(
        self, index: _Span | tuple[_Span, _Span | Position] | tuple[Position, _Span]
    ) -> "Unrolled": ...

    def __getitem__(self, index: PyTree) -> "Unrolled | Scalar":
        """An entry, given a position on each axis, or a part. For a row, use `row_of`."""
        picked = self.entries[index]
        return Unrolled(picked) if isinstance(picked, np.ndarray) else picked

    __add__ = _broadcasting(operator.add)
    __sub__ = _broadcasting(operator.sub)
    __mul__ = __rmul__ = _broadcasting(operator.mul)

    def sum(self, axis: int) -> "Unrolled":
        """Along an axis of a matrix. For a vector, use `total`."""
        return functools.reduce(operator.add, map(Unrolled, np.moveaxis(self.entries, axis, 0)))

    def __matmul__(self, other: "Unrolled") -> "Unrolled":
        if len(other.shape) == 1:
            return (self * other).sum(-1)
        return (self[..., None] * other).sum(-2)


# One representation throughout a call. The operators in use mean the same on both.
Matrix = TypeVar("Matrix", Array, Unrolled)


def unroll(array: Float[Array, "*shape"]) -> Float[Unrolled, "*shape"]:
    return Unrolled(_boxed([array[index] for index in np.ndindex(array.shape)], array.shape))


def dense(matrix: Float[Array | Unrolled, "*shape"]) -> Float[Array, "*shape"]:
    if isinstance(matrix, Unrolled):
        return jnp.stack(list(matrix.entries.flat)).reshape(matrix.shape)
    return matrix


@overload
def like(template: Unrolled, array: Float[Array, "*shape"]) -> Float[Unrolled, "*shape"]: ...
@overload
def like(template: Array, array: Float[Array, "*shape"]) -> Float[Array, "*shape"]: ...
def like(template: Array | Unrolled, array: Array) -> Array | Unrolled:
    """`array` in the same representation as `template`."""
    return unroll(array) if isinstance(template, Unrolled) else array


def row_of(matrix: Float[Matrix, "d n"], index: Position) -> Float[Matrix, " n"]:
    return matrix[index, :] if isinstance(matrix, Unrolled) else matrix[index]


def entry(matrix: Array | Unrolled, index: Position | tuple[Position, Position]) -> Scalar:
    return matrix[index]


def total(vector: Float[Array | Unrolled, " n"]) -> Scalar:
    if isinstance(vector, Unrolled):
        return functools.reduce(operator.add, vector.entries)
    return vector.sum(0)


def _entries(parts: Sequence[Array | Unrolled]) -> list[np.ndarray]:
    return [(part if isinstance(part, Unrolled) else unroll(part)).entries for part in parts]


def stack(rows: Sequence[Float[Matrix, " n"]]) -> Float[Matrix, "d n"]:
    if isinstance(first := rows[0], Unrolled):
        return type(first)(np.stack(_entries(rows)))
    return like(first, jnp.stack(list(map(dense, rows))))


def join(parts: list[Matrix], axis: int) -> Matrix:
    if isinstance(first := parts[0], Unrolled):
        return type(first)(np.concatenate(_entries(parts), axis))
    return like(first, jnp.concatenate(list(map(dense, parts)), axis))


def map_columns(
    function: Callable[[Array], Array], matrix: Float[Matrix, "d n"]
) -> Float[Matrix, "e n"]:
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

    def pin(node: PyTree) -> PyTree:
        if not isinstance(node, Unrolled):
            return node
        one = jax.lax.optimization_barrier(jnp.ones((), node.entries.flat[0].dtype))
        return jax.tree.map(lambda entry: entry / one, node)

    return jax.tree.map(pin, tree, is_leaf=lambda node: isinstance(node, Unrolled))


def holds_unrolled(tree: PyTree) -> bool:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Unrolled))
    return any(isinstance(node, Unrolled) for node in nodes)


def scan_rows(
    body: Callable[[_Tree, Position], tuple[_Tree, tuple[PyTree, ...]]], carry: _Tree, count: int
) -> tuple[_Tree, tuple[PyTree, ...]]:
    """`lax.scan` over row numbers, or a Python loop if `carry` holds an `Unrolled`."""
    if not holds_unrolled(carry):
        return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), carry, jnp.arange(count))
    outputs = []
    for row in range(count):
        carry, output = body(carry, row)
        outputs.append(output)
    return carry, tuple(stack(list(rows)) for rows in zip(*outputs, strict=True))
