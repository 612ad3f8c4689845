"""Raw melatonin samples, and the onset that each night's profile gives."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.people.labels import (
    DATE,
    LOW_HOURS,
    RAISED_HOURS,
    SUBJECT,
    Label,
    Profile,
    one_table,
    times_of_day,
)
from cfjax.io.tables import Style, Table, read_numbers
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import key, same_form, words

_TIME = "time", "timestamp", "datetime", "sample time", "collection time", "clock time", "uhrzeit"
_LEVEL = "melatonin", "melatonin pg ml", "melatonin pmol l", "mel", "concentration", "level"
_UNIT = r"(?<![a-zA-Z])(?:(?i:[pnuμ](?:g|mol)(?:[\W_]*[md]?l)?)|[pn]M)(?![a-zA-Z])"
_IN_PG_PER_ML = {"pgml": 1.0, "pg": 1.0, "ngl": 1.0, "pmoll": 0.2323, "pmol": 0.2323, "pm": 0.2323}
_LONGEST_PAUSE, _FEWEST_SAMPLES, _MOST_PG = 6, 2, 2000
_USUAL_SPACING = 1.0  # hours: the error of an onset already allows for this much


def read_melatonin(source: TableSource, threshold: float, style: Style, log: Log) -> list[Label]:
    """An onset, or a bound on it, for each profile. `subject` is empty if the table has none."""
    if not 0 < threshold <= 100:
        raise InputError(
            f"--melatonin-threshold {threshold:g} is out of range. Give it in pg/mL: 3 or 4 for "
            "saliva, and 10 for plasma."
        )
    table = one_table(
        source, style, log, [*SUBJECT, *_TIME, *_LEVEL], _LEVEL, "`time` and `melatonin`"
    )
    time, level = table.find([*_TIME, *DATE]), _level_column(table)
    if not (time and level):
        raise InputError(
            f"{table.name}: has the columns {listed(table.columns)}. Samples need `time`, with a "
            "date and a clock time such as 2021-03-04 21:30, and `melatonin` in pg/mL. Turn hours "
            "from bedtime into such times."
        )
    seconds, offsets = times_of_day(table, time, "sample")
    levels = _levels(table, level, threshold)
    usable = np.isfinite(seconds) & np.isfinite(levels)
    names = _subjects(table, usable)
    log.warn(
        f"{table.name}: samples with no clear time, left out: {{n}}.",
        np.sum(np.isfinite(levels) & ~usable),
    )
    labels = []
    for name in names.filter(usable).unique(maintain_order=True):
        rows = np.flatnonzero(usable & (names == name).fill_null(False).to_numpy())
        for own in _profiles(table, rows, seconds, offsets):
            if len(own) < _FEWEST_SAMPLES:
                log.warn(
                    f"{table.place(int(own[0]))}: a lone sample tells no onset. Check its date."
                )
                continue
            moments = seconds[own] - 60 * np.nan_to_num(offsets[own] - offsets[own[0]])
            profile = Profile(tuple(moments.tolist()), tuple(levels[own].tolist()), threshold)
            labels.append(onset_of(profile, name, float(offsets[own[0]])))
    if not labels:
        raise InputError(
            f"{table.name}: holds no profile that tells an onset or a bound. Give each night's "
            "samples as rows such as 2021-03-04 21:30,3.2."
        )
    return labels


def _level_column(table: Table) -> str | None:
    named = [column for column in table.columns if "melatonin" in words(column)]
    exact = table.find(name for name in _LEVEL if "melatonin" in name)
    if len(named) > 1 and not exact:
        raise InputError(
            f"{table.name}: the columns {listed(named)} could each be the level. Name the right "
            "one, or the mean of duplicates, `melatonin`."
        )
    return exact or next(iter(named), None) or table.find(_LEVEL)


def _subjects(table: Table, usable: np.ndarray) -> pl.Series:
    """Each row's subject, which is empty if no column names any."""
    for column in filter(None, (table.find([name]) for name in sorted(SUBJECT, key="id".__eq__))):
        names = table.text(column)
        given = names.filter(usable)
        numbers_samples = key(column) == "id" and given.n_unique() == len(given)
        if numbers_samples or not given.count():
            continue
        for row in np.flatnonzero(usable & names.is_null().to_numpy()):
            raise InputError(
                f"{table.place(int(row))}: does not say whose sample it is. Fill '{column}' in on "
                "every row, and merge no cells."
            )
        return names
    return pl.Series([""] * len(usable))


def _profiles(table: Table, rows: np.ndarray, seconds: Floats, offsets: Floats) -> list[np.ndarray]:
    """One person's rows, in order of time and parted at long pauses."""
    instants = seconds - 60 * np.nan_to_num(offsets)
    steps = np.diff(instants[rows]) / 3600
    for row in rows[1:][(steps < -18) & (steps > -24) & (seconds[rows][1:] % 86400 < 6 * 3600)]:
        if np.median(steps) > 0:
            raise _misdated(table, row)
    rows = rows[np.argsort(instants[rows], kind="stable")]
    pauses = np.diff(instants[rows]) / 3600
    for row in rows[1:][pauses == 0]:
        raise InputError(
            f"{table.place(int(row))}: has the time of another sample. Average duplicates, or add "
            "a `subject` column if they are several people's."
        )
    nights = np.split(rows, np.flatnonzero(pauses > _LONGEST_PAUSE) + 1)
    for morning, evening in pairwise(nights):  # as above, in a table that was then sorted
        first, last = seconds[morning[0]], seconds[evening[-1]]
        if first // 86400 == last // 86400 and last - first >= 22 * 3600:
            raise _misdated(table, morning[0])
    # Sampling that goes on round the clock has an onset on each night.
    return [own for night in nights for own in _by_night(night, seconds)]


