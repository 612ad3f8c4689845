"""Telling from names whose temperature a column holds: the body's core, the skin's, or neither."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.recording.recording import CORE, SKIN
from cfjax.io.recording.temperature import could_be
from cfjax.io.tables import Table, read_numbers
from cfjax.io.tables.table import words

_DEGREES = r"(?:temp(?:eratur[ae]?|eratuur)?|t)"
_UNIT = r"(?:in)?(?:deg(?:rees?)?|o)?(?:c|f|celsius|fahrenheit)?"
_INSIDE = (
    r"(?:(?:body)?core(?:body)?|deepbody|cbt|rectal[e]?|rec|re|capsule|pill|gastrointestinal"
    r"|intestinal|gi|o?esophageal|(?:korper)?kern|centrale?|rektal)"
)
_OUTSIDE = r"(?:skin|sk|wrist|distal|dermal|haut|huid|cutanee|cutanea|piel)"
_DETAIL = r"(?:mean|avg|average|raw|value|left|right|patch|ingestible|irthermometer)"


def _name_with(place: str) -> re.Pattern[str]:
    """A whole name, so that "core temp min" and "skin temp deviation" are none."""
    extra = f"(?:{_DEGREES}|{place}|{_DETAIL}){{0,3}}"
    return re.compile(f"{extra}{place}{extra}{_UNIT}")


_SITES = {CORE: _name_with(_INSIDE), SKIN: _name_with(_OUTSIDE)}
_NO_SITE = re.compile(f"(?:body|{_DETAIL})?{_DEGREES}{_DETAIL}?{_UNIT}|{_UNIT}")
_TOO_SHORT = ("re", "rec", "gi", "sk", "central", "centrale", "wrist", "distal")  # without a "T"
_ELSEWHERE = re.compile(
    f"skin|wrist|distal|dermal|proximal|haut|device|sensor|ambient|room|^air|^ext|{_DEGREES}.*sk"
)
_CAPSULE_MAKER = re.compile(r"(?i)\be.?(celsius|viewer)|bodycap|cortemp|cortrack|capsule|\bpill")
# In the name of a file, or of a kind of row.
WORDS = re.compile(
    r"(?i)(?<![a-z])(?:(?P<core>t?core(?:.?body)?|cbt|capsule|pill|rectal|cortemp|e.?celsius)"
    r"|(?P<skin>t?skin))(?:.?temp(?:erature)?)?(?![a-z])"
)


def _letters(name: str) -> str:
    """With what is in brackets, since "Temperature (skin)" says there what matters."""
    return re.sub(r"\d", "", "".join(words(name)))


@lru_cache(maxsize=1024)
def temperature_named(column: str) -> str | None:
    """The signal that a column of this name holds, if the name says where it was measured."""
    name = _letters(column)
    if name in _TOO_SHORT or len(name) > 60:
        return None
    return next((signal for signal, site in _SITES.items() if site.fullmatch(name)), None)


def temperature_of_file(name: str) -> str | None:
    """The one temperature that the name of a file speaks of."""
    found = {CORE if match["core"] else SKIN for match in WORDS.finditer(" ".join(words(name)))}
    return found.pop() if len(found) == 1 else None


def holds_temperatures(table: Table, column: str, signal: str) -> bool:
    """Whether a column holds what its name promises, since a "pill" may be a dose or a number."""
    try:
        values = read_numbers(replace(table, log=Log()), column)
    except InputError as error:
        if re.search("temp", column, re.IGNORECASE):
            table.log.warn(f"{error} Until then that column is not used.")
        return False
    values = values[np.isfinite(values) & (values != 0)]
    if "temp" in column.lower() and signal == CORE:
        return True  # what is impossible in it is set aside later, and counted
    return len(values) > 0 and bool(could_be(signal, values).mean() > 0.1)


def is_from_capsule(table: Table) -> bool:
    """Whether the lines above a table say that a capsule's monitor wrote it."""
    return bool(_CAPSULE_MAKER.search(table.title))


def unnamed_temperature(table: Table, spare: list[str], signal: str) -> str | None:
    """In a table that is known to hold a temperature, the column that names no other place."""
    spare = [c for c in spare if not (_ELSEWHERE.search(_letters(c)) or temperature_named(c))]
    bare = [c for c in spare if _letters(c) and _NO_SITE.fullmatch(_letters(c))]
    plain = [c for c in spare if _letters(c) in ("", "value", "values", "reading")]
    found = bare or [column for column in plain if holds_temperatures(table, column, signal)]
    if len(found) > 1:
        raise InputError(
            f"{table.name}: the columns {listed(found)} could each be {signal}. "
            f"Choose one with --column {signal}=NAME."
        )
    if not found and len(spare) == 1 and holds_temperatures(table, spare[0], signal):
        return spare[0]
    return found[0] if found else None
