"""From a recording's uniform timeline to the times that its wearer saw."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Instants = NDArray[np.datetime64]


@dataclass(frozen=True)
class Clock:
    """The local time of a recording.

    With a `zone`, or with `offsets` (pairs of a UTC instant and the minutes east of UTC that hold
    from then on), the timeline is UTC. With neither, the timeline is itself the wall clock.
    """

    zone: str | None = None
    offsets: tuple[tuple[np.datetime64, int], ...] = ()

    def local(self, instants: Instants) -> list[datetime]:
        """Local times to the second; they carry an offset unless this is a bare wall clock."""
        instants = instants.astype("datetime64[s]")
        times: list[datetime] = instants.tolist()
        if self.zone is not None:
            return [time.replace(tzinfo=UTC).astimezone(ZoneInfo(self.zone)) for time in times]
        if not self.offsets:
            return times
        changes = np.array([change for change, _ in self.offsets], "datetime64[s]")
        pieces = np.maximum(np.searchsorted(changes, instants, side="right") - 1, 0)
        return [
            time.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=self.offsets[piece][1])))
            for time, piece in zip(times, pieces, strict=True)
        ]

    def wall(self, instants: Instants) -> Instants:
        """What the local clock read, without its offset."""
        return np.array([t.replace(tzinfo=None) for t in self.local(instants)], "datetime64[s]")

    def __str__(self) -> str:
        return self.zone or ("the offsets in the data" if self.offsets else "wall clock, no zone")
