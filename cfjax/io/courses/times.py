"""Times as biologists write them: 4, ZT04, 30min, day 3, 18:00."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.io.tables import Table, read_numbers, read_times
from cfjax.io.tables.table import words

CLOCK = "clock"  # the unit of a time of day, which is in hours
_HOURS = {
    "s": 1 / 3600,
    "min": 1 / 60,
    "h": 1,
    CLOCK: 1,
    "d": 24,
    "wk": 168,
    "mo": 730.5,
    "y": 8766,
}
UNITS = {
    word: unit
    for unit, words in {
        "s": "seconds second secs sec s",
        "min": "minutes minute mins min",
        "h": "hours hour hrs hr hpi hpf h zt ct",
        "d": "days day dpi dpf d",
        "wk": "weeks week wks wk wpi w",
        "mo": "months month mths mth mos mo",
        "y": "years year yrs yr y",
        "m": "m",  # minutes or months, as the other times show
    }.items()
    for word in words.split()
}
_AMOUNT = r"(?P<amount>\d+(?:[.,p]\d+)?)"
_SUFFIXES = "|".join(word for word in UNITS if word not in ("zt", "ct", "m"))


def _prefixed(words: str, edge: str = "(?<![a-z0-9])") -> str:
    return rf"{edge}(?P<unit>{words})[ _.]?(?P<sign>-)?{_AMOUNT}(?:h(?![a-z]))?"


# Each notation with how surely it means a time. H1 and D2 are as often a cell line and a donor.
NOTATIONS = [
    (re.compile(pattern, re.IGNORECASE), sureness)
    for pattern, sureness in (
        (_prefixed("zt|ct", edge="(?:(?<![a-z])|(?=zt))"), 3),
        (
            r"(?<![\d:])(?=\d+:\d\d|\d+ ?[ap]m)(?P<amount>\d+)(?::(?P<minutes>[0-5]\d)"
            r"(?::(?P<seconds>[0-5]\d))?)? ?(?P<unit>(?-i:am|pm|AM|PM)|h|)(?![a-z0-9])",
            2,
        ),
        (  # a capital M is molar
            rf"(?:(?<![a-z0-9])(?P<sign>-)|(?<![a-z0-9])t)?{_AMOUNT}"
            r"(?![ _](?:(?:day|week|hour) ?|d)\d)[ _]?"
            rf"(?P<unit>{_SUFFIXES}|(?-i:m))(?:(?<=h)(?P<minutes>[0-5]\d)(?:min|m)?)?(?![a-z])"
            r"(?!(?<=[0-9 _][smdwy])\d)",
            2,
        ),
        (_prefixed("timepoint|time|tp|hours?|hrs?|days?|weeks?|wk|min|months?|years?"), 2),
        (_prefixed("[td]"), 1),
        (_prefixed("h"), 0),
    )
]


class Stamp(NamedTuple):
    amount: float
    unit: str | None


def stamps_of(matches: Sequence[re.Match[str]]) -> list[Stamp]:
    # In ZT-04 the hyphen is a minus sign only if other times do without it.
    fields = [match.groupdict() for match in matches]
    signed = not all(parts.get("sign") for parts in fields)
    stamps = []
    for parts in fields:
        amount, word = float(re.sub("[,pP]", ".", parts["amount"])), parts["unit"].lower()
        if word in ("am", "pm"):
            amount = amount % 12 + 12 * (word == "pm")
        amount += int(parts.get("minutes") or 0) / 60 + int(parts.get("seconds") or 0) / 3600
        sign = -1 if signed and parts.get("sign") else 1
        stamps.append(Stamp(sign * amount, CLOCK if "seconds" in parts else UNITS.get(word)))
    return stamps


def meanings_of_m(stamps: Sequence[Stamp]) -> list[str]:
    """What a bare m may be: minutes beside hours, months beside weeks, and either beside days."""
    amounts = [stamp.amount for stamp in stamps if stamp.unit == "m"]
    others = {stamp.unit for stamp in stamps if stamp.amount} - {"m", None}
    if not amounts or others & {"s", "h", CLOCK}:
        return ["min"]
    if others & {"wk", "y"} or "min" in others:
        return ["mo"]
    if others:
        return ["min", "mo"]
    # Alone it is only a label, which stays as it was written unless the numbers settle it.
    return ["min" if 0 in amounts or all(a % 5 == 0 for a in amounts) or max(amounts) > 36 else "m"]


def in_one_unit(stamps: Sequence[Stamp], m: str, place: str) -> tuple[list[float], str | None]:
    """Times keep a unit that they share. Mixed ones become hours, or days if any are months."""
    stamps = [Stamp(amount, {"m": m, CLOCK: "h"}.get(unit or "", unit)) for amount, unit in stamps]
    units = {stamp.unit for stamp in stamps if stamp.amount}
    if len(units) <= 1:
        return [stamp.amount for stamp in stamps], next(iter(units), None)
    if None in units:
        raise InputError(f"{place}: some times have a unit and some none. Give all of them one.")
    unit = "d" if units & {"mo", "y"} else "h"
    return [round(a * _HOURS.get(own or "", 0) / _HOURS[unit], 9) for a, own in stamps], unit


def in_order_given(hours: Sequence[float]) -> tuple[list[float], bool]:
    """Times of day that run on past midnight, and whether they do so once, in plausible steps."""
    distinct, later = list(dict.fromkeys(hours)), {hours[0]: hours[0]}
    for before, hour in pairwise(distinct):
        later[hour] = later[before] + (hour - before) % 24
    steps = np.diff(list(later.values()))
    is_plain = steps.sum() < 24 and steps.max(initial=0) <= 12
    if distinct == sorted(distinct) or max(distinct) > 24:
        return list(hours), True
    return [round(later[hour], 9) for hour in hours], bool(is_plain)


def unit_column(table: Table) -> str | None:
    """The column that gives each row's unit of time."""
    for column in table.columns:
        if {"unit", "units"} & set(words(column)):
            cells = table.text(column).drop_nulls().str.to_lowercase()
            if len(cells) and cells.is_in(list(UNITS)).all():
                return column
    return None


def read_time_column(table: Table, column: str) -> tuple[NDArray[np.float64], str | None]:
    """Each row's time, NaN where the cell is empty, and the unit if it is known."""
    text, place = table.text(column), f"{table.name}, column '{column}'"
    if units := unit_column(table):
        is_bare = text.str.contains(r"\d$").fill_null(False)
        text = (text + table.text(units).fill_null("").str.to_lowercase()).zip_with(is_bare, text)
    cells = text.drop_nulls().unique(maintain_order=True).to_list()
    unit = next((UNITS[word] for word in reversed(words(column)) if word in UNITS), None)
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
    m, *rival = meanings_of_m(stamps)
    if rival:
        raise InputError(f"{place}: m could be minutes or months. Write min or mo.")
    times, unit = in_one_unit(stamps, m, place)
    if all(stamp.unit == CLOCK for stamp in stamps):
        later, is_plain = in_order_given(times)
        if is_plain and later != times:
            table.log.note(f"{place}: the times run past midnight, in the order of the rows.")
            times = later
    return text.replace_strict(cells, times, default=None, return_dtype=pl.Float64).to_numpy(), unit


def _stamp(cell: str, unit: str | None) -> Stamp | None:
    if re.fullmatch(r"-?\d+([.,]\d+)?", cell):
        return Stamp(float(cell.replace(",", ".")), unit)
    for notation, _ in NOTATIONS:
        if match := notation.fullmatch(cell):
            amount, own = stamps_of([match])[0]
            return Stamp(-amount if cell.startswith("-") else amount, own or unit)
    return None
