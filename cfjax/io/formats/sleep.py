"""Sleep in a plain table: a column of scores, or a diary of episodes."""

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.log import listed
from cfjax.io.tables import Table, Times, key, read_numbers, read_times
from cfjax.io.tables.times import holds_clocks, read_clocks
from cfjax.io.track import Context, Floats

_YES = "1 true yes y t x ja oui si wahr vrai waar"
_NO = "0 false no n f nein non nee falsch faux onwaar"
_ASLEEP = "asleep sleep sleeping s light deep rem core nrem n1 n2 n3 lightsleep deepsleep remsleep"
_AWAKE = "awake wake w restless wach eveil wakker"
_WORDS = dict.fromkeys(f"{_YES} {_ASLEEP} schlaf sommeil slaap".split(), 1.0)
_WORDS |= dict.fromkeys(f"{_NO} {_AWAKE}".split(), 0.0)


def read_flags(table: Table, column: str) -> Floats:
    """1 and 0 from numbers, or from words such as yes, false, asleep and awake."""
    if not table.cells[column].head(500).cast(pl.String).str.contains(r"^\W*[^\W\dNn]").any():
        try:
            return read_numbers(table, column)
        except InputError:
            pass
    text = table.text(column)
    meanings = {word: _WORDS.get(key(word)) for word in text.drop_nulls().unique()}
    flags = text.replace_strict(meanings, default=None, return_dtype=pl.Float64).to_numpy()
    bad = np.isnan(flags) & text.is_not_null().to_numpy()
    cure = "For sleep, list the values that mean asleep with --asleep-value."
    table.reject(column, bad, "a word for yes, no, asleep or awake", cure)
    return flags


def read_asleep(table: Table, column: str, context: Context) -> Floats:
    if chosen := [str(value).strip().lower() for value in context.options.asleep_values]:
        text = table.text(column).str.to_lowercase().str.replace(r"[.,]0+$", "")
        is_asleep = text.is_in([value.removesuffix(".0") for value in chosen])
        if not is_asleep.any():
            context.log.warn(f"{table.name}: no row has {listed(chosen)}. Check --asleep-value.")
        return is_asleep.cast(pl.Float64).to_numpy()
    scores = read_flags(table, column)
    others = scores[(scores < 0) | (scores > 1)]
    if len(others) <= 0.005 * len(scores):
        return scores
    codes = np.unique(scores[~np.isnan(scores)])
    if set(codes) <= {0, 2, 4} and 4 in codes:
        context.log.note(
            f"{table.name}: sleep value 4 is taken as asleep, and 0 and 2 as awake. "
            "--asleep-value changes that."
        )
        return np.where(np.isnan(scores), np.nan, scores == 4)
    raise InputError(
        f"{table.name}: column '{column}' holds {listed([f'{code:g}' for code in codes])}, and "
        "nothing says which mean asleep. Pass --asleep-value once for each that does."
    )


def read_intervals(table: Table, start: str, end: str, date: str | None) -> tuple[Times, Times]:
    """Starts and ends. A bare time of day falls on the row's date, or on the day after."""
    if not holds_clocks(table, start):
        starts = read_times(table, start)
    elif date is not None:
        starts = _on_their_nights(table, read_times(table, start, date))
    else:
        raise InputError(
            f"{table.name}: column '{start}' has times of day and no dates. "
            "Add a date column, or name it with --column date=NAME."
        )
    if not holds_clocks(table, end):
        return starts, read_times(table, end)
    lengths = (read_clocks(table, end)[0] - starts.seconds) % 86400
    return starts, Times(starts.seconds + lengths, starts.offsets)


def _on_their_nights(table: Table, starts: Times) -> Times:
    """A diary with a row a night dates a bedtime after midnight by the evening before."""
    days, clock = np.divmod(starts.seconds, 86400)
    days = days[~np.isnan(days)]
    is_late = clock < 6 * 3600
    is_nightly = len(np.unique(days)) == len(days) and (clock >= 18 * 3600).any()
    table.log.note(f"{table.name}: each row's date is taken as that of the day it begins on.")
    # Read by the calendar, a late night would follow the evening before it within hours.
    if not (is_nightly and (np.diff(np.sort(starts.seconds)) < 12 * 3600).any()):
        return starts
    table.log.note(f"{table.name}: starts before 06:00 are taken as the night after their date.")
    return Times(starts.seconds + 86400 * is_late, starts.offsets)
