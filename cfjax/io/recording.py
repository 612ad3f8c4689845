"""One person's signals on a common grid of minutes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfjax.io.clock import Clock, Instants

SIGNALS = ("steps", "activity", "heart_rate", "light", "asleep")


@dataclass(frozen=True)
class Source:
    """One file or frame that was read."""

    name: str
    format: str
    signals: tuple[str, ...]
    rows: int
    epoch_s: float | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals of equal length, one value a minute from `start`. NaN is missing or off the wrist.

    `steps` and `activity` are counts in the minute, `heart_rate` is in beats a minute, `light` in
    lux, and `asleep` the share of the minute spent asleep. A signal with no value is left out.
    `notes` says what was assumed or set aside, and `warnings` what the user should act on.
    """

    name: str
    start: np.datetime64
    signals: dict[str, NDArray[np.float64]]
    clock: Clock = Clock()  # noqa: RUF009
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def minutes(self) -> int:
        return len(next(iter(self.signals.values())))

    def instants(self, hours: NDArray[np.float64]) -> Instants:
        """Points of the timeline, to the second, from hours since `start`."""
        return self.start + np.round(hours * 3600).astype("timedelta64[s]")
