"""Keeping the failure of one series out of the gradient of its batch."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

_Outcome = TypeVar("_Outcome")


def contain_failure(run: Callable[[], _Outcome]) -> _Outcome:
    """Zero the derivatives of a run whose outcome is not `successful`.

    Otherwise its NaNs would reach the parameters that it shares with the rest of its batch, even
    when the loss masks it out.
    """
    return _contained(eqx.filter_closure_convert(run))


@eqx.filter_custom_vjp
def _contained(run: Callable[[], Any]) -> Any:
    return run()


@_contained.def_fwd
def _contained_forward(perturbed: Any, run: Callable[[], Any]) -> tuple[Any, Any]:
    moving, fixed = eqx.partition(run, perturbed)

    def split(moving: Any) -> tuple[Any, Any]:
        return eqx.partition(eqx.combine(moving, fixed)(), eqx.is_inexact_array)

    floats, pullback, others = jax.vjp(split, moving, has_aux=True)
    outcome = eqx.combine(floats, others)
    return outcome, (pullback, floats, outcome.successful)


@_contained.def_bwd
def _contained_backward(saved: Any, cotangent: Any, perturbed: Any, run: Any) -> Any:
    pullback, floats, successful = saved
    (gradient,) = pullback(eqx.combine(cotangent, jax.tree.map(jnp.zeros_like, floats)))
    return jax.tree.map(lambda leaf: jnp.where(successful, leaf, 0), gradient)
