"""A traced function of small arrays, taken apart into operations on single numbers."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Primitive, jaxprs_in_params
from jaxtyping import Array

_LARGEST_SPLIT = 32
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_UNCHANGED = frozenset({"copy", "name", "optimization_barrier", "stop_gradient"})
_ARITHMETIC = """
    abs add add_any and convert_element_type div eq ge gt integer_pow is_finite le lt max min mul ne
    neg not or rsqrt select_n sqrt square sub
"""
ARITHMETIC = frozenset(_ARITHMETIC.split())
_ELEMENTWISE = ARITHMETIC | {"ceil", "cos", "exp", "floor", "log", "pow", "sin", "tanh"}


@dataclass(eq=False)
class Node:
    """One number, or an array that is kept whole."""

    number: int
    name: str
    compute: Callable[..., Array]
    inputs: tuple["Node", ...]
    dtype: np.dtype
    batched: bool
    constant: bool  # whether it follows from literal numbers alone


class Graph:
    """Nodes in the order of their making. A repeated operation is one node."""

    def __init__(self) -> None:
        self.nodes: dict[object, Node] = {}

    def given(self, value: Array, batched: bool) -> Any:
        whole = Node(len(self.nodes), "given", lambda: value, (), value.dtype, batched, False)
        self.nodes[whole] = whole
        return self._split(whole, value.shape[batched:])

    def run(self, jaxpr: Jaxpr, arguments: Sequence[Any]) -> list[Any]:
        """Each value is an array of nodes if it is small, and otherwise one node."""
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

        def read(var: Any) -> Any:
            if isinstance(var, Literal):
                return self._constants(np.asarray(var.val, var.aval.dtype))  # pyright: ignore
            return values[var]

        for equation in jaxpr.eqns:
            found = self._apply(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, found, strict=True))
        return list(map(read, jaxpr.outvars))

    def joined(self, value: Any) -> Node:
        if isinstance(value, Node):
            return value
        if value.ndim == 0:
            return value.item()

        def stack(*entries: Array) -> Array:
            return jnp.stack(entries).reshape(value.shape)

        return self._node("join", value.shape, stack, tuple(value.flat), value.flat[0].dtype)

    def _node(self, name: str, key: object, compute: Any, inputs: tuple, dtype: Any) -> Node:
        constant = name in _ELEMENTWISE | {"constant"} and all(n.constant for n in inputs)
        flags = any(n.batched for n in inputs), constant
        node = Node(len(self.nodes), name, compute, inputs, dtype, *flags)
        return self.nodes.setdefault((name, key, inputs), node)

    def _constants(self, values: np.ndarray) -> Any:
        def node(value: np.ndarray) -> Node:
            key = value.tobytes(), value.shape, value.dtype
            return self._node("constant", key, lambda: value, (), value.dtype)

        if not _is_small(values.shape):
            return node(values)
        return _each(values.shape, lambda at: node(np.asarray(values[at])))

    def _split(self, whole: Node, shape: tuple[int, ...]) -> Any:
        def entry(at: tuple[int, ...]) -> Node:
            return self._node("entry", at, lambda x: x[at], (whole,), whole.dtype) if at else whole

        return _each(shape, entry) if _is_small(shape) else whole

    def _operation(self, primitive: Primitive, params: dict, dtype: Any, *inputs: Node) -> Node:
        compute = functools.partial(primitive.bind, **params)
        if primitive.name in ("add", "mul"):
            inputs = tuple(sorted(inputs, key=lambda node: node.number))
        return self._node(primitive.name, (repr(params), dtype), compute, inputs, dtype)

    def _apply(self, equation: JaxprEqn, given: list[Any]) -> list[Any]:
        primitive, params, name = equation.primitive, equation.params, equation.primitive.name
        avals: list[Any] = [var.aval for var in equation.outvars]
        if name in _UNCHANGED:
            return given
        if name in _CALLS:
            inner = params[_CALLS[name]]
            constants = [self.given(jnp.asarray(value), False) for value in inner.consts]
            return self.run(inner.jaxpr, [*constants, *given])
        if primitive.multiple_results or list(jaxprs_in_params(params)):
            raise NotImplementedError(name)
        shape, dtype = avals[0].shape, avals[0].dtype
        if _is_small(shape) and not any(isinstance(value, Node) for value in given):
            if name == "iota":
                return [self._constants(np.indices(shape, dtype)[params["dimension"]])]
            if name == "reduce_sum":
                add = functools.partial(self._operation, jax.lax.add_p, {}, dtype)
                axes = params["axes"]
                terms = np.moveaxis(given[0], axes, range(-len(axes), 0)).reshape(*shape, -1)
                return [_each(shape, lambda at: functools.reduce(add, terms[at]))]
            if name in _ELEMENTWISE:
                one = functools.partial(self._operation, primitive, params, dtype)
                given = [np.broadcast_to(value, shape) for value in given]
                return [_each(shape, lambda at: one(*(value[at] for value in given)))]
            if (moved := _moved(name, params, shape, given)) is not None:
                return [moved]
        compute, inputs = functools.partial(primitive.bind, **params), map(self.joined, given)
        return [self._split(self._node("whole", equation, compute, tuple(inputs), dtype), shape)]


def _is_small(shape: tuple[int, ...]) -> bool:
    return 0 < math.prod(shape) <= _LARGEST_SPLIT


def _each(shape: tuple[int, ...], node: Callable[[tuple[int, ...]], Node]) -> np.ndarray:
    nodes = np.empty(shape, object)
    for at in np.ndindex(shape):
        nodes[at] = node(at)
    return nodes


def _moved(name: str, params: dict, shape: tuple[int, ...], given: list[Any]) -> np.ndarray | None:
    """The result of an operation that only moves numbers about."""
    if name == "broadcast_in_dim":
        added = tuple(set(range(len(shape))) - set(params["broadcast_dimensions"]))
        return np.broadcast_to(np.expand_dims(given[0], added), shape)
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return given[0].reshape(shape)
    if name in ("concatenate", "stack"):
        return getattr(np, name)(given, params.get("dimension", params.get("axis")))
    if name == "slice":
        strides = params["strides"] or [1] * len(shape)
        return given[0][
            (*map(slice, params["start_indices"], params["limit_indices"], strides), ...)
        ]
    return None
