"""Keeping the failure of one series out of the gradient of its batch."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from cfjax.core.derivatives import partial_vjp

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
    outcome, pullback = partial_vjp(lambda run: run(), run, perturbed)
    return outcome, (pullback, outcome.successful)


@_contained.def_bwd
def _contained_backward(saved: Any, cotangent: Any, perturbed: Any, run: Any) -> Any:
    pullback, successful = saved
    return jax.tree.map(lambda leaf: jnp.where(successful, leaf, 0), pullback(cotangent))
