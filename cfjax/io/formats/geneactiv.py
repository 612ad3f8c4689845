"""GENEActiv's files: the raw .bin, and the CSV of epochs that its software makes from it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import from_actigraph, line_with, table_in, text_of
from cfjax.io.formats.raw import PART_BYTES, decoded, warn_of_damage, with_progress
from cfjax.io.recording.acceleration import Block, by_the_minute
from cfjax.io.recording.epochs import find_pace
from cfjax.io.recording.recording import SKIN
from cfjax.io.tables import Times, Unrecognised, read_numbers, read_times
from cfjax.io.tables.dates import read_clock
from cfjax.io.track import Context, Format, Track

_PAGE, _PAGE_SAMPLES = b"Recorded Data", 300
_ROW = re.compile(r"(?m)^\W?\d+[-/.]\w+[-/.]\d+[ T]\d\d?:\d\d")
_EPOCH_COLUMNS = 12
_TIME, _LUX, _TEMPERATURE, _MAGNITUDE = 0, 4, 6, 7


def _offset(header: str) -> float | None:
    stated = re.search(r"Time Zone\W+GMT ?([-+]\d\d?(:\d\d)?)", header)
    minutes = read_clock(f"0:00 {stated[1]}")[1] if stated else np.nan
    return None if np.isnan(minutes) else minutes


def _read_bin(file: File, context: Context) -> list[Track]:
    def blocks(stage: str) -> Iterator[Block]:
        for series in decoded(file, _parts(file, stage, context), context):
            samples, pages = series["high_frequency"], series["low_frequency"]
            seconds = samples["datetime"] / 1e9
            if len(seconds) % _PAGE_SAMPLES:
                warn_of_damage(file, context)
            levels = {
                "light": (seconds, samples["light"]),
                SKIN: (pages["datetime"] / 1e9, pages["temperature"]),
            }
            yield Block(seconds, samples["acceleration"], levels)

    track = by_the_minute(file.name, blocks, context, _offset(file.head[:5000].decode("latin-1")))
    return [from_actigraph(track, context, "")]


def _parts(file: File, stage: str, context: Context) -> Iterator[bytes]:
    """The header, each time with the next whole pages."""
    header, rest = file.head.partition(_PAGE)[0], None
    for chunk in with_progress(file.chunks(size=PART_BYTES), file.size, stage, context):
        pages = chunk[len(header) :] if rest is None else rest + chunk
        last = pages.rfind(_PAGE) if len(chunk) == PART_BYTES else -1
        pages, rest = (pages[:last], pages[last:]) if last > 0 else (pages, b"")
        yield header + pages
    if rest:
        yield header + rest


def _read_csv(file: File, context: Context) -> list[Track]:
    is_raw = (row := _ROW.search(head := file.head.decode("latin-1"))) and (
        len(re.findall("[,;\t]", head[row.start() :].partition("\n")[0])) == 6
    )
    text = "" if is_raw else text_of(file, context)
    first = _ROW.search(text)
    table = first and table_in(
        file, text, context, text.count("\n", 0, first.start()), has_header=False
    )
    if not first or not table or len(table.columns) < _EPOCH_COLUMNS:
        raise Unrecognised(
            f"{file.name}: is GENEActiv's CSV of raw samples, or has no epochs. "
            "Give the .bin file itself, or convert it to epochs."
        )
    header = text[: first.start()]
    stated = re.search(r"Measurement Frequency\W+([1-9]\d{0,3}([.,]\d+)?)", header)
    if stated is None:
        raise InputError(
            f"{file.name}: states no measurement frequency. Give the .bin file itself."
        )
    time = table.columns[_TIME]  # its thousandths of a second follow a colon
    stamps = pl.col(time).str.replace(r"(:\d\d:\d\d):(\d{3})", "$1.$2")
    times = read_times(replace(table, cells=table.cells.with_columns(stamps)), time)
    epoch_s = find_pace(np.unique(times.seconds[np.isfinite(times.seconds)])).epoch_s
    if (offset := _offset(header)) is not None and times.offsets is None:
        times = Times(times.seconds, np.full(len(times.seconds), offset), is_own=True)
    lux, sums = (read_numbers(table, table.columns[column]) for column in (_LUX, _MAGNITUDE))
    context.log.note(f"{file.name}: activity is the mean distance of acceleration from 1 g, in mg.")
    values = {
        "activity": 1000 * sums / (float(stated[1].replace(",", ".")) * epoch_s),
        "light": lux,
        SKIN: read_numbers(table, table.columns[_TEMPERATURE]),
    }
    track = Track(file.name, times, values, averaged=True, unit="mg")
    return [from_actigraph(track, context, "GENEActiv epochs")]


BIN = Format(
    "GENEActiv BIN",
    lambda file, head: file.head.startswith(b"Device Identity") and "GENEActiv" in head[:500],
    _read_bin,
)
CSV = Format(
    "GENEActiv CSV",
    lambda file, head: line_with(head, r"^\W*Device Type\W*[,;\t|]\W*GENEActiv") is not None,
    _read_csv,
)
