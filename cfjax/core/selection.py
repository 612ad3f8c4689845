"""Choosing leaves of a model by name, and seeing them as one unconstrained vector."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, Scalar, Shaped

from cfjax.core.constraints import AbstractConstraint

Learn = Mapping[str, AbstractConstraint]
_Vector = TypeVar("_Vector", Array, np.ndarray)


def _named_leaves(model: PyTree) -> dict[str, PyTree]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(model)
    }


def _parsed(name: str) -> tuple[str, tuple[int | slice, ...]]:
    """A name such as `dynamics.matrix[0, 1:]`, as its leaf and its index."""
    leaf, bracket, rest = name.partition("[")
    try:
        parts = [part.split(":") for part in rest.removesuffix("]").split(",")] if bracket else []
        return leaf, tuple(
            int(ends[0])
            if len(ends) == 1
            else slice(*(int(e) if e.strip() else None for e in ends))
            for ends in parts
        )
    except (ValueError, TypeError):
        raise ValueError(f"`{name}` has no valid index. Write it as `{leaf}[0, 1]`.") from None


def _value_of(leaves: dict[str, PyTree], name: str) -> Array:
    leaf, index = (name, ()) if name in leaves else _parsed(name)
    return jnp.asarray(leaves[leaf])[index] if index else jnp.asarray(leaves[leaf])


def with_leaves(model: PyTree, values: dict[str, Array]) -> PyTree:
    """A copy in which the named leaves, or entries of them, have these values."""
    leaves = _named_leaves(model)
    for name, value in values.items():
        leaf, index = (name, ()) if name in leaves else _parsed(name)
        leaves[leaf] = (
            jnp.asarray(leaves[leaf]).at[index].set(value.astype(leaves[leaf].dtype))
            if index
            else value
        )
    return jax.tree.unflatten(jax.tree.structure(model), list(leaves.values()))


def _require_distinct_entries(leaves: dict[str, PyTree], names: Iterable[str]) -> None:
    taken = {}
    for name in names:
        leaf, index = (name, ()) if name in leaves else _parsed(name)
        marks = taken.setdefault(leaf, np.zeros(np.shape(leaves[leaf]), bool))
        try:
            if index and not marks[index].size:
                raise IndexError
        except IndexError:
            raise ValueError(
                f"`{name}` is outside `{leaf}`, whose shape is {marks.shape}."
            ) from None
        if marks[index].any():
            raise ValueError(f"`{name}` overlaps another name in `learn`. Name each entry once.")
        marks[index] = True


class Selection(eqx.Module):
    """The leaves to learn. A name such as `dynamics.network` takes every float array below it,
    and one such as `dynamics.matrix[0, 1]` takes entries of an array.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    constraints: tuple[AbstractConstraint, ...]

    def __init__(self, model: PyTree, learn: Learn) -> None:
        leaves, chosen = _named_leaves(model), {}
        arrays = [name for name, leaf in leaves.items() if eqx.is_inexact_array(leaf)]
        for prefix, constraint in learn.items():
            if not isinstance(constraint, AbstractConstraint):
                raise TypeError(f"`{prefix}` needs a constraint, such as Positive() or Real().")
            below = [name for name in arrays if f"{name}.".startswith(f"{prefix}.")]
            if isinstance(leaves.get(prefix), float) or (
                not below and prefix.partition("[")[0] in arrays
            ):
                below = [prefix]
            if not below:
                floats = [n for n, leaf in leaves.items() if n in arrays or isinstance(leaf, float)]
                raise ValueError(
                    f"The model has no float `{prefix}`. It has {', '.join(floats)}. A whole "
                    "number or a list can be learned once it is a float array."
                )
            chosen |= dict.fromkeys(below, constraint)
        _require_distinct_entries(leaves, chosen)
        self.names, self.constraints = tuple(chosen), tuple(chosen.values())
        self.shapes = tuple(
            eqx.filter_eval_shape(lambda n=name, c=c: c.free(_value_of(leaves, n))).shape
            for name, c in chosen.items()
        )

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.shapes)

    def position(self, model: PyTree) -> Float[Array, " n"]:
        """The model's values as a position. Call it outside `jit`, since it checks them."""
        position = np.asarray(self.unchecked(model))
        for (name, free), rule in zip(self.split(position).items(), self.constraints, strict=True):
            if not np.isfinite(free).all():
                raise ValueError(
                    f"`{name}` starts at {_value_of(_named_leaves(model), name)}, which {rule} "
                    "does not "
                    "allow. Start strictly inside the constraint."
                )
        # Python floats are weakly typed, and the first update would then compile everything again.
        return jnp.asarray(position)

    @eqx.filter_jit
    def unchecked(self, model: PyTree) -> Float[Array, " n"]:
        leaves, pairs = _named_leaves(model), zip(self.names, self.constraints, strict=True)
        parts = [constraint.free(_value_of(leaves, name)).ravel() for name, constraint in pairs]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def split(self, position: Shaped[_Vector, " n"]) -> dict[str, _Vector]:
        """The unconstrained numbers of each leaf."""
        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in self.shapes)])
        pieces = zip(self.names, self.shapes, ends, ends[1:], strict=False)
        return {name: position[start:end].reshape(shape) for name, shape, start, end in pieces}

    def values(self, position: Float[Array, " n"]) -> dict[str, Array]:
        parts = zip(self.split(position).items(), self.constraints, strict=True)
        return {name: constraint.constrain(free) for (name, free), constraint in parts}

    def apply(self, model: PyTree, position: Float[Array, " n"]) -> PyTree:
        return with_leaves(model, self.values(position))

    def log_jacobian(self, position: Float[Array, " n"]) -> Scalar:
        parts = zip(self.split(position).values(), self.constraints, strict=True)
        return sum((c.log_jacobian(free) for free, c in parts), start=jnp.zeros((), position.dtype))

    @eqx.filter_jit
    def standard_errors(self, position: Array, covariance: Array | np.ndarray) -> dict[str, Array]:
        """Of each value, from the covariance of the position (the delta method)."""
        return {
            name: jnp.sqrt(jnp.einsum("...i,ij,...j->...", slopes, covariance, slopes))
            for name, slopes in jax.jacfwd(self.values)(position).items()
        }


def covariance_from(hessian: np.ndarray) -> np.ndarray:
    """The inverse. A direction with no upward curvature gets an enormous variance."""
    if not np.isfinite(hessian).all():
        return np.eye(len(hessian)) * 1e12
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.maximum(curvatures, 1e-12) @ axes.T
