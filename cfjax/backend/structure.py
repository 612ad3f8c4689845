"""What can be read from the way a model's function is written, whatever its parameters are."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jaxtyping import Array, ArrayLike, PyTree

from cfjax.backend.internals import leaves_used, live_jaxpr

TURNS = "cfjax.turns"  # `cfjax.wrap` gives this name to the number that it rounds
# Operations that are cheaper once over all points than once for each.
_BULK = frozenset({"cond", "conv_general_dilated", "dot_general", "scan", "sort", "while"})
# Their derivative is zero or one wherever it exists, so a Jacobian does not show them.
_FLAT = frozenset({"ceil", "floor", "rem", "round", "sign", "stop_gradient"})


def depends_on(function: Callable[[PyTree], PyTree], argument: PyTree) -> bool:
    return any(leaves_used(function, argument))


def is_plain_arithmetic(function: Callable[[], PyTree]) -> bool:
    """Whether `function` is free of matrix products and loops."""

    def plain(jaxpr: Jaxpr) -> bool:
        return all(
            equation.primitive.name not in _BULK
            and all(map(plain, jaxprs_in_params(equation.params)))
            for equation in jaxpr.eqns
        )

    return plain(jax.make_jaxpr(function)().jaxpr)


def is_affine(function: Callable[[Array], Array], x: Array, angles: bool = False) -> bool:
    """Whether `function` is linear plus a constant.

    `cfjax.wrap` declares an angle, and counts as changing nothing. A model that declares its
    `angles` by a residual of its own may take off whole turns in any way.
    """
    wraps = {"remainder", "round", "floor", "rem"} if angles else set()

    def steps(jaxpr: Jaxpr, moving: Sequence[bool]) -> bool:
        moved = {var for var, moves in zip(jaxpr.invars[::-1], moving[::-1], strict=False) if moves}
        for equation in jaxpr.eqns:
            reads = [not isinstance(var, Literal) and var in moved for var in equation.invars]
            if not any(reads) or equation.params.get("name") == TURNS:
                continue
            moved.update(equation.outvars)
            if equation.params.get("name", equation.primitive.name) in wraps:
                continue
            if inner := list(jaxprs_in_params(equation.params)):
                if any(steps(part, reads) for part in inner):
                    return True
            elif equation.primitive.name in _FLAT or not all(map(_is_float, equation.outvars)):
                return True
        return False

    return not steps(live_jaxpr(function, x), [True]) and not depends_on(jax.jacfwd(function), x)


def _is_float(var: Var) -> bool:
    return isinstance(var.aval, ShapedArray) and jnp.issubdtype(var.aval.dtype, jnp.inexact)


def always_zero(function: Callable[..., Array], *arguments: PyTree) -> np.ndarray:
    """Which entries of the result are written as zero, as by `jnp.zeros` or `jnp.pad`."""
    traced = jax.make_jaxpr(lambda *given: jnp.asarray(function(*given)))(*arguments)
    return _known_values(traced.jaxpr, traced.consts, [None] * len(traced.in_avals))[0] == 0


def _known_values(
    jaxpr: Jaxpr, constants: Sequence[ArrayLike], inputs: Sequence[ArrayLike | None]
) -> list[np.ndarray]:
    """Run the steps that only move numbers about. NaN stands for what is not known."""
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(var: Var | Literal) -> np.ndarray:
        value = var.val if isinstance(var, Literal) else values.get(var)
        if value is None or isinstance(value, jax.Array):  # a parameter, which may be learned
            return np.broadcast_to(np.nan, getattr(var.aval, "shape", ()))
        return np.asarray(value, float)

    for equation in jaxpr.eqns:
        found = _known_result(equation, list(map(read, equation.invars)))
        values.update(zip(equation.outvars, found, strict=False))
    return list(map(read, jaxpr.outvars))


def _known_result(equation: JaxprEqn, given: list[np.ndarray]) -> list[np.ndarray]:
    name, params = equation.primitive.name, equation.params
    if name in ("jit", "pjit"):
        return _known_values(params["jaxpr"].jaxpr, params["jaxpr"].consts, given)
    if not given or all(np.isnan(value).all() for value in given):
        return []
    shape, first = equation.outvars[0].aval.shape, given[0]  # pyright: ignore[reportAttributeAccessIssue]
    if name == "broadcast_in_dim":
        added = tuple(set(range(len(shape))) - set(params["broadcast_dimensions"]))
        return [np.broadcast_to(np.expand_dims(first, added), shape)]
    if name in ("convert_element_type", "copy", "squeeze") or (
        name == "reshape" and params["dimensions"] is None
    ):
        return [first.reshape(shape)]
    if name in ("concatenate", "stack"):
        return [getattr(np, name)(given, params.get("dimension", params.get("axis")))]
    if name == "mul":
        return [np.where((first == 0) | (given[1] == 0), 0, first * given[1])]
    if name == "pad" and all(a >= 0 and b >= 0 and c == 0 for a, b, c in params["padding_config"]):
        return [
            np.pad(first, [side[:2] for side in params["padding_config"]], constant_values=given[1])
        ]
    if name in ("scatter", "scatter-add") and first.ndim == 1 and given[1].shape == (1,):
        if np.isnan(given[1][0]):
            return []
        written = np.array(first)
        written[int(given[1][0]) :][: given[2].size] = np.nan
        return [written]
    return []
