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
_WORDS: dict[str, float] = dict.fromkeys(f"{_YES} {_ASLEEP} schlaf sommeil slaap".split(), 1.0)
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


def read_intervals(table: Table, roles: dict[str, str]) -> tuple[Times, Times]:
    """Starts and ends. A bare time of day falls on the row's date, or on the day after."""
    start, end, date = roles["start"], roles["end"], roles.get("date")
    if not holds_clocks(table, start):
        starts = read_times(table, start)
    elif date is not None:
        starts = read_times(table, start, date)
        if "end_date" in roles:
            return starts, read_times(table, end, roles["end_date"])
        if not roles.keys() & {"steps", "activity", "heart_rate", "light"}:
            starts = _on_their_nights(table, starts)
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
    """Some diaries date a bedtime after midnight by the calendar, others by the evening."""
    by_evening = starts.seconds + 86400 * (starts.seconds % 86400 < 6 * 3600)

    def unevenness(seconds: Floats) -> float:
        return np.nansum(np.abs(np.diff(np.sort(seconds)) - 86400))

    if unevenness(by_evening) < unevenness(starts.seconds) - 1:
        table.log.note(
            f"{table.name}: a row's date is taken as the evening on which its night began."
        )
        return Times(by_evening, starts.offsets)
    table.log.note(f"{table.name}: a row's date is taken as the date of its start.")
    return starts
