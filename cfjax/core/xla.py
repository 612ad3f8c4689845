"""Two hints to XLA's CPU compiler. Neither changes a value."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params

from cfjax.core.derivatives import partial_vjp
from cfjax.core.unrolled import Unrolled

_Tree = TypeVar("_Tree")

# Operations that are cheaper once over all points than once for each.
_BULK = frozenset({"cond", "conv_general_dilated", "dot_general", "scan", "sort", "while"})


def is_plain_arithmetic(function: Callable[[], Any]) -> bool:
    """Whether `function` is free of matrix products and loops."""

    def plain(jaxpr: Jaxpr) -> bool:
        return all(
            equation.primitive.name not in _BULK
            and all(map(plain, jaxprs_in_params(equation.params)))
            for equation in jaxpr.eqns
        )

    return plain(jax.make_jaxpr(function)().jaxpr)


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


def as_own_call(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep `function` from being inlined into the loop that calls it.

    The CPU runtime runs a call that touches only small buffers as a plain sequence of kernels,
    which for a single series is twice as fast as scheduling them beside the loop's long arrays.
    """
    return lambda *args: _call((eqx.filter_closure_convert(function, *args), args))


_Call = tuple[Callable[..., Any], tuple[Any, ...]]


def _apply(call: _Call) -> Any:
    return call[0](*call[1])


def _not_inlined(function: Callable[[], Any]) -> Any:
    return set_xla_metadata(jax.jit(function)(), inlineable="false")


@eqx.filter_custom_vjp
def _call(call: _Call) -> Any:
    return _not_inlined(lambda: _apply(call))


@_call.def_fwd
def _call_forward(perturbed: Any, call: _Call) -> tuple[Any, None]:
    return _not_inlined(lambda: _apply(call)), None


@_call.def_bwd
def _call_backward(_: None, cotangent: Any, perturbed: Any, call: _Call) -> Any:
    # The hint does not survive transposition, so the backward pass is a call of its own.
    return _not_inlined(lambda: partial_vjp(_apply, call, perturbed)[1](cotangent))
