"""ActiGraph's .gt3x: a zip of settings and a log, with a record for each second of samples.

The log is decoded here, since actfast gives no samples for the 16-bit records of newer devices.
"""

import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.files import DAMAGE, File, spooled, unreadable
from cfjax.io.formats.device import damaged, from_actigraph
from cfjax.io.formats.raw import PART_BYTES, warn_of_damage, with_progress
from cfjax.io.recording.acceleration import Block, by_the_minute
from cfjax.io.tables import Unrecognised, Unusable
from cfjax.io.tables.dates import read_clock
from cfjax.io.track import Context, Format, Track

_RECORD = struct.Struct("<BBIH")  # separator, type, second, and the size of the payload
_SEPARATOR = 0x1E
_LUX, _WIDE, _PACKED = 0x05, 0x1A, (0x00, 0x1B)  # light, samples of 16 bits, and those of 12
# By the start of the serial number: units in 1 g, and for light the lux in a unit and the most.
_SCALES = {"NEO": 341.0, "CLE": 341.0, "MRA": 341.0, "MOS": 256.0}
_LIGHT = {
    ("NEO", "CLE"): (1.25, 2500),
    ("MRA",): (3.25, 6000),
    ("MOS1", "MOS2"): (2.05, 5000),
    ("MOS3", "MOS4"): (2.67, 6500),
}
_DARK = 20  # a raw reading below it is 0


def _read(file: File, context: Context) -> list[Track]:
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(spooled(file))
            archive = zipfile.ZipFile(stream)
            if "log.bin" not in archive.namelist():
                raise Unrecognised(
                    f"{file.name}: is a .gt3x of ActiGraph's first layout, which cfjax does not "
                    "read. In ActiLife, export it as .agd."
                )
            with archive.open("info.txt") as text:
                lines = text.read(2**16).decode("utf-8-sig", "replace")
            info = dict(re.findall(r"(?m)^([^:\n]+): *(.*?)\s*$", lines))
            return [from_actigraph(_track(file, archive, info, context), context, "")]
    except InputError:
        raise
    except DAMAGE as error:
        raise unreadable(file.name, error) from error


def _track(file: File, archive: zipfile.ZipFile, info: dict[str, str], context: Context) -> Track:
    serial, lights = info.get("Serial Number", ""), [np.zeros((0, 2))]
    scale = float(info.get("Acceleration Scale", "0").replace(",", ".")) or _SCALES.get(
        serial[:3], 0
    )
    if not 1 <= scale < 1e6:
        raise damaged(file, "does not state its scale of acceleration")

    def blocks(stage: str) -> Iterator[Block]:
        with archive.open("log.bin") as log:
            chunks, size = (
                iter(partial(log.read, PART_BYTES), b""),
                archive.getinfo("log.bin").file_size,
            )
            for kind, rows in _records(file, with_progress(chunks, size, stage, context), context):
                seconds = rows[:, 2:6].copy().view("<u4")[:, 0].astype(float)
                payloads = rows[:, _RECORD.size : -1]
                if kind == _LUX:
                    lights.append(np.c_[seconds, payloads[:, :2].copy().view("<u2")])
                else:
                    yield _block(file, kind, seconds, payloads, scale)

    zone = re.fullmatch(r"([-+]?)(\d\d?:\d\d):00", info.get("TimeZone", ""))
    offset = read_clock(f"0:00 {zone[1] or '+'}{zone[2]}")[1] if zone else np.nan
    stated = None if np.isnan(offset) else offset
    track = by_the_minute(file.name, blocks, context, stated, sleeps_when_idle=True)
    seconds, raw = np.unique(np.concatenate(lights), axis=0).T
    sensor = next((own for starts, own in _LIGHT.items() if serial.startswith(starts)), None)
    if sensor is None or not len(raw):
        context.log.note(
            f"{file.name}: light is left out, as its model's scale is unknown.", len(raw)
        )
        return track
    lux = np.where(raw < _DARK, 0, np.minimum(raw * sensor[0], sensor[1]))
    return replace(track, values=track.values | {"light": _held(seconds, lux, track.times.seconds)})


def _held(seconds: Floats, lux: Floats, minutes: Floats) -> Floats:
    """The mean over each minute of light that is logged only when it changes."""
    edges = np.maximum(np.append(minutes, minutes[-1] + 60), seconds[0])
    knots = np.append(seconds, max(edges[-1], seconds[-1]) + 1)
    dose = np.interp(edges, knots, np.append(0, np.cumsum(lux * np.diff(knots))))
    return (np.diff(dose) / np.where(np.diff(edges) > 0, np.diff(edges), np.nan)).round(6)


def _records(
    file: File, chunks: Iterable[bytes], context: Context
) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """The sound records of samples and light: a type, and those of one size as rows of bytes."""
    rest = b""
    for chunk in chunks:
        data, at = rest + chunk, 0
        found: dict[tuple[int, int], list[bytes]] = {}
        while at + _RECORD.size < len(data):
            separator, kind, _, size = _RECORD.unpack_from(data, at)
            if separator != _SEPARATOR:
                following = data.find(_SEPARATOR, at) % (len(data) + 1)
                if data[at:following].strip(b"\0\xff"):
                    warn_of_damage(file, context)
                at = following
                continue
            end = at + _RECORD.size + size + 1
            if end > len(data):
                break
            if kind in (*_PACKED, _LUX, _WIDE) and size > 1:  # one byte marks a USB connection
                found.setdefault((kind, size), []).append(data[at:end])
            at = end
        rest = data[at:]
        for (kind, _), records in found.items():
            rows = np.frombuffer(b"".join(records), np.uint8).reshape(len(records), -1)
            is_sound = np.bitwise_xor.reduce(rows, axis=1) == 0xFF
            if not is_sound.all():
                warn_of_damage(file, context)
            yield kind, rows[is_sound]
    if rest.strip(b"\0\xff"):
        warn_of_damage(file, context)


def _block(
    file: File, kind: int, seconds: Floats, payloads: NDArray[np.uint8], scale: float
) -> Block:
    samples = _wide(payloads) if kind == _WIDE else _unpacked(payloads)
    block = Block(np.repeat(seconds, samples.shape[1] // 3), samples.reshape(-1, 3) / scale)
    # No file of this type was at hand, so gravity must show that it was understood.
    is_unproven = kind == _PACKED[1] and samples.size
    if is_unproven and not 0.8 < np.median(np.linalg.norm(block.acceleration, axis=1)) < 1.3:
        raise Unusable(
            f"{file.name}: holds records of type 27 in a layout that cfjax does not read. In "
            "ActiLife, export it as .agd."
        )
    return block


def _wide(payloads: NDArray[np.uint8]) -> NDArray[np.int16]:
    return payloads[:, : payloads.shape[1] // 6 * 6].copy().view("<i2")


def _unpacked(payloads: NDArray[np.uint8]) -> NDArray[np.int16]:
    """Signed numbers of 12 bits, two in every three bytes."""
    count = payloads.shape[1] * 8 // 36 * 3
    padded = np.pad(payloads, ((0, 0), (0, -payloads.shape[1] % 3))).astype(np.uint16)
    first, middle, last = padded[:, 0::3], padded[:, 1::3], padded[:, 2::3]
    pairs = np.stack([first << 8 | middle, middle << 12 | last << 4], axis=-1).view(np.int16) >> 4
    return pairs.reshape(len(payloads), 2 * first.shape[1])[:, :count]


FORMAT = Format("ActiGraph GT3X", lambda file, head: file.bundle == "gt3x", _read)
