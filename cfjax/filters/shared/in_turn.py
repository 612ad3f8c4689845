"""The loop of every filter: predict to a row's time, and take in its value."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from cfjax.backend.loops import LOOP_END
from cfjax.core.data import Inputs, one_piece_each
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, require
from cfjax.filters.shared.base import (
    AbstractFilter,
    AbstractGaussianFilter,
    AbstractSmoothingFilter,
    FilterState,
    record_result,
)
from cfjax.filters.shared.conditioning import UpdateInfo

_MARGIN = 100  # times the rounding error
Rows = tuple[Float[Array, " n"], Float[Array, "n p"], list[PyTree]]  # the last is `inputs_by_row`
_Carry = tuple[FilterState, Float[Array, " d"] | None]  # with the last `_blur`, if that is watched
_Found = tuple[Gaussian, Gaussian, UpdateInfo, Learned | None, PyTree]


def in_turn(
    method: AbstractFilter,
    model: Model,
    state: FilterState,
    rows: Rows,
    inputs: Inputs,
    linked: bool = False,
) -> tuple[FilterState, _Found]:
    """The last state, and each row's prediction, estimate, report, parameters and link."""

    watched = isinstance(method, AbstractGaussianFilter) and state.time.dtype == jnp.float32

    def advance(carry: _Carry, row: PyTree) -> tuple[_Carry, _Found]:
        (state, blur), (time, value, u) = carry, row
        if linked:
            assert isinstance(method, AbstractSmoothingFilter)
            predicted, link = method.predict_linked(model, state, time, inputs)
        else:
            predicted, link = method.predict(model, state, time, inputs), None
        if blur is not None:
            sds = jax.lax.stop_gradient(predicted.estimate.sd)
            sharp = (time == state.time) | jnp.all((sds == 0) | (sds >= blur))
            predicted = record_result(predicted, require(sharp, RESULTS.prior_too_wide))
        after, info = method.update(model, predicted, value, one_piece_each(inputs, u))
        if blur is not None:
            blur = _blur(jnp.where(time == state.time, blur, 0), predicted.estimate, after.estimate)
        return (after, blur), (predicted.estimate, after.estimate, info, after.learned, link)

    first = state, jnp.zeros_like(state.estimate.mean) if watched else None
    # Reverse mode keeps the state at each observation, and recomputes the steps between. Unless
    # that state is large, as particles are, it keeps the prediction too.
    kept = jax.checkpoint_policies.save_only_these_names(*[LOOP_END] * (state.memory is None))
    step = jax.checkpoint(advance, prevent_cse=False, policy=kept)
    (final, _), found = jax.lax.scan(step, first, rows)
    return final, found


def _blur(earlier: Array, before: Gaussian, after: Gaussian) -> Float[Array, " d"]:
    """The sd below which an update's rounding error matters, for the states that it left there.

    It is harmless if the next step's noise covers it, as it does after a nearly exact reading.
    """
    least = jnp.maximum(earlier, _MARGIN * jnp.finfo(earlier.dtype).eps * before.sd)
    return jax.lax.stop_gradient(jnp.where(after.sd < least, least, 0))
