"""Keeping the failure of one series out of the derivatives of its batch."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from cfjax.core.results import RESULTS


class _HasResult(Protocol):
    @property
    def result(self) -> RESULTS: ...


_Outcome = TypeVar("_Outcome", bound=_HasResult)


def contain_failure(run: Callable[..., _Outcome], *arguments: PyTree) -> _Outcome:
    """`run(*arguments)`, with derivatives of zero unless its `result` is `successful`.

    Otherwise its NaNs would reach the parameters that it shares with the rest of its batch, even
    when the loss masks it out. `run` must not close over anything that is differentiated.
    """
    return _contained(arguments, run=run)


@eqx.filter_custom_jvp
def _contained(arguments: tuple[PyTree, ...], *, run: Callable[..., _Outcome]) -> _Outcome:
    return _tied_to_result(run(*arguments))


def _tied_to_result(outcome: _Outcome) -> _Outcome:
    """Changes no value. Under `vmap`, JAX needs each batched just as its gated derivative is."""
    floats, others = eqx.partition(outcome, eqx.is_inexact_array)
    sound = outcome.result == RESULTS.successful
    return eqx.combine(jax.tree.map(lambda x: jnp.where(sound, x, x), floats), others)


@_contained.def_jvp
def _contained_jvp(
    primals: PyTree, tangents: PyTree, *, run: Callable[..., _Outcome]
) -> tuple[_Outcome, PyTree]:
    (arguments,), (slopes,) = primals, tangents
    perturbed = jax.tree.map(lambda _, slope: slope is not None, arguments, slopes)
    moving, fixed = eqx.partition(arguments, perturbed)

    def split(moving: PyTree) -> tuple[PyTree, PyTree]:
        return eqx.partition(run(*eqx.combine(moving, fixed)), eqx.is_inexact_array)

    floats, linear, others = jax.linearize(split, moving, has_aux=True)
    outcome = eqx.combine(floats, others)

    def gated(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda x: jnp.where(outcome.result == RESULTS.successful, x, 0), tree)

    # The outer gate stops NaN in forward mode, and the inner one in reverse.
    return _tied_to_result(outcome), gated(linear(gated(slopes)))
