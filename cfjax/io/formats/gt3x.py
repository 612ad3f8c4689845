"""ActiGraph's .gt3x: a zip of settings and a log, with a record for each second of samples.

The log is decoded here, since actfast gives no samples for the 16-bit records of newer devices.
"""

import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.io.files import DAMAGE, File, spooled, unreadable
from cfjax.io.formats.device import damaged, from_actigraph
from cfjax.io.formats.raw import PART_BYTES, warn_of_damage, with_progress
from cfjax.io.recording.acceleration import Block, by_the_minute
from cfjax.io.tables import Unrecognised
from cfjax.io.tables.dates import read_clock
from cfjax.io.track import Context, Format, Track

_RECORD = struct.Struct("<BBIH")  # separator, type, second, and the size of the payload
_SEPARATOR = 0x1E
_PACKED, _LUX, _WIDE = 0x00, 0x05, 0x1A  # samples of 12 bits, light, and samples of 16 bits
# By the start of the serial number: units in 1 g, and for light the lux in a unit and the most.
_SCALES = {"NEO": 341.0, "CLE": 341.0, "MOS": 256.0}
_LIGHT = {"NEO": (1.25, 2500), "CLE": (3.25, 6000), "MOS": (3.25, 6000)}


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
    model = info.get("Serial Number", "")[:3]
    scale = float(info.get("Acceleration Scale", "0").replace(",", ".")) or _SCALES.get(model, 0)
    if not 1 <= scale < 1e6:
        raise damaged(file, "does not state its scale of acceleration")

    def blocks(stage: str) -> Iterator[Block]:
        with archive.open("log.bin") as log:
            chunks, size = (
                iter(partial(log.read, PART_BYTES), b""),
                archive.getinfo("log.bin").file_size,
            )
            for kind, rows in _records(file, with_progress(chunks, size, stage, context), context):
                if kind != _LUX or model in _LIGHT:
                    yield _block(kind, rows, scale, model)

    zone = re.fullmatch(r"([-+]?)(\d\d?:\d\d):00", info.get("TimeZone", ""))
    offset = read_clock(f"0:00 {zone[1] or '+'}{zone[2]}")[1] if zone else np.nan
    stated = None if np.isnan(offset) else offset
    return by_the_minute(file.name, blocks, context, stated, sleeps_when_idle=True)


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
            if kind in (_PACKED, _LUX, _WIDE) and size > 1:  # one byte marks a USB connection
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


def _block(kind: int, rows: NDArray[np.uint8], scale: float, model: str) -> Block:
    seconds = rows[:, 2:6].copy().view("<u4")[:, 0].astype(float)
    payloads = rows[:, _RECORD.size : -1]
    if kind == _LUX:
        unit, most = _LIGHT[model]
        lux = np.minimum(payloads[:, :2].copy().view("<u2")[:, 0] * unit, most)
        return Block(np.zeros(0), np.zeros((0, 3)), seconds, lux)
    samples = _unpacked(payloads) if kind == _PACKED else _wide(payloads)
    return Block(np.repeat(seconds, samples.shape[1] // 3), samples.reshape(-1, 3) / scale)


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
