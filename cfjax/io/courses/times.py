"""Times as biologists write them: 4, ZT04, 30min, day 3."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.io.tables import Table, read_numbers, read_times

_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "wk": 168.0}
_UNITS = {
    word: unit
    for unit, words in {
        "s": "seconds second secs sec s",
        "min": "minutes minute mins min m",
        "h": "hours hour hrs hr hpi hpf h zt ct",
        "d": "days day dpi dpf d",
        "wk": "weeks week wks wk w",
    }.items()
    for word in words.split()
}
_AMOUNT = r"(?P<amount>\d+(?:[.,p]\d+)?)"
_SUFFIXES = "|".join(word for word in _UNITS if word not in ("zt", "ct"))


def _prefixed(words: str, edge: str = "(?<![a-z0-9])") -> str:
    return rf"{edge}(?P<unit>{words})[ _.]?(?P<sign>-)?{_AMOUNT}(?:h(?![a-z]))?"


# The surest notation comes first: in D2_T1_ZT04, only the last part is a time.
NOTATIONS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        _prefixed("zt|ct", edge="(?:(?<![a-z])|(?=zt))"),
        rf"(?:(?<![a-z0-9])(?P<sign>-)|(?<![a-z0-9])t)?{_AMOUNT}[ _]?(?P<unit>{_SUFFIXES})"
        r"(?:(?<=h)(?P<minutes>[0-5]\d)(?:min|m)?)?(?![a-z])(?!(?<=[0-9 _][smdw])\d)",
        _prefixed("timepoint|time|tp|hours?|hrs?|days?|weeks?|wk|min"),
        _prefixed("t"),
        _prefixed("[dh]"),
    )
]


class Stamp(NamedTuple):
    amount: float
    unit: str | None


def stamps_of(matches: Sequence[re.Match[str]]) -> list[Stamp]:
    # In ZT-04 the hyphen is a minus sign only if other times do without it.
    signed = not all(match["sign"] for match in matches)
    stamps = []
    for match in matches:
        amount = float(re.sub("[,pP]", ".", match["amount"]))
        amount += int(match.groupdict().get("minutes") or 0) / 60
        sign = -1 if signed and match["sign"] else 1
        stamps.append(Stamp(sign * amount, _UNITS.get(match["unit"].lower())))
    return stamps


def in_one_unit(stamps: Sequence[Stamp], place: str) -> tuple[list[float], str | None]:
    """Times keep their unit if they share one, and otherwise become hours."""
    units = {stamp.unit for stamp in stamps if stamp.amount}
    if len(units) <= 1:
        return [stamp.amount for stamp in stamps], next(iter(units), None)
    if None in units:
        raise InputError(f"{place}: some times have a unit and some none. Give all of them one.")
    return [round(stamp.amount * _HOURS[stamp.unit or "h"], 9) for stamp in stamps], "h"


def read_time_column(table: Table, column: str) -> tuple[NDArray[np.float64], str | None]:
    """Each row's time, NaN where the cell is empty, and the unit if it is known."""
    text = table.text(column)
    cells = text.drop_nulls().unique(maintain_order=True).to_list()
    words = re.findall("[a-z]+", column.lower())
    unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
    if any(re.search(r"\d[-/.]\d+[-/.]\d", cell) for cell in cells):
        seconds = (read := read_times(table, column, None)).seconds
        seconds = seconds if read.offsets is None else seconds - 60 * np.nan_to_num(read.offsets)
        table.log.note(f"Times are hours since the first date in column '{column}'.")
        return (seconds - np.nanmin(seconds)) / 3600, "h"
    if all(re.fullmatch(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", cell) for cell in cells):
        return read_numbers(table, column), unit
    stamps = []
    for cell in cells:
        stamp = _stamp(cell, unit)
        if stamp is None:
            raise InputError(
                f"{table.place((text == cell).arg_true()[0])}: '{cell[:60]}' in column '{column}' "
                "is not a time. Write a number, or one with a unit, such as 4, ZT04 or 30 min."
            )
        stamps.append(stamp)
    times, unit = in_one_unit(stamps, f"{table.name}, column '{column}'")
    return text.replace_strict(cells, times, default=None, return_dtype=pl.Float64).to_numpy(), unit


def _stamp(cell: str, unit: str | None) -> Stamp | None:
    if re.fullmatch(r"-?\d+([.,]\d+)?", cell):
        return Stamp(float(cell.replace(",", ".")), unit)
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", cell):
        return Stamp(sum(int(part or 0) / 60**i for i, part in enumerate(clock.groups())), "h")
    for notation in NOTATIONS:
        if match := notation.fullmatch(cell):
            amount, own = stamps_of([match])[0]
            return Stamp(-amount if cell.startswith("-") else amount, own or unit)
    return None
