"""Which local time the wearer kept on each day, from all that the data and the user say."""

from itertools import groupby

import numpy as np

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.options import Options
from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.recording.wall_clock import spell
from cfjax.io.tables import Times
from cfjax.io.track import Context, Track, Whereabouts

_DAY_S = 86400
_CURE = "Pass --tz, as in --tz Europe/Berlin."


def choose_clocks(
    tracks: list[Track], contexts: list[Context], options: Options, log: Log
) -> tuple[Clock, Clock]:
    """The clock that times are shown by, and the one that the wearer's own local times ran on.

    They differ only where --tz is given for a person who was elsewhere on some days.
    """
    columns = [times for track in tracks for times in (track.times, track.ends) if times]
    named = [context.zone for context in contexts] + [times.zone for times in columns]
    usual = options.tz or next((zone for zone in named if zone and is_zone(zone)), None)
    shown = [place for context in contexts for place in context.offsets]
    if tracks and (usual or shown):
        stated = [times for times in columns if times.is_own or times.zone or not options.tz]
        first = min(track.times.seconds.min() for track in tracks) - 2 * _DAY_S
        last = max(track.times.seconds.max() for track in tracks) + 2 * _DAY_S
        places = sorted([*shown, *_places_in(stated)], key=lambda place: place.second)
        # The nearest place before the record still holds at its start, but no other outside it.
        inside = [place for place in places if first <= place.second <= last]
        places = inside or [place for place in places if place.second < first][-1:] or places[:1]
        if not inside:
            places = [p._replace(second=min(max(p.second, first), last)) for p in places]
        places = _made_exact(places, usual)
        if usual is None:
            log.warn(
                "The zone is not stated, so offsets from UTC are inferred from the export's own "
                f"days, and held beyond them. If the wearer stayed in one zone, name it. {_CURE}"
            )
            return _itinerary(places, first, last), _itinerary(places, first, last)
        places = _matched_to_zone(usual, places)
        if away := [place for place in places if place.zone != usual]:
            lived = _itinerary(places, first, last)
            _report_travel(away, usual, options, log)
            if not options.tz:
                return lived, lived
            return Clock(usual), Clock(usual) if options.clock in ("local", "fixed") else lived
    if usual:
        log.note(f"The zone is {usual}, as the data say. --tz overrides it.", not options.tz)
    clock = Clock(usual) if usual else _from_stamps(tracks, columns, log)
    return clock, clock


