"""Withings' export: raw files whose cells are lists of samples, and a table of nights."""

import re
from dataclasses import replace

import numpy as np

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import column_of, in_utc, sleep_track, table_with, times_in
from cfjax.io.formats.lists import lists_in, places_in_lists
from cfjax.io.formats.parts import IN_BED, has_no_sleep, header_like, measured_nights
from cfjax.io.plain.names import signal_named
from cfjax.io.tables import Unrecognised, decode
from cfjax.io.track import Context, Export, Format, Track

# Headers follow the account's language.
_RAW = ("start|debut|beginn|inicio", "duration|duree|dauer|duracion", "value|valeur|wert|valor")
_RAW_NAME = re.compile(r"raw_[a-z]+_(.*?)\W*\d*\W*\.\w+$", re.IGNORECASE)
_SIGNALS = {"steps": "steps", "hr": "heart_rate", "sleep-state": "asleep"}
_EDGES = ("from|von|de|debut|desde|inicio|da|inizio|van", "to|bis|a|fin|hasta|fine|tot")
_LIGHT, _DEEP = "leicht|(sommeil)?leger|ligero|leggero", "deep|tief|(sommeil)?prof[ou]ndo?|diep"
_AWAKE, _LAST_STAGE = 0, 3


def _nights(head: str) -> tuple[str, ...] | None:
    return header_like(head, *_EDGES, _LIGHT) or header_like(head, *_EDGES, "light|licht", _DEEP)


def _recognises(file: File, head: str) -> bool:
    is_raw = header_like(head, *_RAW) and ("[" in head or _RAW_NAME.match(file.name))
    return bool(is_raw or _nights(head))


def _read(file: File, context: Context) -> list[Track]:
    head = decode(file.head, context.options.encoding)
    if names := _nights(head):
        table = table_with(file, context, *names)
        starts, ends = (times_in(table, name) for name in names[:2])
        is_own = starts.offsets is not None
        starts, ends = (replace(times, is_own=is_own) for times in (starts, ends))
        guessed = has_no_sleep(table, f"light|licht|rem|{_LIGHT}|{_DEEP}")
        return [measured_nights(table, starts, ends, guessed, IN_BED)]
    named = _RAW_NAME.match(file.name)
    signal = _SIGNALS.get(named[1].lower()) if named else context.signal or signal_named(file.name)
    if signal not in _SIGNALS.values():
        raise Unrecognised(
            f"{file.name}: is a raw file of Withings, and its name is not that of steps, heart "
            "rate or sleep. Give the whole export, with its files' own names."
        )
    raw = header_like(head, *_RAW) or _RAW
    table = table_with(file, context, *raw)
    (lengths, counts), (values, others) = (lists_in(table, column_of(table, n)) for n in raw[1:])
    if (counts != others).any():
        raise InputError(
            f"{table.place(int(np.argmax(counts != others)))}: its lists of durations and values "
            "differ in length. Give the file as it was exported."
        )
    context.log.note(
        "The offsets in Withings' raw files may not be the wearer's, and are not used."
    )
    rows, places = places_in_lists(counts)
    elapsed = np.cumsum(np.nan_to_num(lengths)) - np.nan_to_num(lengths)
    starts = in_utc(times_in(table, raw[0]))[rows].later(
        elapsed - elapsed[np.arange(len(rows)) - places]
    )
    if signal == "heart_rate":
        return [Track(file.name, starts, {signal: values}, epoch_s=0)]
    if signal == "steps":
        return [Track(file.name, starts, {"steps": values}, starts.later(lengths), sparse=True)]
    asleep = np.where((values >= _AWAKE) & (values <= _LAST_STAGE), values != _AWAKE, np.nan)
    return [sleep_track(file.name, starts, starts.later(lengths), asleep=asleep)]


FORMAT = Format(
    "Withings",
    _recognises,
    _read,
    export=Export(
        top=r"raw_(hr_hr|(tracker|bed)_\D*)\.csv",
        side_files=r"(^|/)(aggregates_\w+|bp|pwv|weight|height|activities|signal|manual_\w+)\.csv$",
    ),
)
