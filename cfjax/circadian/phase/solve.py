"""Smoothing people's data, and reading the clock at each time. It is pure JAX until `solve_all`."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import psutil
from jaxtyping import Array, Float, Scalar

from cfjax.circadian.phase.model import PersonObservation, person_filter
from cfjax.core.data import Data, inputs_at
from cfjax.core.devices import map_padded, stack_trees
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.core.results import RESULTS
from cfjax.filters.drivers import smooth

_MOST_ON_AN_ACCELERATOR = 1024
_BYTES_PER_ROW = 8_000


class Path(NamedTuple):
    """A state at each time, and the temperature minimum that its mean implies."""

    states: Gaussian
    minima: Float[Array, " n"]


class Solved(NamedTuple):
    filtered: Path
    smoothed: Path
    surprises: Float[Array, "n kinds"]  # standardised innovations
    log_likelihoods: Float[Array, " n"]
    result: RESULTS


def solve(model: Model, data: Data) -> Solved:
    from cfjax.circadian.phase.sparse import SparseFilter  # as slow to import as `person_filter`

    solution = smooth(SparseFilter(person_filter().integrator), model, data)
    observation = model.observation
    assert solution.smoothed is not None and isinstance(observation, PersonObservation)

    def minimum(t: Scalar, x: Array) -> Scalar:
        return observation.minimum(t, x, inputs_at(data.inputs, t))

    filtered, smoothed = (
        Path(states, jax.vmap(minimum)(data.times, states.mean))
        for states in (solution.filtered, solution.smoothed)
    )
    return Solved(
        filtered, smoothed, solution.info.whitened, solution.info.log_likelihood, solution.result
    )


def solve_all(model: Model, series: Sequence[Data]) -> list[Solved]:
    """As NumPy arrays. Series of one shape share a batch, and none depends on the others."""
    found: dict[int, Solved] = {}
    shapes = [tuple(map(np.shape, jax.tree.leaves(data))) for data in series]
    for shape in dict.fromkeys(shapes):
        alike = [index for index, own in enumerate(shapes) if own == shape]
        width = _batch_width(len(alike), len(series[alike[0]].times))
        rows = map_padded(solve, model, stack_trees([series[index] for index in alike]), width)
        leaves, structure = jax.tree.flatten(rows)
        for row, index in enumerate(alike):
            found[index] = jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
    return [found[index] for index in range(len(series))]


def _batch_width(count: int, rows: int) -> int:
    """One series fills a CPU's core. Elsewhere, a power of two that fits the device's memory."""
    if jax.default_backend() == "cpu":
        return 1
    memory = (jax.local_devices()[0].memory_stats() or {}).get(
        "bytes_limit", psutil.virtual_memory().available
    )
    fits = min(memory / 4 / (_BYTES_PER_ROW * rows), _MOST_ON_AN_ACCELERATOR, 2 * count - 1)
    return 2 ** int(np.log2(max(fits, 1)))
