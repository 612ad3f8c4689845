"""Apple Health's export.xml, streamed, since real ones reach several gigabytes."""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import in_utc
from cfjax.io.recording.clock import is_zone
from cfjax.io.recording.sense import overlap
from cfjax.io.tables import Table, Times, read_numbers, read_times
from cfjax.io.tables.text import wide_encoding
from cfjax.io.track import Context, Export, Format, Track, Whereabouts

_SIGNALS = {
    "HKQuantityTypeIdentifierStepCount": "steps",
    "HKQuantityTypeIdentifierHeartRate": "heart_rate",
    "HKCategoryTypeIdentifierSleepAnalysis": "asleep",
}
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\r"))
_ROOT = b"<HealthData"
_BATCH = 50_000
_NIGHT_S = 7 * 3600  # from a spell in bed to the sleep of the same night
_LEAST_NIGHT_S = 3 * 3600  # of scored sleep; less is a nap
_IN_BED = 2.0  # beside 0 for awake and 1 for asleep
_DEVICES = ("watch", "phone", "phone app")  # in order of trust; their own names may be a person's

# A signal, the kind of device, and what tells that device from others of its kind.
Stream = tuple[str, str, str]


class _Collector:
    """The parser's target. It builds no tree, and turns text into arrays a batch at a time."""

    def __init__(self, name: str, context: Context) -> None:
        self.name, self.context = name, context
        self.records = 0
        self.zones: dict[str, Counter[str]] = defaultdict(Counter)  # by the day of their records
        self.first_stamps: dict[tuple[str, str], str] = {}
        self._parent: Mapping[str, str] = {}  # of the next metadata
        self.batches: dict[Stream, list[list[np.ndarray]]] = defaultdict(list)
        self._rows: dict[Stream, list[tuple[str | None, ...]]] = defaultdict(list)
        self._pending = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if tag == "Record":
            self._parent = attributes
            self.records += 1
            if signal := _SIGNALS.get(attributes.get("type", "")):
                get, stream = attributes.get, (signal, "", "")
                if signal == "steps":
                    stream = _step_stream(get("sourceName"), get("device"), get("sourceVersion"))
                self._rows[stream].append((get("startDate"), get("endDate"), get("value")))
                self._pending += 1
        elif tag == "MetadataEntry" and attributes.get("key") == "HKTimeZone":
            stamp = self._parent.get("startDate", "")
            place = stamp[:10], attributes.get("value", "")
            self.zones[place[0]][place[1]] += 1
            self.first_stamps[place] = min(self.first_stamps.get(place, "9"), stamp)
        elif tag == "Workout":
            self._parent = attributes

    def close(self) -> None:
        pass

    def flush(self, least: int = 0) -> None:
        if self._pending >= least:
            for stream, rows in self._rows.items():
                self.batches[stream].append(self._arrays(stream[0], rows))
            self._rows.clear()
            self._pending = 0

    def _arrays(self, signal: str, rows: list[tuple[str | None, ...]]) -> list[np.ndarray]:
        """Starts, their offsets, lengths in seconds, and values."""
        columns = enumerate(("startDate", "endDate", "value"))
        cells = pl.DataFrame(
            [pl.Series(n, [row[i] for row in rows], pl.String) for i, n in columns]
        )
        table = Table(self.name, cells, log=self.context.log, first_line=None)
        starts, ends = (read_times(table, name).as_utc() for name in ("startDate", "endDate"))
        assert starts.offsets is not None and ends.offsets is not None
        lengths = ends.seconds - starts.seconds - 60 * (ends.offsets - starts.offsets)
        if signal == "asleep":
            stage = cells["value"].str
            in_bed = stage.contains("InBed|^0$")
            values = (
                _IN_BED * in_bed + (~in_bed & ~stage.contains("Awake|^2$")).cast(float)
            ).to_numpy()
        else:
            values = read_numbers(table, "value")
        return [starts.seconds, starts.offsets.astype(np.int16), lengths.astype(np.float32), values]


@lru_cache(maxsize=64)
def _step_stream(source: str | None, device: str | None, version: str | None) -> Stream:
    described = f"{source} {device}".lower()
    kind = "watch" if "watch" in described else "phone" if "phone" in described else "phone app"
    # Where the name does not tell them apart, a watch and a phone still differ in version.
    return "steps", kind, f"{source} {version if kind == 'phone app' else ''}"


def _read(file: File, context: Context) -> list[Track]:
    from lxml import etree

    collector = _Collector(file.name, context)
    # Recovery gets past the repeated attributes that some versions of iOS write.
    parser = etree.XMLParser(
        target=collector,  # pyright: ignore[reportArgumentType]
        recover=True,
        resolve_entities=False,
        no_network=True,
        encoding="utf-8",
    )
    expected, tail = 0, b""
    try:
        for chunk in _body(file):
            expected += (tail[-7:] + chunk).count(b"<Record ")
            tail = (tail + chunk[-200:])[-200:]
            parser.feed(chunk)
            collector.flush(_BATCH)
        parser.close()
    except etree.XMLSyntaxError as error:
        raise InputError(f"{file.name}: is damaged XML. Export it again from Health.") from error
    collector.flush()
    if b"</HealthData>" not in tail or collector.records < expected:
        context.log.warn(
            f"{file.name}: is damaged or cut short, and {collector.records:,} records could be "
            "read. Export it again from Health."
        )
    tracks = [_track(file.name, *found, context) for found in collector.batches.items()]
    tracks.sort(key=_device_rank)
    return _with_zones(file.name, tracks, _places(collector), context)


