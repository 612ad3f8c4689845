"""Observations, and inputs on time grids of their own."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, Scalar

from cfjax.core.gaussian import Numbers, as_float


class Signal(eqx.Module):
    """A piecewise-constant input. Its first and last values extend outwards.

    Args:
        times: When each piece begins, of shape `(n,)`, in order.
        values: An array with a row for each piece, or any pytree of such arrays.

    Raises:
        ValueError: If there is not one value for each time.
    """

    times: Float[Array, " n"]
    values: PyTree[Array]

    def __init__(self, times: Numbers, values: PyTree[Numbers]) -> None:
        self.times = as_float(times)
        self.values = jax.tree.map(jnp.asarray, values, is_leaf=lambda v: isinstance(v, list))
        for leaf in jax.tree.leaves(self.values):
            if self.times.size == 0 or leaf.shape[: self.times.ndim] != self.times.shape:
                raise ValueError(
                    f"Signal has times of shape {self.times.shape} and values of shape "
                    f"{leaf.shape}. Give one value for each time, and at least one."
                )

    def index(self, t: Scalar) -> Int[Array, ""]:
        """The piece that holds at time `t`."""
        return jnp.maximum(jnp.searchsorted(self.times.astype(t.dtype), t, side="right") - 1, 0)

    def piece(self, index: Int[Array, ""]) -> PyTree[Array]:
        return jax.tree.map(lambda leaf: _entry(leaf, index), self.values)

    def end_of_piece(self, index: Int[Array, ""]) -> Scalar:
        last = len(self.times) - 1
        return jnp.where(index < last, _entry(self.times, jnp.minimum(index + 1, last)), jnp.inf)


def _entry(array: Array, index: Int[Array, ""]) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


Inputs = PyTree[Signal]  # one Signal, any pytree of them, or None


def flatten_signals(inputs: Inputs) -> tuple[list[Signal], Any]:
    signals, structure = jax.tree.flatten(inputs, is_leaf=lambda node: isinstance(node, Signal))
    if not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("Inputs need a time grid. Wrap each one as Signal(times, values).")
    return signals, structure


def inputs_at(inputs: Inputs, t: Scalar) -> PyTree[Array]:
    signals, structure = flatten_signals(inputs)
    return jax.tree.unflatten(structure, [signal.piece(signal.index(t)) for signal in signals])


def inputs_in_order(inputs: Inputs) -> Bool[Array, ""]:
    signals, _ = flatten_signals(inputs)
    return jnp.all(jnp.array([jnp.all(jnp.diff(signal.times) >= 0) for signal in signals], bool))


def _require_resolved(times: Any, dtype: Any) -> None:
    """Refuse NumPy times that would lose their spacing to rounding, as Unix seconds do."""
    if not isinstance(times, np.ndarray) or dtype != jnp.float32:
        return
    exact = np.atleast_1d(np.asarray(times, float))
    gaps, rounded = np.diff(exact), np.diff(exact.astype(np.float32))
    if gaps.size and np.abs(rounded - gaps).max() > 0.05 * np.abs(gaps).mean():
        raise ValueError("float32 cannot tell these times apart. Subtract a nearby origin.")


class Data(eqx.Module):
    """One series of observations.

    Args:
        times: When each was made, of shape `(n,)`. They never decrease, and may repeat.
        values: The observations, of shape `(n, p)` or `(n,)`. NaN is missing.
        inputs: A `Signal`, any pytree of them, or None.
        start: The time at which the prior holds. The default is that of the first observation.

    Raises:
        ValueError: If the shapes disagree, or float32 cannot tell the times apart.
    """

    times: Float[Array, " n"]
    values: Float[Array, "n p"]
    inputs: Inputs
    start: Scalar

    def __init__(
        self, times: Numbers, values: Numbers, inputs: Inputs = None, start: ArrayLike | None = None
    ) -> None:
        values = as_float(values)
        self.times = jnp.asarray(times)
        _require_resolved(times, values.dtype)
        self.values = values[..., None] if values.ndim == self.times.ndim else values
        if self.times.ndim == 0 or self.values.shape[:-1] != self.times.shape or not values.size:
            raise ValueError(
                f"Data has times of shape {self.times.shape} and values of shape {values.shape}. "
                "Give one row of values for each time, and at least one."
            )
        flatten_signals(inputs)
        self.inputs = inputs
        self.start = self.times[..., 0] if start is None else jnp.asarray(start)
