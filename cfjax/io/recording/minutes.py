"""Laying samples of any length on the grid of minutes."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.recording.samples import Samples
from cfjax.io.track import COUNTS, Mask

_BLOCK_ROWS = 2**15


@dataclass
class Grid:
    """Signals from the minute `first` on. What is laid first outranks what comes later."""

    first: int
    size: int
    signals: dict[str, Floats] = field(default_factory=dict)
    unlisted: dict[str, Mask] = field(default_factory=dict)  # no row, in a sparse signal

    def lay(self, samples: Samples) -> tuple[float, int]:
        """Returns the counts that were there already, and the minutes at which two disagree."""
        start = max(int(np.floor(samples.starts[0])) - self.first, 0)
        stop = min(int(np.ceil(samples.ends.max())) + 1 - self.first, self.size)
        is_first = samples.signal not in self.signals
        if is_first and samples.is_gridded and len(samples.values) == self.size:
            self.signals[samples.signal] = samples.values.astype(float)
            return 0, 0
        if is_first:
            self.signals[samples.signal] = np.full(self.size, np.nan)
        old = self.signals[samples.signal][start:stop]
        is_count = samples.signal in COUNTS and not samples.track.averaged
        new = self._binned(samples, start, stop, is_count)
        if is_first:
            old[:] = new
            return 0, 0
        disagree = int((np.abs(new - old) > 1e-6).sum())
        if not (is_count and ((old > 0) & (new > 0)).any()):
            old[:] = np.fmax(old, new) if is_count else np.where(np.isnan(old), new, old)
            return 0, disagree
        rest = self._binned(samples, start, stop, is_count, counted=np.nan_to_num(old))
        old[:] = np.fmax(old, rest)
        return float(np.nansum(new) - np.nansum(rest)), disagree

    def cover(self, samples: Samples, rows: Mask | slice = slice(None)) -> Mask:
        """The minutes that those rows touch."""
        first, last = _minutes(samples.starts[rows] - self.first, samples.ends[rows] - self.first)
        edges = np.bincount(first, minlength=self.size + 1)
        edges -= np.bincount(last + 1, minlength=self.size + 1)
        return np.cumsum(edges[:-1]) > 0

    def _binned(
        self, samples: Samples, start: int, stop: int, is_count: bool, counted: Floats | None = None
    ) -> Floats:
        size, origin = stop - start, self.first + start
        if counted is None and samples.is_gridded:
            return np.append(samples.values, np.full(size - len(samples.values), np.nan))
        if np.sum(samples.ends - samples.starts) > 4 * limits.SPAN_MINUTES:
            raise InputError(
                f"{samples.track.source}: its intervals overlap, and add up to more than the "
                f"limit of {4 * limits.SPAN_YEARS} years. Check the column of end times."
            )
        total, weight = np.zeros(size), np.zeros(size)
        for block in range(0, len(samples.values), _BLOCK_ROWS):
            rows = block + np.flatnonzero(~np.isnan(samples.values[block : block + _BLOCK_ROWS]))
            if not len(rows):
                continue
            values = samples.values[rows]
            row, minute, part = _pieces(samples.starts[rows] - origin, samples.ends[rows] - origin)
            amount = part
            if counted is not None:
                # Only what the earlier devices missed is added, in the minutes they left empty.
                values = np.maximum(values - np.bincount(row, part * counted[minute]), 0)
                amount = part * (counted[minute] == 0)
            if is_count:
                amount = amount / np.maximum(np.bincount(row, amount), 1e-12)[row]
            low = minute.min()
            sums = np.bincount(minute - low, amount * values[row])
            total[low : low + len(sums)] += sums
            weight[low : low + len(sums)] += np.bincount(minute - low, part)
        known = weight > 0
        sums = total[known]
        total.fill(np.nan)
        total[known] = sums if is_count else np.round(sums / weight[known], 9)
        return total


def _minutes(starts: Floats, ends: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    first = np.floor(starts + 1e-6).astype(np.intp)
    return first, np.maximum(np.ceil(ends - 1e-6).astype(np.intp) - 1, first)


def _pieces(starts: Floats, ends: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Intervals cut at each minute: a piece's row, its minute, and its share of that minute."""
    first, last = _minutes(starts, ends)
    counts = last - first + 1
    row = np.repeat(np.arange(len(first)), counts)
    minute = np.arange(len(row)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    part = np.minimum(ends[row], minute + 1) - np.maximum(starts[row], minute)
    return row, minute, np.maximum(np.round(part * 60, 3), 1e-3) / 60
