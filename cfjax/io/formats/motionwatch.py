"""CamNtech MotionWare's .mtn: XML with a start time, and a list of samples for each channel."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.files import File
from cfjax.io.formats.device import counted_from, damaged, from_actigraph, text_of
from cfjax.io.tables import Table, Unrecognised, read_numbers
from cfjax.io.track import Context, Format, Track

_SIGNALS = {"motion": "activity", "light": "light"}


def _read(file: File, context: Context) -> list[Track]:
    from lxml import etree

    # From the root on, so that no DTD is seen, nor any entity in it.
    text = text_of(file, context)
    parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True)
    try:
        root = etree.fromstring(text[text.find("<motionfile") :].encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        raise damaged(file, "is not MotionWare's XML") from error
    # The file is a log of changes, in which the last one holds.
    properties = {p.findtext("name"): p.findtext("content") for p in root.iter("property")}
    channels = {(c.findtext("name") or "").strip().lower(): c for c in root.iter("channel")}
    tracks = []
    for name in (name for name in _SIGNALS if name in channels):
        channel, data = channels[name], channels[name].find("data")
        epoch, offset = ((channel.findtext(tag) or "0").strip() for tag in ("epoch", "offset"))
        if data is None or data.get("encoding", "text") != "text" or not _is_epoch(epoch):
            raise InputError(
                f"{file.name}: its {name} channel has no epoch, or is not written as text. "
                "In MotionWare, export it as CSV."
            )
        cells = pl.Series(name, (data.text or "").strip().removesuffix(",").split(","))
        table = Table(
            file.name, cells.str.strip_chars().to_frame(), log=context.log, first_line=None
        )
        start = properties.get("=StartTime") or ""
        times = counted_from(file, start, int(epoch), len(cells), context)
        if offset != "0":
            if not re.fullmatch(r"-?[0-9]{1,9}", offset):
                raise damaged(file, f"its {name} channel has no start")
            context.log.warn(f"{file.name}: its {name} is taken to start {offset} s after the log.")
            times = times.later(int(offset))
        track = Track(
            file.name, times, {_SIGNALS[name]: read_numbers(table, name)}, epoch_s=int(epoch)
        )
        tracks.append(from_actigraph(track, context, "MotionWatch"))
    if not tracks:
        raise Unrecognised(f"{file.name}: has no channel of motion or light. Download it again.")
    return _merged_channels(tracks)


def _is_epoch(text: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,4}", text)) and 0 < int(text) <= limits.LONGEST_EPOCH_S


def _merged_channels(tracks: list[Track]) -> list[Track]:
    """Channels with the same times are the columns of one track."""
    first, last = tracks[0], tracks[-1]
    if not np.array_equal(first.times.seconds, last.times.seconds):
        return tracks
    return [replace(first, values=first.values | last.values)]


FORMAT = Format("CamNtech MotionWatch", lambda file, head: "<motionfile" in head[:1000], _read)
