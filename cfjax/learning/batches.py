"""Minibatches of people whose records differ in length."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from cfjax.backend.devices import stack_trees
from cfjax.core.data import Data, jumps_among


def pad_series(series: Sequence[Data]) -> list[Data]:
    """Series of one shape: each repeats its last time with nothing observed, which adds no step."""
    lengths = jax.tree.map(lambda *leaves: max(np.shape(leaf)[:1] for leaf in leaves), *series)

    def extended(leaf: ArrayLike, length: tuple[int, ...]) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf[np.minimum(np.arange(length[0]), len(leaf) - 1)] if length else leaf

    def padded(data: Data) -> Data:
        longer = jax.tree.map(extended, data, lengths)
        longer.values[len(data.times) :] = np.nan
        for own, given in zip(*map(jumps_among, (longer.inputs, data.inputs)), strict=True):
            own.sizes[len(given.times) :] = 0
        return longer

    return [padded(data) for data in series]


def stack_series(series: Sequence[Data]) -> Data:
    """Join series of any lengths into one batch, for `jax.vmap` or `fit`.

    A short series is padded by repeating its last time with nothing observed, which leaves its
    likelihood as it was.

    Args:
        series: The series. Each observes the same `p` components, and has inputs of one structure.

    Returns:
        One `Data`, with `times` of shape `(series, n)` and `values` of shape `(series, n, p)`,
        where `n` is the longest length.

    Raises:
        ValueError: If the series differ in their components or in the structure of their inputs.
    """
    return stack_trees(pad_series(series))


class Batches:
    """`Data` is padded to one shape. Other records are batched with those of the same shape."""

    def __init__(self, people: Sequence[PyTree], batch_size: int) -> None:
        if not people or batch_size < 1:
            raise ValueError("A cohort needs at least one person, and a positive `batch_size`.")
        self._people = pad_series(people) if all(isinstance(p, Data) for p in people) else people
        self._groups: dict[tuple[tuple[int, ...], ...], list[int]] = {}
        for index, person in enumerate(self._people):
            shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(person))
            self._groups.setdefault(shapes, []).append(index)
        self._counts = [-(-len(group) // batch_size) for group in self._groups.values()]
        self.size = len(people) / sum(self._counts)  # people in the average batch

    def epoch(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, PyTree]]:
        """Who is in each batch, and their stacked data, which may end with a repeat to fill it."""
        batches = [
            (who, -(-len(group) // count))
            for group, count in zip(self._groups.values(), self._counts, strict=True)
            for who in np.array_split(rng.permutation(group), count)
        ]
        for index in rng.permutation(len(batches)):
            who, rows = batches[index]
            yield who, stack_trees([self._people[person] for person in np.resize(who, rows)])
