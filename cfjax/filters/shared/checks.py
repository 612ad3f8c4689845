"""What the drivers check of any filter and model, and how they explain a newcomer's slip."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

import equinox as eqx
import jax
import jax.numpy as jnp

from cfjax.core.data import Inputs, flatten_signals, inputs_in_order
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.shared.base import AbstractFilter, FilterState, record_result
from cfjax.filters.shared.conditioning import UpdateInfo


def require_filter(method: object) -> AbstractFilter:
    if isinstance(method, type):
        raise TypeError(f"{method.__name__} is a class. Call it: `{method.__name__}(...)`.")
    if not isinstance(method, AbstractFilter):
        raise TypeError(
            f"The first argument is a filter, such as KalmanFilter(), not {type(method).__name__}."
        )
    return method


@contextmanager
def explained(model: Model, inputs: Inputs) -> Iterator[None]:
    try:
        yield
    except jax.errors.TracerBoolConversionError as error:
        raise TypeError(
            "The model has a Python `if` or `while` on the time, the state or a parameter, which "
            "JAX cannot trace. Write `jnp.where(condition, this, that)`."
        ) from error
    except AttributeError as error:
        if inputs is not None or "NoneType" not in str(error):
            raise
        raise TypeError("The model reads `u`, but no inputs were given. Pass `inputs`.") from error
    except TypeError as error:
        if inputs is None and "NoneType" in str(error):
            error.add_note("No inputs were given, so `u` is None. Pass `inputs=cfjax.Signal(...)`.")
        elif "shape" in str(error) or "dimensions" in str(error):
            error.add_note(
                f"The prior gives the state the shape {model.prior.mean.shape}. Check that the "
                "dynamics and the observation expect that."
            )
        raise


@eqx.filter_jit
def check_inputs(state: FilterState, inputs: Inputs) -> FilterState:
    if inputs is None:
        return state
    result = require(inputs_in_order(inputs), RESULTS.invalid_times)
    for signal in flatten_signals(inputs)[0]:
        if signal.times.dtype.itemsize > state.time.dtype.itemsize:
            gaps, held = jnp.diff(signal.times), jnp.diff(signal.times.astype(state.time.dtype))
            lost = jnp.abs(held.astype(gaps.dtype) - gaps) > 0.05 * gaps
            result = first_failure(result, require(~lost.any(), RESULTS.unresolved_times))
    return record_result(state, result)


def unless_nan(state: FilterState) -> FilterState:
    """A user's own filter may not have noticed that it failed."""
    finite = require(jnp.isfinite(state.estimate.mean).all(), RESULTS.nonfinite_state)
    known = require(~jnp.isnan(state.log_likelihood), RESULTS.nonfinite_likelihood)
    result = first_failure(state.result, first_failure(finite, known))
    total = jnp.where(result == RESULTS.successful, state.log_likelihood, -jnp.inf)
    return dataclasses.replace(state, log_likelihood=total, result=result)


@eqx.filter_jit
def unless_late(
    before: FilterState, after: FilterState, info: UpdateInfo
) -> tuple[FilterState, UpdateInfo]:
    late, after = after.time < before.time, unless_nan(after)
    state = jax.tree.map(
        lambda old, new: jax.lax.select(late, old, new) if eqx.is_array(new) else new, before, after
    )
    total = jnp.where(late, 0, info.log_likelihood)
    return state, dataclasses.replace(info, log_likelihood=total, refused=late)
