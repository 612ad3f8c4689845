"""Running a step's arithmetic over a large batch in one SIMD loop. It changes only rounding.

On a CPU, XLA gives each result a loop of its own, which reloads its operands and repeats shared
work. Only a reduction may have several results. So the step becomes the combining function of a
`reduce_window` whose window is one entry: it is called once for each series, on the initial values,
which carry what the batch shares, and on the series' own numbers. XLA does not promise that, so it
is used only where kernels are.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from cfjax.core.kernels import TRIED, as_one_kernel
from cfjax.core.scalars import ARITHMETIC, Graph, Node

_Carry = TypeVar("_Carry")
_FEWEST_SERIES = 48  # below this, the whole loop as one kernel is faster
_MOST_OUTSIDE = 0.1  # the share of the work that may be left to loops of its own


def in_lanes(step: Callable[[_Carry], _Carry], carry: _Carry) -> _Carry:
    """`step(carry)`. `step` is a pytree that holds every array it reads."""
    if not TRIED or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return step(carry)
    arrays, static = eqx.partition((step, carry), eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def plain(*leaves: Array) -> list[Array]:
        step, carry = eqx.combine(jax.tree.unflatten(structure, leaves), static)
        return jax.tree.leaves(step(carry))

    function = custom_vmap(plain)

    @function.def_vmap
    def batch(size: int, flags: list[bool], *leaves: Array) -> tuple[list[Array], list[bool]]:
        found = _fused(plain, leaves, flags, size) if size >= _FEWEST_SERIES else None
        return found or _mapped(plain, leaves, flags)

    return jax.tree.unflatten(jax.tree.structure(carry), function(*leaves))


def _mapped(
    function: Callable[..., list[Array]], leaves: Sequence[Array], flags: Sequence[bool]
) -> tuple[list[Array], list[bool]]:
    """`vmap`, which also says which results differ between the series."""
    varying: list[bool] = []
    noted = custom_vmap(lambda *results: list(results))

    @noted.def_vmap
    def note(_: int, batched: list[bool], *results: Array) -> tuple[list[Array], list[bool]]:
        varying[:] = batched
        return list(results), list(batched)

    axes = [0 if flag else None for flag in flags]
    found = jax.vmap(lambda *given: noted(*function(*given)), axes)(*leaves)
    varying = varying or [False] * len(found)
    return [x if varies else x[0] for x, varies in zip(found, varying, strict=True)], varying


def _fused(
    function: Callable[..., list[Array]], leaves: Sequence[Array], flags: Sequence[bool], size: int
) -> tuple[list[Array], list[bool]] | None:
    """None if too much of the step is more than arithmetic."""
    shapes = [
        jax.ShapeDtypeStruct(x.shape[f:], x.dtype) for x, f in zip(leaves, flags, strict=True)
    ]
    traced, graph = jax.make_jaxpr(function)(*shapes), Graph()
    given = [*((jnp.asarray(c), False) for c in traced.consts), *zip(leaves, flags, strict=True)]
    try:
        found = graph.run(traced.jaxpr, [graph.given(*pair) for pair in given])
    except NotImplementedError:
        return None
    results, nodes = list(map(graph.joined, found)), list(graph.nodes.values())
    floats = [n.dtype for n in nodes if n.batched and jnp.issubdtype(n.dtype, jnp.floating)]
    dtype = max(set(floats), key=floats.count, default=np.dtype(bool))

    def is_lane(node: Node) -> bool:
        fits = all(n.dtype in (dtype, bool) for n in (node, *node.inputs))
        return node.batched and node.name in ARITHMETIC and fits

    made = list(dict.fromkeys(filter(is_lane, results)))
    reached = _ancestors(nodes, made, lambda node: is_lane(node) or node.constant)
    inside = [node for node in reached if is_lane(node) or node.constant]
    operands = [node for node in reached if not (is_lane(node) or node.constant)]
    outside = _ancestors(nodes, [*operands, *(n for n in results if n not in made)], lambda _: True)
    if not made or sum(map(is_lane, outside)) > _MOST_OUTSIDE * len(inside):
        return None

    values = _shared(outside, [*operands, *results])
    for node in (node for node in outside if node.batched):
        axes = [0 if n.batched else None for n in node.inputs]
        compute = jax.vmap(node.compute, axes) if axes else node.compute
        values[node] = compute(*(values[n] for n in node.inputs))
    values |= _in_one_loop(inside, {node: values[node] for node in operands}, made, dtype, size)
    return [jnp.asarray(values[node]) for node in results], [node.batched for node in results]


def _ancestors(
    nodes: Sequence[Node], ends: Iterable[Node], passes: Callable[[Node], bool]
) -> list[Node]:
    """The ends and what they need, in order, looking no further back than a node that stops."""
    needed = set(ends)
    for node in reversed(nodes):
        if node in needed and passes(node):
            needed.update(node.inputs)
    return [node for node in nodes if node in needed]


def _shared(nodes: Sequence[Node], wanted: Sequence[Node]) -> dict[Node, Array]:
    """What is the same for every series, such as the time, from one kernel."""
    given = {node: node.compute() for node in nodes if not (node.batched or node.inputs)}
    read = {*wanted, *(n for node in nodes if node.batched for n in node.inputs)}
    steps = [node for node in nodes if node.inputs and not node.batched]
    kept = [node for node in steps if node in read]

    def compute(*arguments: Array) -> list[Array]:
        values = dict(zip(given, arguments, strict=True))
        for node in steps:
            values[node] = node.compute(*(values[n] for n in node.inputs))
        return [values[node] for node in kept]

    return given | dict(zip(kept, as_one_kernel(compute, *given.values()), strict=True))


def _in_one_loop(
    inside: Sequence[Node], operands: dict[Node, Array], made: Sequence[Node], dtype: Any, size: int
) -> dict[Node, Array]:
    own, shared = ([n for n in operands if n.batched == kind] for kind in (True, False))
    count = max(len(own), len(shared), len(made))

    def combine(common: Sequence[Array], entries: Sequence[Array]) -> tuple[Array, ...]:
        pairs = *zip(shared, common, strict=False), *zip(own, entries, strict=False)
        values = {node: value.astype(node.dtype) for node, value in pairs}
        for node in inside:
            compute = _inverse_root if node.name == "rsqrt" else node.compute
            values[node] = compute(*(values[n] for n in node.inputs))
        return (*(values[node].astype(dtype) for node in made), *common[len(made) :])

    def filled(nodes: Sequence[Node], spare: Array) -> tuple[Array, ...]:
        given = [jnp.asarray(operands[node], dtype) for node in nodes]
        return (*given, *[given[0] if given else spare] * (count - len(given)))

    rows, common = filled(own, jnp.zeros(size, dtype)), filled(shared, jnp.zeros((), dtype))
    found = jax.lax.reduce_window(rows, common, combine, (1,))
    return {node: value.astype(node.dtype) for node, value in zip(made, found, strict=False)}


def _inverse_root(x: Array) -> Array:
    """XLA's own would keep the loop from being vectorised."""
    return jnp.where(x == 0, jnp.inf, jnp.where(x == jnp.inf, 0, jnp.sqrt(x) / x))
