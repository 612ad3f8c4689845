"""The loop of every filter: predict to a row's time, and take in its value."""

from typing import Any

import jax
from jaxtyping import Array, Float, Scalar

from cfjax.backend.loops import LOOP_END
from cfjax.core.data import Inputs
from cfjax.core.model import Model
from cfjax.filters.shared.base import FilterState

Rows = tuple[Float[Array, " n"], Float[Array, "n p"]]


def in_turn(
    method: Any, model: Model, state: FilterState, rows: Rows, inputs: Inputs, linked: bool = False
) -> tuple[FilterState, Any]:
    """The last state, and each row's prediction, estimate, report, parameters and link."""

    def advance(state: FilterState, row: tuple[Scalar, Array]) -> tuple[FilterState, Any]:
        time = row[0].astype(state.time.dtype)
        if linked:
            predicted, link = method.predict_linked(model, state, time, inputs)
        else:
            predicted, link = method.predict(model, state, time, inputs), None
        state, info = method.update(model, predicted, row[1], inputs)
        return state, (predicted.estimate, state.estimate, info, state.learned, link)

    # Reverse mode keeps the state at each observation, and recomputes the steps between. Unless
    # that state is large, as particles are, it keeps the prediction too.
    kept = jax.checkpoint_policies.save_only_these_names(*[LOOP_END] * (state.memory is None))
    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False, policy=kept), state, rows)