def _device_rank(track: Track) -> tuple[int, float]:
    """By the kind of device, and then by how finely it reports."""
    if not track.device or track.ends is None:
        return 0, 0
    return _DEVICES.index(track.device), float(np.median(track.ends.seconds - track.times.seconds))


def _body(file: File) -> Iterator[bytes]:
    """Clean UTF-8 from the root on. The DTD, often broken, is never seen, nor any entity in it."""
    encoding = wide_encoding(file.head)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("replace")
    before: bytes | None = b""
    for chunk in file.chunks(size=2**20):
        if encoding or not chunk.isascii() or decoder.getstate()[0]:
            chunk = decoder.decode(chunk).encode()
        chunk = chunk.translate(None, _CONTROL_BYTES)
        if before is not None:
            before = before[-len(_ROOT) :] + chunk
            if _ROOT not in before:
                continue
            chunk, before = before[before.index(_ROOT) :], None
        yield chunk


def _track(name: str, stream: Stream, batches: list[list[np.ndarray]], context: Context) -> Track:
    signal, device, _ = stream
    seconds, offsets, lengths, values = map(np.concatenate, zip(*batches, strict=True))
    batches.clear()
    starts = Times(seconds, offsets)
    if signal == "heart_rate":
        context.log.note(f"{name}: heart rates are spot samples, and each stays in its own minute.")
        return Track(name, starts, {signal: values}, epoch_s=0)
    ends = Times(seconds + lengths, offsets)
    track = Track(name, starts, {signal: values}, ends, sparse=True, device=device)
    return _without_needless_bed(track, context) if signal == "asleep" else track


def _without_needless_bed(track: Track, context: Context) -> Track:
    """Time in bed stands for sleep only in a night in which no sleep was scored."""
    assert track.ends is not None
    starts, ends, stages = track.times.seconds, track.ends.seconds, track.values["asleep"]
    scored, in_bed = stages == 1, stages == _IN_BED
    order = np.argsort(starts[scored])
    slept = np.concatenate([[0], np.cumsum((ends - starts)[scored][order])])
    first, last = np.searchsorted(starts[scored][order], [starts - _NIGHT_S, ends + _NIGHT_S])
    is_scored = slept[np.maximum(first, last)] - slept[first] >= _LEAST_NIGHT_S
    is_scored |= overlap(starts, ends, starts[scored], ends[scored])
    context.log.note(
        f"{track.source}: spells in bed with no sleep scored that night, taken as sleep: {{n}}.",
        (in_bed & ~is_scored).sum(),
    )
    return replace(track, values={"asleep": np.minimum(stages, 1)})[~in_bed | ~is_scored]


def _places(collector: _Collector) -> list[Whereabouts]:
    """For each day, the zone that most of its records name. Some apps always write UTC."""
    places = []
    for day, zones in collector.zones.items():
        zone = next((z for z, _ in zones.most_common() if "/" in z and _is_place(z)), None)
        with suppress(ValueError, OverflowError):
            if zone:
                stamp = collector.first_stamps[day, zone]
                moment = datetime.fromisoformat(stamp[:19] + (stamp[19:].strip() or "Z"))
                offset = moment.astimezone(ZoneInfo(zone)).utcoffset() or timedelta()
                places.append(Whereabouts(moment.timestamp(), offset // timedelta(minutes=1), zone))
    return places


def _is_place(zone: str) -> bool:
    return not zone.startswith("Etc/") and is_zone(zone)


def _with_zones(
    name: str, tracks: list[Track], places: list[Whereabouts], context: Context
) -> list[Track]:
    """Health writes true instants, but mostly with the offset of the place of the export."""
    offsets = {o for t in tracks if t.times.offsets is not None for o in np.unique(t.times.offsets)}
    if not offsets or max(offsets) - min(offsets) > 60 or (len(offsets) > 1 and not places):
        return tracks
    sentence = f"{name}: every time has the offset of the export, not its own."
    if not (places or context.options.tz):
        context.log.warn(
            f"{sentence} Clock times are off across clock changes unless you pass --tz."
        )
        return tracks
    context.log.note(f"{sentence} Local times come from the zone.")
    context.offsets += places
    context.zone = next(iter(Counter(place.zone for place in places).most_common(1)), [None])[0]
    return [replace(t, times=in_utc(t.times), ends=t.ends and in_utc(t.ends)) for t in tracks]


FORMAT = Format(
    "Apple Health",
    lambda file, head: bool(re.match(r"\s*<", head) and re.search(r"(<|DOCTYPE )HealthData", head)),
    _read,
    export=Export(top=r"export(_cda)?\.xml", root=".*apple_health_export[^/]*"),
)
