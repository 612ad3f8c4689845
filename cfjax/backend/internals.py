"""Every use of what JAX and Equinox do not promise to keep. An upgrade breaks this file first."""

import pickle
from collections.abc import Callable

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax.experimental import serialize_executable
from jax.extend.core import Jaxpr, Primitive
from jax.interpreters import ad, batching, mlir
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, Bool, PyTree


def any_in_batch(holds: Bool[Array, ""]) -> Bool[Array, ""]:
    """One answer for all the series under `vmap`, so that a loop or a branch stays one."""
    return eqxi.unvmap_any(holds)


def all_in_batch(holds: Bool[Array, ""]) -> Bool[Array, ""]:
    return eqxi.unvmap_all(holds)


def leaves_used(function: Callable[..., PyTree], *arguments: PyTree) -> list[bool]:
    """For each leaf of the arguments, whether the traced function reads it."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return list(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1])


def live_jaxpr(function: Callable[..., PyTree], *arguments: PyTree) -> Jaxpr:
    """The traced function, less the steps that its result does not need."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0]


def program_to_bytes(program: jax.stages.Compiled) -> bytes:
    code, *structures = serialize_executable.serialize(program)
    # A module's structure does not survive pickling, but a module does.
    return pickle.dumps((code, [tree.unflatten([0] * tree.num_leaves) for tree in structures]))


def program_from_bytes(stored: bytes) -> jax.stages.Compiled:
    code, trees = pickle.loads(stored)
    return serialize_executable.deserialize_and_load(code, *map(jax.tree.structure, trees))


def finite_part(tangent: Array) -> Array:
    """Zero in place of what is not finite. It passes for linear, so reverse mode does the same."""
    return _finite_p.bind(tangent)


def _finite(value: Array) -> Array:
    return jnp.where(jnp.isfinite(value), value, 0)


_finite_p = Primitive("finite_part")
_finite_p.def_impl(_finite)
_finite_p.def_abstract_eval(lambda value: value)
batching.defvectorized(_finite_p)
ad.deflinear2(_finite_p, lambda cotangent, _: (finite_part(cotangent),))
mlir.register_lowering(_finite_p, mlir.lower_fun(_finite, multiple_results=False))
