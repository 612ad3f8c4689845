"""A `while` loop that can be differentiated in both modes, to any order.

JAX differentiates such a loop forwards only. With a pullback of our own, every derivative of the
loop `F` at `p` is one of two kinds, for directions `t1 ... tk`:

    forward    D^k F(p)[t1 ... tk]
    backward   D^k pullback(p, c)[t1 ... tk]

Both are linear in `c` and in each direction, and mixed partial derivatives commute. So the
derivative or the transpose of either kind is again of one of the two, and one primitive serves.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Int, PyTree

from cfjax.backend.internals import any_in_batch

LOOP_END = "loop_end"  # for a checkpoint that would rather keep a result than run the loop again

_Carry = TypeVar("_Carry")
_Operand = TypeVar("_Operand")
_Leaves = Sequence[Array]
_Places = tuple[int, ...]


def while_loop(
    unfinished: Callable[[_Carry], Bool[Array, ""]],
    step: Callable[[_Carry], _Carry],
    start: _Carry,
    checkpoints: int,
) -> _Carry:
    """`jax.lax.while_loop`. Reverse mode keeps `checkpoints` states, and recomputes the others."""
    start = jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, leaf.dtype)
                         if eqx.is_inexact_array(leaf) else leaf, start)  # fmt: skip

    def masked(carry: _Carry) -> _Carry:
        # A batch runs until its last series has finished, so that one count serves them all.
        due = unfinished(carry)
        return jax.tree.map(lambda new, old: jax.lax.select(due, new, old), step(carry), carry)

    test = eqx.filter_closure_convert(unfinished, start)
    return _loop(
        _Loop(test, eqx.filter_closure_convert(masked, start), start), checkpoints=checkpoints
    )[0]


def held_fixed(tree: PyTree) -> PyTree:
    """`stop_gradient` for a tree that may hold more than arrays."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, tree)


class _Loop(NamedTuple):
    unfinished: Callable[[PyTree], Bool[Array, ""]]
    step: Callable[[PyTree], PyTree]
    start: PyTree


def _run(loop: _Loop) -> tuple[PyTree, Int[Array, ""]]:
    return jax.lax.while_loop(
        lambda at: any_in_batch(loop.unfinished(at[0])),
        lambda at: (loop.step(at[0]), at[1] + 1),
        (loop.start, jnp.zeros((), jnp.int32)),
    )


@eqx.filter_custom_jvp
def _loop(loop: _Loop, *, checkpoints: int) -> tuple[PyTree, Int[Array, ""]]:
    return _run(loop)


