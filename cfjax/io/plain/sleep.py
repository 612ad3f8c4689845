"""Sleep in a plain table: a column of scores, or a diary of episodes."""

from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.log import listed
from cfjax.io.plain.statuses import ASLEEP, AWAKE, UNWORN
from cfjax.io.recording.sense import LONGEST_USUAL_SLEEP_S
from cfjax.io.tables import Table, Times, key, read_numbers, read_times
from cfjax.io.tables.times import holds_clocks, read_clocks
from cfjax.io.track import Context

_YES = "1 true yes y t x ja oui si wahr vrai waar"
_NO = "0 false no n f nein non nee falsch faux onwaar"
_WORDS: dict[str, float] = dict.fromkeys([*_YES.split(), "s", *ASLEEP], 1.0)
_WORDS |= dict.fromkeys([*_NO.split(), "w", *AWAKE], 0.0) | dict.fromkeys(UNWORN, np.nan)
_MOST_CODES = 12
_HALF_DAY_S = 12 * 3600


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
    unknown = [word for word, meaning in meanings.items() if meaning is None]
    bad = text.is_in(unknown).fill_null(False).to_numpy()
    cure = "For sleep, list the values that mean asleep with --asleep-value."
    table.reject(column, bad, "a word for yes, no, asleep or awake", cure)
    return flags


def read_asleep(table: Table, column: str, context: Context) -> Floats:
    """The share of each row spent asleep, by `--asleep-value` or by what the scores look like."""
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
    if len(codes) > _MOST_CODES or (codes % 1).any():
        raise InputError(
            f"{table.name}: column '{column}' holds amounts up to {codes[-1]:g}, and no scores of "
            "sleep. Give sleep as 1 and 0, or leave the column out with --column asleep=."
        )
    raise InputError(
        f"{table.name}: column '{column}' holds {listed([f'{code:g}' for code in codes])}, and "
        "nothing says which mean asleep. Pass --asleep-value once for each that does."
    )


def read_intervals(table: Table, roles: dict[str, str]) -> tuple[Times, Times]:
    """Starts and ends. A bare time of day falls on the row's date, or on the day after."""
    start, end, date = roles["start"], roles["end"], roles.get("date")
    is_diary = not roles.keys() & {"steps", "activity", "heart_rate", "light"}
    if not holds_clocks(table, start):
        starts = read_times(table, start)
    elif date is not None:
        starts = read_times(table, start, date)
    else:
        raise InputError(
            f"{table.name}: column '{start}' has times of day and no dates. "
            "Add a date column, or name it with --column date=NAME."
        )
    is_bare = holds_clocks(table, end)
    if is_bare and "end_date" not in roles:
        ends = starts.later((read_clocks(table, end)[0] - starts.seconds) % 86400)
    else:
        ends = read_times(table, end, roles["end_date"] if is_bare else None)
    if is_diary:
        starts = _with_afternoons(table, start, starts, ends)
        if holds_clocks(table, start) and "end_date" not in roles:
            moved = _on_their_nights(table, starts).seconds - starts.seconds
            return starts.later(moved), ends.later(moved * is_bare)
    return starts, ends


def _with_afternoons(table: Table, column: str, starts: Times, ends: Times) -> Times:
    """On a 12-hour clock with no am and pm, a night from 11:00 to 7:00 began at 23:00."""
    hours = starts.seconds % 86400 // 3600
    is_long = (ends.seconds - starts.seconds > LONGEST_USUAL_SLEEP_S) & (hours >= 1)
    if not is_long.any() or (hours > 12).any() or (ends.seconds % 86400 >= 13 * 3600).any():
        return starts
    if table.text(column).str.contains(r"(?i)\d ?[ap]\.? ?m").any():
        return starts
    table.log.warn(
        f"{table.name}: has times on a 12-hour clock with no am or pm. Nights that would last over "
        "14 hours are taken to start 12 hours later: {n}. Write am and pm if that is wrong.",
        is_long.sum(),
    )
    return starts.later(np.where(is_long, _HALF_DAY_S, 0.0))


def _on_their_nights(table: Table, starts: Times) -> Times:
    """Some diaries date a bedtime after midnight by the calendar, others by the evening."""
    by_evening = starts.seconds + 86400 * (starts.seconds % 86400 < 6 * 3600)

    def unevenness(seconds: Floats) -> float:
        return np.nansum(np.abs(np.diff(np.sort(seconds)) - 86400))

    if unevenness(by_evening) < unevenness(starts.seconds) - 1:
        table.log.note(
            f"{table.name}: a row's date is taken as the evening on which its night began."
        )
        return replace(starts, seconds=by_evening)
    table.log.note(f"{table.name}: a row's date is taken as the date of its start.")
    return starts