def _report_travel(away: list[Whereabouts], usual: str, options: Options, log: Log) -> None:
    days = sorted({(place.second + 60 * place.offset) // _DAY_S for place in away})
    names = list(dict.fromkeys(place.zone or _offset_name(place.offset) for place in away))
    fact = (
        f"The data put the wearer in {listed(names)}, and not in {usual}, on {len(days):,} of "
        f"their days, from {spell(days[0] * _DAY_S)[:10]} on."
    )
    if options.tz:
        log.warn(
            f"{fact} Times are given in {usual} all the same. Leave out --tz to give each day its "
            "own offset, or leave out those days with --since and --until."
        )
    else:
        log.note(f"{fact} Each day has its own offset.")


def _offset_name(minutes: int) -> str:
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _places_in(columns: list[Times]) -> list[Whereabouts]:
    """What stamps say of the wearer's place: once a day, and wherever it changes."""
    zoned = [times for times in columns if times.zone and is_zone(times.zone)]
    seconds, offsets = _offsets_in([times for times in columns if not times.zone])
    is_new = (np.diff(offsets, prepend=np.inf) != 0) | (np.diff(seconds // _DAY_S, prepend=0) != 0)
    places = [Whereabouts(s, int(o)) for s, o in zip(seconds[is_new], offsets[is_new], strict=True)]
    for times in zoned:
        days = times.instants[np.unique(times.seconds // _DAY_S, return_index=True)[1]]
        days = days[np.abs(days) < 1e10]
        own = Clock(times.zone).offsets_at(days) if len(days) else days
        days = days - 60 * own * (times.offsets is None)
        places += [Whereabouts(s, int(o), times.zone) for s, o in zip(days, own, strict=True)]
    return places


def _made_exact(places: list[Whereabouts], zone: str | None) -> list[Whereabouts]:
    """An offset with slack is that of the day before if it can be, else the zone's, else round."""
    exact: list[Whereabouts] = []
    first_exact = [place for place in places if not place.slack][:1]
    for place in places:
        if not place.slack:
            exact.append(place)
            continue
        likely = [earlier.offset for earlier in exact[-1:] or first_exact]
        if zone:
            likely.append(int(Clock(zone).offsets_at(np.array([place.second]))[0]))
        likely += [-(-place.offset // unit) * unit for unit in (60, 30, 1)]
        offset = next(o for o in likely if place.offset <= o <= place.offset + place.slack)
        exact.append(place._replace(offset=offset, slack=0))
    return exact


def _matched_to_zone(zone: str, places: list[Whereabouts]) -> list[Whereabouts]:
    """The places, with those that fit `zone` put in it."""
    if not places:
        return []
    seconds, offsets = np.array([place[:2] for place in places], float).T
    # An export learns of a clock change up to a day early or late.
    fits = Clock(zone).offsets_at(seconds + np.array([[-_DAY_S], [0], [_DAY_S]])) == offsets
    return [
        place._replace(zone=zone) if fit and place.zone != zone else place
        for place, fit in zip(places, np.any(fits, axis=0), strict=True)
    ]


def _itinerary(places: list[Whereabouts], first: float, last: float) -> Clock:
    """Each place holds until the next. One with a zone follows that zone's clock changes."""
    stays = [next(run) for _, run in groupby(places, lambda place: place.zone or place.offset)]
    if len(stays) == 1 and stays[0].zone:
        return Clock(stays[0].zone)
    edges = [first, *(stay.second for stay in stays[1:]), last]
    seconds, offsets = [], []
    for stay, start, end in zip(stays, edges, edges[1:], strict=False):
        changes, own = Clock(stay.zone).pieces(start, end)
        count = max(int(np.searchsorted(changes, end)), 1)
        seconds += list(changes[:count])
        offsets += list(own[:count]) if stay.zone else [stay.offset]
    return _clock_of(np.array(seconds), np.array(offsets, float))


def _from_stamps(tracks: list[Track], columns: list[Times], log: Log) -> Clock:
    marked = [track for track in tracks if track.times.offsets is not None]
    if not marked:
        log.note("Times have no zone and are kept as the wall clock. --tz gives them one.")
        return Clock()
    seconds, offsets = _offsets_in(columns)
    if len(seconds):
        return _clock_of(seconds, offsets)
    for track in tracks:
        if track.times.offsets is None or np.isnan(track.times.offsets).any():
            raise InputError(
                f"{marked[0].source} has times in UTC and {track.source} has local times, and "
                f"nothing gives the zone between them. {_CURE}"
            )
    log.warn(
        "Times are in UTC and the wearer's zone is unknown, so clock times are given in UTC. "
        + _CURE
    )
    return Clock("UTC")


def _offsets_in(columns: list[Times]) -> tuple[Floats, Floats]:
    """Sorted instants and offsets: of the longest local column, and of others in its gaps."""
    seconds, offsets = np.zeros(0), np.zeros(0)
    for times in sorted(columns, key=lambda times: -len(times.seconds)):
        if times.offsets is None or not (times.is_own or (np.abs(times.offsets) > 0).any()):
            continue
        instants = times.seconds - 60 * times.offsets
        new = np.abs(instants) < 1e10
        if len(seconds):
            near = np.searchsorted(seconds, instants + np.array([[-3 * 3600], [3 * 3600]]))
            new &= (near[0] == near[1]) | (instants < seconds[0]) | (instants > seconds[-1])
        if len(seconds) or not new.all():
            seconds = np.append(seconds, instants[new])
            offsets = np.append(offsets, times.offsets[new])
        else:
            seconds, offsets = instants, times.offsets.astype(float, copy=False)
        if not (seconds[1:] >= seconds[:-1]).all():
            order = np.argsort(seconds, kind="stable")
            seconds, offsets = seconds[order], offsets[order]
    changes = np.count_nonzero(offsets[1:] != offsets[:-1])
    if changes > 3 and changes > 3 + (seconds[-1] - seconds[0]) / _DAY_S:
        return seconds[offsets != 0], offsets[offsets != 0]  # no travel, but UTC among other rows
    return seconds, offsets


def _clock_of(seconds: Floats, offsets: Floats) -> Clock:
    changes = np.flatnonzero(np.append(True, offsets[1:] != offsets[:-1])[: len(offsets)])
    return Clock(
        offsets=tuple((np.datetime64(int(seconds[i]), "s"), int(offsets[i])) for i in changes)
    )
