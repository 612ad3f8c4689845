"""Observations, and inputs on time grids of their own."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.tree_util import PyTreeDef
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, Scalar

from cfjax.core.gaussian import Numbers, as_float


class Signal(eqx.Module):
    """A piecewise-constant input. Its first and last values extend outwards.

    If several pieces begin at one time, the rows of data at that time take one each, in order.

    Args:
        times: When each piece begins, of shape `(n,)`, in order.
        values: An array with a row for each piece, or any pytree of such arrays.

    Raises:
        ValueError: If there is not one value for each time, or float32 cannot tell two apart.
    """

    times: Float[Array, " n"]
    values: PyTree[Array]

    def __init__(self, times: Numbers, values: PyTree[Numbers]) -> None:
        self.times = as_float(as_times(times))
        _require_resolved(times, self.times.dtype, each=True)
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


class Jumps(Signal):
    """Sudden additions to the state, such as doses. Give them as inputs, or among the inputs.

    An observation at the time of a jump sees the state after it. The model's `u` has None in their
    place. Results can be differentiated in both the times and the sizes.

    Args:
        times: When each happens, of shape `(m,)`, in order.
        sizes: What each adds to the state, of shape `(m, d)`.

    Raises:
        ValueError: If there is not one row of sizes for each time.
    """

    sizes: Float[Array, "m d"]

    def __init__(self, times: Numbers, sizes: Numbers) -> None:
        self.times, self.values, sizes = as_float(as_times(times)), None, as_float(sizes)
        self.sizes = sizes[..., None] if sizes.ndim == self.times.ndim else sizes
        if not self.times.ndim or not self.times.size or self.sizes.shape[:-1] != self.times.shape:
            raise ValueError(
                f"Jumps has times of shape {self.times.shape} and sizes of shape {sizes.shape}. "
                "Give one row of sizes for each time, and at least one."
            )

    def index(self, t: Scalar) -> Int[Array, ""]:
        return jnp.searchsorted(self.times.astype(t.dtype), t, side="right") - 1

    def total(self, chosen: Bool[Array, " m"]) -> Float[Array, " d"]:
        """The sum of the sizes that are `chosen`."""
        return jnp.sum(jnp.where(chosen[:, None], self.sizes, 0), axis=0)


def _entry(array: Array, index: Int[Array, ""]) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


Inputs = PyTree[Signal]  # one Signal, any pytree of them, or None


def flatten_signals(inputs: Inputs) -> tuple[list[Signal], PyTreeDef]:  # pyright: ignore[reportInvalidTypeForm]
    signals, structure = jax.tree.flatten(inputs, is_leaf=lambda node: isinstance(node, Signal))
    if not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("Inputs need a time grid. Wrap each one as Signal(times, values).")
    return signals, structure


def inputs_at(inputs: Inputs, t: Scalar) -> PyTree[Array]:
    signals, structure = flatten_signals(inputs)
    return jax.tree.unflatten(structure, [signal.piece(signal.index(t)) for signal in signals])


def jumps_among(inputs: Inputs) -> list[Jumps]:
    return [signal for signal in flatten_signals(inputs)[0] if isinstance(signal, Jumps)]


def inputs_by_row(inputs: Inputs, times: Float[Array, " n"]) -> list[PyTree[Array]]:
    """Each signal's value at each row. Rows at one time share out the pieces that begin then."""

    def values_of(signal: Signal) -> PyTree[Array]:
        knots = signal.times.astype(times.dtype)
        first, after = (jnp.searchsorted(knots, times, side=side) for side in ("left", "right"))
        later = (
            jnp.searchsorted(times, times, side="right")
            - 1
            - jnp.arange(len(times), dtype=first.dtype)
        )
        picks = jnp.maximum(after - 1 - jnp.clip(later, 0, jnp.maximum(after - 1 - first, 0)), 0)
        return jax.tree.map(lambda leaf: leaf[picks], signal.values)

    return list(map(values_of, flatten_signals(inputs)[0]))


def one_piece_each(inputs: Inputs, row: list[PyTree[Array]]) -> Inputs:
    """Inputs that hold one row of `inputs_by_row` for ever."""
    signals, structure = flatten_signals(inputs)
    return structure.unflatten(
        Signal(signal.times[:1], jax.tree.map(lambda leaf: leaf[None], own))
        if jax.tree.leaves(own)
        else signal
        for signal, own in zip(signals, row, strict=True)
    )


def inputs_in_order(inputs: Inputs) -> Bool[Array, ""]:
    signals, _ = flatten_signals(inputs)
    return jnp.all(jnp.array([jnp.all(jnp.diff(signal.times) >= 0) for signal in signals], bool))


def as_times(times: Numbers) -> Array:
    leaves = [leaf for leaf in jax.tree.leaves(times)[:1] if not isinstance(leaf, jax.Array)]
    if any(np.asarray(leaf).dtype.kind in "MmOSU" for leaf in leaves):
        raise TypeError(
            "Times are plain numbers, not dates or text. Subtract the first date and divide by "
            'your unit, as in `(dates - dates[0]) / np.timedelta64(1, "h")`.'
        )
    return jnp.asarray(times)


def _require_resolved(times: Numbers, dtype: DTypeLike, each: bool = False) -> None:
    """Refuse times that would lose their spacing to rounding, as Unix seconds do."""
    if dtype != jnp.float32 or any(isinstance(x, jax.Array) for x in jax.tree.leaves(times)):
        return
    exact = np.atleast_1d(np.asarray(times, float))
    with np.errstate(invalid="ignore"):  # a signal may begin at minus infinity
        gaps, rounded = np.diff(exact), np.diff(exact.astype(np.float32))
        # A piece of input acts in proportion to its length, however short it is.
        if gaps.size and np.any(
            np.abs(rounded - gaps) > 0.05 * (np.abs(gaps) if each else np.abs(gaps).mean())
        ):
            raise ValueError(
                "float32 cannot tell these times apart. Subtract a nearby origin, or use float64. "
                "For a sudden dose, use `Jumps`."
            )


def warn_of_early_jumps(inputs: Inputs, start: Scalar) -> None:
    for jumps in jumps_among(inputs):
        early = (jumps.times < start[..., None]) & jnp.any(jumps.sizes != 0, axis=-1)
        if not isinstance(early, Tracer) and early.any():
            warnings.warn(
                "A jump lies before the start, and is left out. Give an earlier `start`.",
                stacklevel=4,
            )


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
        self.times = as_times(times)
        _require_resolved(times, values.dtype)
        self.values = values[..., None] if values.ndim == self.times.ndim else values
        if self.times.ndim == 0 or self.values.shape[:-1] != self.times.shape or not values.size:
            raise ValueError(
                f"Data has times of shape {self.times.shape} and values of shape {values.shape}. "
                "Give one row of values for each time, and at least one."
            )
        flatten_signals(inputs)
        self.inputs = inputs
        self.start = self.times[..., 0] if start is None else as_times(start)
        warn_of_early_jumps(inputs, self.start)
