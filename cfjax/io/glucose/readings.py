"""A table of glucose readings, in either unit, with the words that stand for out of range."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.glucose.nightscout import is_entries
from cfjax.io.glucose.sheets import Absent, Request, fullest, matcher, read_one, times_of
from cfjax.io.log import listed
from cfjax.io.plain.names import role_named
from cfjax.io.tables import Table, Unrecognised, key, read_numbers
from cfjax.io.tables.frames import TableSource
from cfjax.io.track import Mask, Track

MG_PER_MMOL = 18.016  # mg/dl in one mmol/l
UNITS = ("mg/dl", "mmol/l")
_POSSIBLE = 15, 1000  # mg/dl, a little beyond what any meter shows
_SENSOR_RANGE = 40, 400
_MOST_MMOL = 35  # no one's median is above this in mmol/l, or below it in mg/dl
_FEWEST_IN_A_TRACE, _OTHER_SENSOR = 50, 0.15  # readings, and the log ratio of levels that disagree
_WORDS = {
    -1: r"(?i)^(lo|low|niedrig|tief|bas|basse|baj[oa]|laag|basso)$",
    1: r"(?i)^(hi|high|hoch|haute?|[ée]lev[ée]e?|alt[oa]|hoog)$",
}
_BOUNDS = {-1: r"^[<\u2264]=?\s*", 1: r"^[>\u2265]=?\s*"}

_LEVEL = r"(?i)^[<>\u2264\u2265=\s]*\d{1,4}([.,]\d+)?\s*(m\w+/\w+)?$"
_EVENT = ("event type", "ereignisart", "ereignistyp", "tipo de evento", "type d'evenement", "type")
_NOT_SENSED = r"(?i)alert|alarm|warnung|[ck]alibr|[ée]talonn|^(cal|mbg)$"

_is_glucose = matcher(
    r"\w*(glu[ck]o|glyc[ae]|glyk|glic|glucem|blutzucker)\w*|sgv|egv|gl|glu|bg|bgl|sg|cgms?|cbg|smbg|bz",
    r"rate|trend|change|target|alert|alarm|units?|time|date|type|source|id|slope|calibration"
    r"|ts|timestamp|\w*rungsrate|taux|tasa|min",
)
_is_value = matcher(r"value|reading|result|level|sugar|mg|mmol|mgdl", r"insulin|carbs?|time|ketone")


def read_readings(source: TableSource, request: Request, unit: str | None) -> Track:
    """`glucose` in mg/dl; `beyond`, which is -1 or 1 out of range; and `mmol`, the unit read."""
    if unit is not None and unit.lower() not in UNITS:
        raise InputError(f"--unit {unit}: no such unit. Use mg/dl or mmol/l.")

    def is_name(name: str) -> bool:
        return _is_glucose(name) or _is_value(name)

    return read_one(source, request, is_name, lambda table: _read(table, request, unit))


def _read(table: Table, request: Request, unit: str | None) -> Track:
    column = request.named(table, "glucose") or _column(table)
    table = _without_other_events(table, column)
    numbers, beyond = _numbers(table, column)
    given = ~np.isnan(numbers) | (beyond != 0)
    if not (numbers > 0).any():
        raise Unrecognised(
            f"{table.name}: column '{column}' holds no readings. Export it again, or name the "
            "right column with --column glucose=NAME."
        )
    times = times_of(table, request, given)
    table.log.note(
        f"{table.name}: readings of zero, taken for missing: {{n}}.", np.sum(numbers == 0)
    )
    numbers = np.where(numbers == 0, np.nan, numbers)
    mmol = _in_mmol(table, column, numbers, unit)
    glucose = np.where(mmol, MG_PER_MMOL, 1) * numbers
    impossible = (glucose < _POSSIBLE[0]) | (glucose > _POSSIBLE[1])
    table.reject(
        column,
        impossible,
        f"a possible glucose level in {UNITS[int(mmol[impossible.argmax()])]}",
        "Check --unit. If the table mixes units, give each row's in a column named unit.",
    )
    glucose[impossible], beyond[impossible] = np.nan, 0
    low, high = min(np.nanmin(glucose), _SENSOR_RANGE[0]), max(np.nanmax(glucose), _SENSOR_RANGE[1])
    for side, limit, word in (-1, low, "below"), (1, high, "above"):
        rows = beyond == side
        glucose[rows & np.isnan(glucose)] = limit
        if rows.any():
            table.log.warn(
                f"{table.name}: readings {word} the device's range, taken for "
                f"{glucose[rows][0]:.0f} mg/dl and left out of the scores: {rows.sum():,}."
            )
    values = {"glucose": glucose, "beyond": beyond, "mmol": mmol.astype(float)}
    return Track(table.name, times, values)[~np.isnan(glucose)]


def _column(table: Table) -> str:
    """By its name and its content. Failing that by its name, so that its faults are reported."""
    # In a food log, sugar is an ingredient.
    columns = [column for column in table.columns if not _is_food_log(table, column)]
    named = [[c for c in columns if is_name(c)] for is_name in (_is_glucose, _is_value)]
    for group in ([c for c in group if _holds_levels(table, c)] for group in named):
        if group:
            return _unrivalled(table, fullest(table, group, "glucose"), group)
    for group in filter(None, named):
        return fullest(table, group, "glucose")
    if table.columns == ["1", "2"]:
        return "2"
    if is_entries(table):
        return "3"
    raise Absent(
        f"{table.name}: none of its columns ({listed(table.columns)}) is named for glucose. "
        "Name it with --column glucose=NAME."
    )


def _unrivalled(table: Table, best: str, named: list[str]) -> str:
    """The column that won by its name, unless the values of another make it a question."""
    counts = {column: table.text(column).count() for column in table.columns}
    for other in (c for c in table.columns if c != best and role_named(c) in (None, "value")):
        is_fuller = other not in named and counts[other] >= max(
            5 * counts[best], _FEWEST_IN_A_TRACE
        )
        is_as_full = other in named and counts[other] >= 0.9 * counts[best]
        if not (is_fuller or is_as_full) or not _holds_levels(table, other):
            continue
        ours, theirs = (_levels(table, column) for column in (best, other))
        if not _is_trace(theirs):
            continue
        apart = np.abs(np.log(theirs / ours))[~np.isnan(theirs + ours)]
        if is_fuller or (2 * len(apart) > counts[best] and np.median(apart) > _OTHER_SENSOR):
            raise InputError(
                f"{table.name}: column '{best}' has {counts[best]:,} readings, and '{other}' has "
                f"{counts[other]:,} others that look like a sensor's. Choose one with --column "
                "glucose=NAME."
            )
    return best


def _levels(table: Table, column: str) -> Floats:
    """A column's numbers as if they were glucose, in mg/dl by their size."""
    numbers = table.text(column).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    numbers = np.where((numbers > 0) & (numbers < 1e6), numbers, np.nan)
    known = numbers[~np.isnan(numbers)]
    return numbers * (MG_PER_MMOL if len(known) and np.median(known) < _MOST_MMOL else 1)