@_loop.def_jvp
def _loop_jvp(
    primals: tuple[_Loop], tangents: tuple[_Loop], *, checkpoints: int
) -> tuple[tuple[PyTree, Int[Array, ""]], tuple[PyTree, None]]:
    (loop,), (slopes,) = primals, tangents
    end, count = checkpoint_name(_run(held_fixed(loop)), LOOP_END)
    arrays, static = eqx.partition((loop, count), eqx.is_array)
    point, structure = jax.tree.flatten(arrays)
    given = structure.flatten_up_to((eqx.filter(slopes, eqx.is_array), None))
    moving = tuple(i for i, slope in enumerate(given) if slope is not None)
    floats, shape = jax.tree.flatten(eqx.filter(end, eqx.is_inexact_array))
    derivative = _Derivative(
        lambda leaves: eqx.combine(jax.tree.unflatten(structure, leaves), static),
        checkpoints,
        len(point),
        len(floats),
        directions=(moving,),
    )
    found = _derivative_p.bind(*point, *(given[i] for i in moving), derivative=derivative)
    # `scan` drops a custom rule once it has been used, so the primitive carries the next order's.
    floats = _bind(derivative, [point, floats], directions=())
    return (eqx.combine(jax.tree.unflatten(shape, floats), end), count), (
        jax.tree.unflatten(shape, found),
        None,
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _Derivative:
    """Its operands are the point's leaves, each direction's, and then any cotangent's.

    Of order zero, it is given the loop's results after the point, and passes them on.

    `batches` holds, for each enclosing `vmap`, which of the point's leaves have a leading axis
    for it. Every other operand, and every result, has one for each.
    """

    rebuild: Callable[[Sequence[Array | ShapedArray]], tuple[_Loop, Int[Array, ""]]]
    checkpoints: int
    inputs: int
    outputs: int
    directions: tuple[_Places, ...]  # the leaves of the point that each one moves
    wanted: _Places | None = None  # the leaves whose cotangents it gives; None for forward
    batches: tuple[tuple[bool, ...], ...] = ()

    @property
    def is_value(self) -> bool:
        return not self.directions and self.wanted is None

    def split(self, operands: Sequence[_Operand]) -> list[list[_Operand]]:
        """The point, then each of the operands in which the derivative is linear."""
        sizes = [self.inputs, *map(len, self.directions)]
        sizes += [self.outputs] if self.is_value or self.wanted is not None else []
        rest = iter(operands)
        return [list(itertools.islice(rest, size)) for size in sizes]

    def __call__(self, *operands: Array) -> _Leaves:
        if self.is_value:
            return operands[self.inputs :]
        function = self._unbatched
        for mapped in self.batches:
            axes = [0 if has else None for has in mapped] + [0] * (len(operands) - self.inputs)
            function = jax.vmap(function, tuple(axes))
        return function(*operands)

    def _unbatched(self, *operands: Array) -> _Leaves:
        point, *linear = self.split(operands)
        function = (
            self._value if self.wanted is None else functools.partial(self._pulled, linear[-1])
        )
        for places, direction in zip(self.directions, linear, strict=False):
            function = functools.partial(_along, function, places, direction)
        return function(point)

    def _value(self, point: _Leaves) -> _Leaves:
        return _floats(_run(self.rebuild(point)[0])[0])

    def _pulled(self, cotangent: _Leaves, point: _Leaves) -> _Leaves:
        assert self.wanted is not None
        wanted, (loop, count) = self.wanted, self.rebuild(point)
        chosen = [point[i] for i in wanted]

        def loop_at(leaves: _Leaves) -> _Loop:
            return self.rebuild(_replaced(point, wanted, leaves))[0]

        def step_back(carry: PyTree, sums: tuple[_Leaves, _Leaves]) -> tuple[_Leaves, _Leaves]:
            floats, others = eqx.partition(carry, eqx.is_inexact_array)
            _, pull = jax.vjp(
                lambda floats, leaves: _floats(loop_at(leaves).step(eqx.combine(floats, others))),
                *(floats, chosen),
            )
            before, more = pull(list(sums[0]))
            return jax.tree.leaves(before), jax.tree.map(jnp.add, sums[1], more)

        sums = list(cotangent), [jnp.zeros_like(leaf) for leaf in chosen]
        first, totals = _in_reverse(loop, count, self.checkpoints, step_back, sums)
        (more,) = jax.vjp(lambda leaves: _floats(loop_at(leaves).start), chosen)[1](first)
        return jax.tree.map(jnp.add, totals, more)


def _in_reverse(
    loop: _Loop,
    count: Int[Array, ""],
    room: int,
    visit: Callable[[PyTree, _Carry], _Carry],
    sums: _Carry,
) -> _Carry:
    """Call `visit` on the state before each of `count` steps, the last one first.

    States are kept on a stack, ever closer together as it fills. Up to `room` steps are then run
    once, and up to about `room ** 2 / 2` twice.
    """

    def top_of(stack: PyTree, height: Array) -> PyTree:
        return jax.tree.map(
            lambda rows: jax.lax.dynamic_index_in_dim(rows, height, 0, False), stack
        )

    def undo(state: PyTree) -> PyTree:
        target, stack, height, sums = state

        def climb(state: PyTree) -> PyTree:
            (at, carry), stack, height = state
            left, free = target - at, room - 1 - height
            stride = jnp.where(left <= free, 1, jnp.minimum(2 * left // (free + 1), left // 2) + 1)
            stride = jnp.where(free == 0, left, jnp.minimum(stride, left))
            top = at + stride, jax.lax.fori_loop(0, stride, lambda _, x: loop.step(x), carry)
            # The stack has a spare row, for a state that is used at once.
            stack = jax.tree.map(
                lambda rows, row: jax.lax.dynamic_update_index_in_dim(rows, row, height + 1, 0),
                *(stack, top),
            )
            return top, stack, height + 1

        start = top_of(stack, height), stack, height
        (_, carry), stack, height = jax.lax.while_loop(lambda s: s[0][0] < target, climb, start)
        return target - 1, stack, height - 1, visit(carry, sums)

    bottom = jnp.zeros_like(count), loop.start
    stack = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (room + 1, *leaf.shape)), bottom)
    start = count - 1, stack, jnp.zeros_like(count), sums
    return jax.lax.while_loop(lambda state: state[0] >= 0, undo, start)[-1]


def _floats(tree: PyTree) -> list[Array]:
    return jax.tree.leaves(eqx.filter(tree, eqx.is_inexact_array))


def _replaced(leaves: _Leaves, places: _Places, values: _Leaves) -> list[Array]:
    new = dict(zip(places, values, strict=True))
    return [new.get(i, leaf) for i, leaf in enumerate(leaves)]


def _along(
    function: Callable[[_Leaves], _Leaves], places: _Places, direction: _Leaves, point: _Leaves
) -> _Leaves:
    chosen = [point[i] for i in places]
    return jax.jvp(
        lambda at: function(_replaced(point, places, at)), (chosen,), (list(direction),)
    )[1]


def _bind(derivative: _Derivative, groups: Sequence[_Leaves], **changes: object) -> list[Array]:
    changed = dataclasses.replace(derivative, **changes)
    return _derivative_p.bind(*itertools.chain(*groups), derivative=changed)


def _abstract(*operands: ShapedArray, derivative: _Derivative) -> list[ShapedArray]:
    point, *linear = derivative.split(operands)
    depth = len(derivative.batches)
    leading = linear[0][0].shape[:depth]

    def own(place: int) -> jax.ShapeDtypeStruct:
        skipped = sum(mapped[place] for mapped in derivative.batches)
        return jax.ShapeDtypeStruct(point[place].shape[skipped:], point[place].dtype)

    places = derivative.wanted
    if places is None:
        # The loop's start is the last of the point's parts but for the count, and has its shape.
        size = len(jax.tree.leaves(derivative.rebuild(point)[0].start))
        places = range(derivative.inputs - 1 - size, derivative.inputs - 1)
        places = [i for i in places if jnp.issubdtype(point[i].dtype, jnp.inexact)]
    return [ShapedArray(leading + own(i).shape, own(i).dtype) for i in places]


def _jvp(
    primals: _Leaves, tangents: Sequence[Array | ad.Zero], *, derivative: _Derivative
) -> tuple[_Leaves, _Leaves]:
    groups, slopes = derivative.split(primals), derivative.split(tangents)
    terms = [
        _bind(
            derivative, [*groups[:g], list(map(ad.instantiate_zeros, slopes[g])), *groups[g + 1 :]]
        )
        for g in range(1, 1 if derivative.is_value else len(groups))
        if any(type(slope) is not ad.Zero for slope in slopes[g])
    ]
    if moving := tuple(i for i, slope in enumerate(slopes[0]) if type(slope) is not ad.Zero):
        leading = groups[1][0].shape[: len(derivative.batches)]

        def spread(place: int) -> Array:
            lacking = [i for i, has in enumerate(derivative.batches[::-1]) if not has[place]]
            slope = jnp.expand_dims(ad.instantiate_zeros(slopes[0][place]), lacking)
            return jnp.broadcast_to(slope, leading + slope.shape[len(leading) :])

        wider = [groups[0], list(map(spread, moving)), *([] if derivative.is_value else groups[1:])]
        terms.append(_bind(derivative, wider, directions=(moving, *derivative.directions)))
    return _bind(derivative, groups), [
        functools.reduce(jnp.add, s) for s in zip(*terms, strict=True)
    ]


def _transpose(
    cotangents: Sequence[Array | ad.Zero], *operands: Any, derivative: _Derivative
) -> Sequence[Array | None]:
    groups, directions = derivative.split(operands), derivative.directions
    given = list(map(ad.instantiate_zeros, cotangents))
    (g,) = (g for g, group in enumerate(groups) if any(map(ad.is_undefined_primal, group)))
    before, after = groups[:g], groups[g + 1 :]
    if derivative.wanted is None:
        others = directions[: g - 1] + directions[g:]
        found = _bind(
            derivative, [*before, *after, given], directions=others, wanted=directions[g - 1]
        )
    elif after:
        swapped = (*directions[: g - 1], derivative.wanted, *directions[g:])
        found = _bind(
            derivative, [*before, given, *after], directions=swapped, wanted=directions[g - 1]
        )
    else:
        more = (*directions, derivative.wanted)
        found = _bind(derivative, [*before, given], directions=more, wanted=None)
    found = [
        f if ad.is_undefined_primal(x) else None for f, x in zip(found, groups[g], strict=True)
    ]
    return [None] * sum(map(len, before)) + found + [None] * sum(map(len, after))


def _batch(
    operands: _Leaves, axes: Sequence[int | None], *, derivative: _Derivative
) -> tuple[_Leaves, list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    mapped = tuple(axis is not None for axis in axes[: derivative.inputs])
    moved = [
        x if axis is None and i < derivative.inputs else batching.bdim_at_front(x, axis, size)
        for i, (x, axis) in enumerate(zip(operands, axes, strict=True))
    ]
    found = _bind(derivative, [moved], batches=(*derivative.batches, mapped))
    return found, [0] * len(found)


def _evaluate(*operands: Array, derivative: _Derivative) -> _Leaves:
    return derivative(*operands)


_derivative_p = Primitive("loop_derivative")
_derivative_p.multiple_results = True
_derivative_p.def_impl(_evaluate)
_derivative_p.def_abstract_eval(_abstract)
ad.primitive_jvps[_derivative_p] = _jvp
ad.primitive_transposes[_derivative_p] = _transpose
batching.primitive_batchers[_derivative_p] = _batch
mlir.register_lowering(_derivative_p, mlir.lower_fun(_evaluate))
