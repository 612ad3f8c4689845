"""Axivity's .cwa: a header, then sectors of raw acceleration that each carry their time."""

from collections.abc import Iterator

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import from_actigraph
from cfjax.io.formats.raw import PART_BYTES, decoded, warn_of_damage, with_progress
from cfjax.io.recording.acceleration import Block, by_the_minute
from cfjax.io.recording.recording import SKIN
from cfjax.io.track import Context, Format, Track

_HEADER_BYTES, _SECTOR_BYTES = 1024, 512
_DATA = int.from_bytes(b"AX", "little")
_AX6, _BRIGHTEST = b"\x64", 3410  # the second only keeps a damaged reading finite


def _read(file: File, context: Context) -> list[Track]:
    gain = 10 if file.head[4:5] == _AX6 else 1  # an AX6 stores a tenth of the reading

    def blocks(stage: str) -> Iterator[Block]:
        for series in decoded(file, _parts(file, stage, context), context):
            fast, slow = series["high_frequency"], series["low_frequency"]
            # The sensor is logarithmic, and this is its maker's approximate conversion.
            lux = 10 ** (np.minimum(gain * (slow["light"] & 0x3FF), _BRIGHTEST) / 341)
            seconds = slow["datetime"] / 1e9
            levels = {"light": (seconds, lux), SKIN: (seconds, slow["temperature"])}
            yield Block(fast["datetime"] / 1e9, fast["acceleration"], levels)

    context.log.note(f"{file.name}: light is approximate, as the sensor is not calibrated.")
    return [from_actigraph(by_the_minute(file.name, blocks, context), context, "")]


def _parts(file: File, stage: str, context: Context) -> Iterator[bytes]:
    """The header, each time with the next sectors whose checksums hold."""
    header, rest = file.head[:_HEADER_BYTES], None
    for chunk in with_progress(file.chunks(size=PART_BYTES), file.size, stage, context):
        chunk = chunk[_HEADER_BYTES:] if rest is None else rest + chunk
        whole = len(chunk) // _SECTOR_BYTES * _SECTOR_BYTES
        sectors, rest = np.frombuffer(chunk[:whole], "<u2").reshape(-1, 256), chunk[whole:]
        is_sound = (sectors[:, 0] == _DATA) & (sectors.sum(axis=1, dtype=np.uint16) == 0)
        if (~is_sound & (np.ptp(sectors, axis=1) > 0)).any():  # unused memory is all alike
            warn_of_damage(file, context)
        if is_sound.any():
            yield header + sectors[is_sound].tobytes()
    if rest:
        warn_of_damage(file, context)


FORMAT = Format("Axivity CWA", lambda file, head: file.head.startswith(b"MD\xfc\x03"), _read)
