"""The level-set filter for a series in which most rows only ask for the state."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from cfjax.backend.internals import any_in_batch
from cfjax.core.data import Inputs
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.filters.level_set import LevelSetFilter
from cfjax.filters.shared.base import FilterState, ForwardRun
from cfjax.filters.shared.conditioning import UpdateInfo


class SparseFilter(LevelSetFilter):
    """`LevelSetFilter`, for a series in which most rows only ask for the state.

    Its estimates and likelihood are the same. It saves time by not predicting what an empty row
    would show, so `info.expected` is NaN there, as are the observations of a forecast.

    Args:
        integrator: The step and the solver.
        second_order: As for `LevelSetFilter`.
    """

    def update(
        self, model: Model, state: FilterState, value: ArrayLike, inputs: Inputs = None
    ) -> tuple[FilterState, UpdateInfo]:
        full, blank = super().update, jnp.full_like(value, jnp.nan, state.time.dtype)
        nothing = UpdateInfo(Gaussian(blank, blank), blank, blank, jnp.zeros_like(state.time))
        return jax.lax.cond(
            _holds_a_value(value),
            lambda: full(model, state, value, inputs),
            lambda: (state, nothing),
        )

    def smooth_back(self, run: ForwardRun) -> Gaussian:
        full = super().smooth_back
        return jax.lax.cond(
            _holds_a_value(run.data.values), lambda: full(run), lambda: run.filtered
        )


def _holds_a_value(values: ArrayLike) -> jax.Array:
    return any_in_batch(~jnp.isnan(values).all())