def _misdated(table: Table, row: int) -> InputError:
    return InputError(
        f"{table.place(int(row))}: is after midnight, but has the date of the evening before. Give "
        "each sample its own date."
    )


def _by_night(rows: np.ndarray, seconds: Floats) -> list[np.ndarray]:
    if np.ptp(seconds[rows]) <= 26 * 3600:
        return [rows]
    return np.split(rows, np.flatnonzero(np.diff((seconds[rows] - 43200) // 86400)) + 1)


def _levels(table: Table, column: str, threshold: float) -> Floats:
    """In pg/mL. A sample below the assay's limit is taken at half of it."""
    text = table.text(column)
    below, above = (
        text.str.contains(f"^[{signs}]").fill_null(False).to_numpy() for signs in ("<≤", ">≥")
    )
    bare = text.str.replace(r"^[<>≤≥]=?\s*", "").str.replace(r"(?i)\s*(pg/ml|pmol/l)$", "")
    undetected = bare.str.contains(r"(?i)^(n\.?d\.?|b?l?lo[dq]|bdl|blq)$").fill_null(False)
    cells = table.cells.with_columns(bare.set(undetected, "0"))
    factor = _unit_factor(table, column)
    levels = factor * read_numbers(replace(table, cells=cells), column)
    if factor != 1:
        table.log.note(f"{table.name}: melatonin is converted from pmol/L to pg/mL.")
    for row in np.flatnonzero((levels < 0) | (levels > _MOST_PG)):
        raise InputError(
            f"{table.place(int(row))}: {levels[row]:g} pg/mL of melatonin is impossible. Correct "
            "it, or leave the cell empty if the sample is missing."
        )
    unsure = (below & (levels > threshold)) | (above & (levels < threshold))
    table.log.warn(
        f"{table.name}: samples whose limit leaves open which side of {threshold:g} pg/mL they lie "
        "on, left out: {n}.",
        unsure.sum(),
    )
    return np.where(unsure, np.nan, np.where(below, levels / 2, levels))


def _unit_factor(table: Table, column: str) -> float:
    """To pg/mL, from the unit in the header or the cells, or else in the lines above the data."""
    beside = filter(None, (column, table.find(["unit", "units"])))
    cells = [cell for own in beside for cell in table.text(own).drop_nulls().unique()]
    header = re.sub(r"(?i)(?<![a-z])pm(?![a-z])", "pM", column)
    units = re.findall(_UNIT, same_form("; ".join([header, *cells])))
    units = sorted(set(units or re.findall(_UNIT, same_form(table.title))))
    factors = {_IN_PG_PER_ML.get(key(unit)) for unit in units} or {1.0}
    if {"log", "ln", "log10"} & set(words(column)):
        units, factors = ["logarithms"], {None}
    if len(factors) > 1 or (factor := factors.pop()) is None:
        raise InputError(
            f"{table.name}: '{column}' seems to be in {listed(units)}. Give it all in pg/mL or in "
            "pmol/L, and say which in its header, as in `melatonin (pg/mL)`."
        )
    return factor


def onset_of(profile: Profile, subject: str = "", offset: float = np.nan) -> Label:
    """The last rise through the threshold that the next sample bears out, or else a bound."""
    times, levels, threshold = (
        np.array(profile.seconds),
        np.array(profile.levels),
        profile.threshold,
    )
    up = levels >= threshold
    if len(rises := np.flatnonzero(~up[:-2] & up[1:-1] & up[2:])):
        gaps = np.diff(times)[rises]
        crossings = times[rises] + gaps * (threshold - levels[rises]) / np.diff(levels)[rises]
        # An earlier rise may have been the true one, and so may a start that is high.
        earliest = times[0] if up[:2].all() else crossings[0]
        wavering = min((crossings[-1] - earliest) / 3600, RAISED_HOURS / 2) / 2
        sparse = max((gaps[-1] / 3600) ** 2 - _USUAL_SPACING**2, 0) / 12
        sd = float(np.sqrt(wavering**2 + sparse))
        return Label(subject, float(crossings[-1]), offset, "dlmo", sd=sd, profile=profile)
    if up[:2].all():
        last, side = np.argmin(np.append(up, False)) - 1, -1
        edge, hours = times[0], RAISED_HOURS - (times[last] - times[0]) / 3600
    else:
        low, side = times[~up], 1
        edge, hours = low[-1], LOW_HOURS - (low[-1] - low[0]) / 3600
    span = side * float(max(hours, RAISED_HOURS / 3))
    return Label(subject, float(edge), offset, "dlmo", span, profile=profile)
