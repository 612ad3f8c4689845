"""Compiling a whole loop of small steps into one CPU kernel. It changes no value.

XLA's CPU runtime otherwise starts each small operation by itself, which for a single series costs
ten times the arithmetic. XLA aborts if it is asked to fuse what it cannot, and `grad` and `vmap`
change what a loop holds. So the request is made last, once the final program has been checked.
"""

import os
from collections.abc import Callable, Iterator
from importlib.metadata import version
from math import prod
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree

_Result = TypeVar("_Result")
_NAME = "cfjax_one_kernel"
_MOST_ENTRIES = 1024  # larger arrays gain from XLA's libraries and threads
_MOST_PRODUCTS = 4000
# Another release of XLA may fuse other things, and must be tried before it is listed here.
KERNELS_ARE_SAFE = version("jaxlib").startswith("0.10.") and not os.environ.get("CFJAX_NO_KERNELS")
_MOVING = """
    broadcast_in_dim call case constant dynamic_slice dynamic_update_slice if optimization_barrier
    get_tuple_element reshape return tuple while
"""
_COMPUTING = """
    abs add and atan2 bitcast_convert cbrt ceil clamp compare concatenate convert cosine divide
    erf exponential exponential_minus_one floor gather iota is_finite log log_plus_one
    logistic maximum minimum multiply negate not or pad power reduce reduce_precision remainder
    reverse round_nearest_afz round_nearest_even rsqrt select shift_left shift_right_arithmetic
    shift_right_logical sign sine slice sqrt square subtract tan tanh transpose xor
"""
_ANY_SIZE, _SMALL = frozenset(_MOVING.split()), frozenset(_COMPUTING.split())


def as_one_kernel(function: Callable[..., _Result], *arguments: PyTree) -> _Result:
    """`function(*arguments)`. Its derivatives become kernels too."""
    if not KERNELS_ARE_SAFE:
        return function(*arguments)
    arrays, static = eqx.partition(arguments, eqx.is_array)

    def call(arrays: PyTree) -> _Result:
        return function(*eqx.combine(arrays, static))

    call.__name__ = _NAME
    # The arguments are marked since they are the results of the transposed call.
    small, large = eqx.partition(arrays, lambda x: x.ndim < 2 or x.size <= _MOST_ENTRIES)
    return _marked(jax.jit(call)(eqx.combine(_marked(small), large)))


def _marked(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: _mark_p.bind(x) if eqx.is_inexact_array(x) else x, tree)


def _operations(
    operation: Any, functions: ir.SymbolTable, seen: set[str]
) -> Iterator[ir.Operation]:
    yield operation
    if operation.name == "func.call":
        callee = operation.attributes["callee"].value
        if callee not in seen:
            seen.add(callee)
            inside = (op.operation for op in functions[callee].regions[0].blocks[0])
            yield from (found for op in inside for found in _operations(op, functions, seen))
    for region in operation.regions:
        for block in region:
            for inner in block:
                yield from _operations(inner.operation, functions, seen)


def _fits(operation: ir.Operation) -> bool:
    name = operation.name.partition(".")[2]
    if name in _ANY_SIZE or (
        name == "convert" and operation.operands[0].type == operation.result.type
    ):
        return True
    if name == "dot_general":
        types = {value.type.element_type for value in (*operation.operands, *operation.results)}
        return len(types) == 1 and prod(_product_layout(operation)[0]) <= _MOST_PRODUCTS
    values = [*operation.results, *([] if name in ("gather", "slice") else operation.operands)]
    return name in _SMALL and all(prod(value.type.shape) <= _MOST_ENTRIES for value in values)


def _product_layout(dot: ir.Operation) -> tuple[list[int], list[int], list[int]]:
    """The shape of all the terms of a product, summed axes last, and each operand's axes in it."""
    numbers = stablehlo.DotDimensionNumbers(dot.attributes["dot_dimension_numbers"])
    shape, places = list(dot.result.type.shape), []
    rank, free = len(shape), len(numbers.lhs_batching_dimensions)
    shape += [dot.operands[0].type.shape[axis] for axis in numbers.lhs_contracting_dimensions]
    for operand, batched, summed in (
        (dot.operands[0], numbers.lhs_batching_dimensions, numbers.lhs_contracting_dimensions),
        (dot.operands[1], numbers.rhs_batching_dimensions, numbers.rhs_contracting_dimensions),
    ):
        place = {axis: i for i, axis in enumerate(batched)}
        place |= {axis: rank + i for i, axis in enumerate(summed)}
        for axis in range(operand.type.rank):
            if axis not in place:
                place[axis], free = free, free + 1
        places.append([place[axis] for axis in range(operand.type.rank)])
    return shape, places[0], places[1]