def _is_trace(levels: Floats) -> bool:
    """Whether levels are in a sensor's range, and go up and down as smoothly as glucose does."""
    levels = levels[~np.isnan(levels)]
    if len(levels) < _FEWEST_IN_A_TRACE or not 70 < np.median(levels) < 300:
        return False
    steps = np.diff(levels)
    wanders = min(np.mean(steps > 0), np.mean(steps < 0)) > 0.15 and levels.std() > 5
    return bool(wanders and steps.std() < 0.6 * levels.std() and levels.min() > _POSSIBLE[0])


def _holds_levels(table: Table, column: str) -> bool:
    text = table.text(column).drop_nulls()
    return 2 * text.str.contains("|".join([_LEVEL, *_WORDS.values()])).sum() > len(text)


def _is_food_log(table: Table, column: str) -> bool:
    return key(column) == "sugar" and any("carb" in key(other) for other in table.columns)


def _without_other_events(table: Table, column: str) -> Table:
    """Dexcom's exports list alert levels and calibrations in the column of the readings."""
    kinds = table.find(_EVENT)
    if kinds is None:
        return table
    events, filled = table.text(kinds).fill_null(""), table.text(column).is_not_null()
    sensed = events.str.contains(r"(?i)^\W*egv\W*$")
    if not sensed.any():
        sensed = ~events.str.contains(_NOT_SENSED)
    if not (sensed & filled).any():
        return table
    others = int((filled & ~sensed).sum())
    table.log.note(f"{table.name}: alert levels and calibrations, left out: {{n}}.", others)
    return table.only(sensed.to_numpy())


def _numbers(table: Table, column: str) -> tuple[Floats, Floats]:
    """The numbers, with the limit for such as >400, and each row's side of the range."""
    beyond = np.zeros(table.cells.height)
    if table.cells[column].dtype.is_numeric():
        return read_numbers(table, column), beyond
    text = table.text(column)
    for side in -1, 1:
        is_word = text.str.contains(_WORDS[side]).fill_null(False)
        beyond[(is_word | text.str.contains(_BOUNDS[side]).fill_null(False)).to_numpy()] = side
        text = text.set(is_word, None).str.replace(_BOUNDS[side], "")
    return read_numbers(replace(table, cells=table.cells.with_columns(text)), column), beyond


def _in_mmol(table: Table, column: str, numbers: Floats, unit: str | None) -> Mask:
    """By --unit, else by the cell, a column of units, the header, or the size of the numbers."""
    if unit is not None:
        return np.full(len(numbers), unit.lower() == "mmol/l")
    labels = table.text(column).fill_null("")
    if units := table.find(["unit", "units", "glucose unit", "glucose units"]):
        labels = labels + " " + table.text(units).fill_null("")
    stated = labels.str.to_lowercase().str.extract("(mmol|mg)")
    if in_header := re.search("mmol|mg", column.lower()):
        stated = stated.fill_null(in_header[0])
    unstated = stated.is_null().to_numpy() & ~np.isnan(numbers)
    if unstated.any():
        median = np.median(numbers[unstated])
        stated = stated.fill_null("mmol" if median < _MOST_MMOL else "mg")
        table.log.note(
            f"{table.name}: states no unit. Its median is {median:.3g}, so it is read as "
            f"{UNITS[int(median < _MOST_MMOL)]}. --unit overrides that."
        )
    return (stated == "mmol").fill_null(False).to_numpy()
