"""From a recording's uniform timeline to the times that its wearer saw."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats

Instants = NDArray[np.datetime64]


@dataclass(frozen=True)
class Clock:
    """The local time of a recording.

    With a `zone` or with `offsets`, the timeline is UTC. With neither, it is itself the wall clock.

    Attributes:
        zone: A time zone, such as "Europe/Berlin".
        offsets: Pairs of a UTC instant and the minutes east of UTC that hold from then on.
    """

    zone: str | None = None
    offsets: tuple[tuple[np.datetime64, int], ...] = ()

    def local(self, instants: Instants) -> list[datetime]:
        """The times that the wearer saw.

        Args:
            instants: Points of the timeline. Shape `(n,)`.

        Returns:
            Local times to the second. They carry an offset unless this is a bare wall clock.
        """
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
        """What the local clock read, without its offset.

        Args:
            instants: Points of the timeline. Shape `(n,)`.

        Returns:
            The readings, to the second. Shape `(n,)`.
        """
        return np.array([t.replace(tzinfo=None) for t in self.local(instants)], "datetime64[s]")

    def pieces(self, first: float, last: float) -> tuple[Floats, Floats]:
        """The offsets that hold over a stretch of the timeline.

        Args:
            first: Its start, in seconds since 1970.
            last: Its end, likewise.

        Returns:
            The second at which each offset starts, and its minutes east of UTC. Shapes `(pieces,)`.
        """
        if self.zone is not None:
            return _zone_pieces(ZoneInfo(self.zone), int(first), int(last))
        if not self.offsets:
            return np.array([first]), np.zeros(1)
        changes = np.array([change for change, _ in self.offsets], "datetime64[s]").astype(float)
        return changes, np.array([minutes for _, minutes in self.offsets], float)

    def offsets_at(self, seconds: Floats) -> Floats:
        """The offset at points of the timeline.

        Args:
            seconds: Seconds since 1970. Shape `(n,)`, with at least one.

        Returns:
            Minutes east of UTC. Shape `(n,)`.
        """
        changes, offsets = self.pieces(seconds.min(), seconds.max())
        return offsets[np.maximum(np.searchsorted(changes, seconds, side="right") - 1, 0)]

    def __str__(self) -> str:
        return self.zone or ("the offsets in the data" if self.offsets else "wall clock, no zone")


def is_zone(name: str) -> bool:
    """Whether a name is that of a time zone, such as "Europe/Berlin"."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        return False
    return True


def _zone_pieces(zone: ZoneInfo, first: int, last: int) -> tuple[Floats, Floats]:
    def offset(second: int) -> int:
        instant = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=second)
        return round((instant.astimezone(zone).utcoffset() or timedelta()).total_seconds() / 60)

    week = 7 * 86400
    changes, offsets = [first], [offset(first)]
    for start in range(first, last, week):
        if offset(start + week) != offsets[-1]:
            seconds = range(start, start + week + 1)
            changes.append(
                start + bisect_left(seconds, True, key=lambda s: offset(s) != offsets[-1])
            )
            offsets.append(offset(changes[-1]))
    return np.array(changes, float), np.array(offsets, float)