def _write_out(dot: ir.Operation) -> None:
    """Replace a matrix product by its sums, since XLA would call a library, and no kernel can."""
    (shape, *places), result = _product_layout(dot), dot.result.type
    scalar, terms = (ir.RankedTensorType.get(s, result.element_type) for s in ([], shape))
    with ir.InsertionPoint(dot), dot.location:
        left, right = map(stablehlo.broadcast_in_dim, (terms, terms), dot.operands, places)
        zero = stablehlo.convert(scalar, mlir.ir_constant(np.zeros((), np.int32)))
        axes = list(range(result.rank, len(shape)))
        total = stablehlo.ReduceOp([result], [stablehlo.multiply(left, right)], [zero], axes)
        body = total.regions[0].blocks.append(scalar, scalar)
        with ir.InsertionPoint(body):
            stablehlo.return_([stablehlo.add(*body.arguments)])
    dot.result.replace_all_uses_with(total.result)
    dot.erase()


def _set_attributes(call: ir.Operation | ir.OpView, **attributes: str) -> None:
    texts: dict[str, ir.Attribute] = {
        name: ir.StringAttr.get(text) for name, text in attributes.items()
    }
    call.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get(texts)


def _wrap(call: Any, functions: Any) -> None:
    """Make the call a kernel of one tuple. XLA aborts if a kernel ignores one of its arguments."""
    callee = functions[call.attributes["callee"].value]
    packed = ir.TupleType.get_tuple(callee.type.inputs)

    inputs, results = list(callee.type.inputs), list(callee.type.results)
    # One argument is handed back, so that the tuple is used even if the results are constant.
    spare = min(range(len(inputs)), key=lambda i: prod(inputs[i].shape) or np.inf)

    def defined(
        inputs: list[ir.Type], results: list[ir.Type], body: Callable[..., list[ir.Value]]
    ) -> func.FuncOp:
        with ir.InsertionPoint(callee), call.location:
            signature = ir.FunctionType.get(inputs, results)
            function = func.FuncOp(_NAME, signature, visibility="private")
            block = function.add_entry_block()
            with ir.InsertionPoint(block):
                func.return_(body(*block.arguments))
        functions.insert(function)
        return function

    def unpacking(whole: ir.Value) -> list[ir.Value]:
        parts = [stablehlo.get_tuple_element(whole, i) for i in range(len(inputs))]
        return [*func.CallOp(callee, parts).results, parts[spare]]

    def packing(*parts: ir.Value) -> list[ir.Value]:
        inner = func.CallOp(kernel, [stablehlo.tuple(list(parts))])
        _set_attributes(inner, xla_cpu_small_call="true", inlineable="false")
        return list(inner.results)[:-1]

    kernel = defined([packed], [*results, inputs[spare]], unpacking)
    outer = defined(inputs, results, packing)
    call.attributes["callee"] = ir.FlatSymbolRefAttr.get(outer.name.value)


def _request_kernel(context: mlir.LoweringRuleContext, value: ir.Value) -> list[ir.Value]:
    call = getattr(value.owner, "operation", None)
    if call is None or call.name != "func.call" or _NAME not in call.attributes["callee"].value:
        return [value]
    # The pass that shards a program takes a kernel's tuple apart.
    sharded = getattr(context.module_context.axis_context, "num_devices", 0) != 1
    if not sharded and "mhlo.frontend_attributes" not in call.attributes:
        functions = context.module_context.symbol_table
        operations = list(_operations(call, functions, set()))
        _set_attributes(call)
        if len(call.operands) and all(map(_fits, operations)):
            for dot in [op for op in operations if op.name == "stablehlo.dot_general"]:
                _write_out(dot)
            _wrap(call, functions)
    return [value]


_mark_p = Primitive("one_kernel_mark")
_mark_p.def_impl(lambda value: value)
_mark_p.def_abstract_eval(lambda value: value)
batching.defvectorized(_mark_p)
ad.deflinear2(_mark_p, lambda cotangent, _: (_mark_p.bind(cotangent),))
mlir.register_lowering(_mark_p, lambda _, value: [value])
mlir.register_lowering(_mark_p, _request_kernel, platform="cpu", cacheable=False)
