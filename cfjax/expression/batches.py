"""Running the filter over many series, in batches that fit the processor's cache."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.backend.devices import map_on_devices
from cfjax.core.data import Data
from cfjax.filters.pathspace import AbstractLocalModel, PathspaceFilter, PathspaceSolution
from cfjax.processors import local_cores

_Job = TypeVar("_Job")
_Done = TypeVar("_Done")

_TIMES_IN_A_BATCH = 2048  # with 61 splines, a megabyte an array
_MOST_THREADS = 8


def _padded(size: int) -> int:
    """The next of 4, 6, ..., 16, 20, ..., 32, 40, ..., so that few programs are compiled."""
    step = 2 ** max((size - 1).bit_length() - 3, 1)
    return max(-(-size // step) * step, 4)


def _filter_one_series(
    shared: tuple[PathspaceFilter, AbstractLocalModel, Array], row: tuple[Array, Array | None]
) -> PathspaceSolution:
    (method, model, times), (values, variance) = shared, row
    return method.run(model, Data(times, values), variance)


@dataclass(frozen=True, eq=False)
class Runner:
    """The filter for one condition's times. `noise_cv` stands in for the replicates' scatter."""

    method: PathspaceFilter
    model: AbstractLocalModel
    times: Floats
    noise_cv: float | None

    @property
    def block_size(self) -> int:
        """The same on any machine. A batch is a whole number of blocks."""
        return max(_TIMES_IN_A_BATCH // _padded(len(self.times)), 1)

    @property
    def batch_size(self) -> int:
        return (
            jax.local_device_count()
            * self.block_size
            * (1 if jax.default_backend() == "cpu" else 64)
        )

    def noise_sd(self, values: Floats) -> Floats | None:
        if self.noise_cv is None:
            return None
        count = np.maximum((~np.isnan(values)).sum(axis=(1, 2)), 1)
        return self.noise_cv * np.nansum(np.abs(values), axis=(1, 2)) / count

    def __call__(self, values: Floats, noise_sd: Floats | None = None) -> PathspaceSolution:
        """The solutions, in NumPy, of at most a batch of `values[series, time, replicate]`."""
        count, length, width = values.shape
        shape = self.batch_size, _padded(length), 2 ** max((width - 1).bit_length(), 2)
        padded = np.full(shape, np.nan)
        padded[:count, :length, :width] = values
        times = np.pad(self.times - self.times[0], (0, shape[1] - length), "edge")
        noise_sd = self.noise_sd(values) if noise_sd is None else noise_sd
        variance = None if noise_sd is None else np.resize(noise_sd**2, shape[0])
        with jax.enable_x64(True):
            solved = map_on_devices(
                _filter_one_series, (self.method, self.model, times), (padded, variance)
            )

        def cut(leaf: Array) -> np.ndarray:
            rows = np.asarray(leaf)[:count]
            return rows[..., :length] if rows.ndim > 1 else rows

        return jax.tree.map(cut, solved)


def in_threads(work: Callable[[_Job], _Done], jobs: Sequence[_Job]) -> Iterator[_Done]:
    """Results in order. XLA frees the interpreter, and a batch is too small for it to split."""
    yield from map(work, jobs[:1])  # compiles once, and not in every thread
    with ThreadPoolExecutor(min(local_cores(), _MOST_THREADS)) as pool:
        yield from pool.map(work, jobs[1:])
