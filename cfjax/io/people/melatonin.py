"""Raw melatonin samples, and the onset that each night's profile gives."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.people.labels import (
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
from cfjax.io.tables.table import words

_TIME = "time", "timestamp", "datetime", "date time", "sample time", "clock time"
_LEVEL = "melatonin", "melatonin pg ml", "melatonin pmol l", "mel", "concentration", "level"
_PG_PER_PMOL = 0.2323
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
    time, subject = table.find(_TIME) or table.find(["date"]), table.find(SUBJECT)
    level = table.find(_LEVEL) or next((c for c in table.columns if "melatonin" in words(c)), None)
    if not (time and level):
        raise InputError(
            f"{table.name}: has the columns {listed(table.columns)}. Samples need `time`, with a "
            "date and a clock time such as 2021-03-04 21:30, and `melatonin` in pg/mL. Turn hours "
            "from bedtime into such times."
        )
    seconds, offsets = times_of_day(table, time, "sample")
    levels = _levels(table, level, threshold)
    names = table.text(subject) if subject else pl.Series([""] * len(levels))
    if subject and names.drop_nulls().n_unique() == names.count() > _FEWEST_SAMPLES:
        names = pl.Series([""] * len(levels))  # the column numbers the samples
    usable = np.isfinite(seconds) & np.isfinite(levels) & names.is_not_null().to_numpy()
    log.warn(
        f"{table.name}: samples with no subject or no clear time, left out: {{n}}.",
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


def _profiles(table: Table, rows: np.ndarray, seconds: Floats, offsets: Floats) -> list[np.ndarray]:
    """One person's rows, in order of time and parted at long pauses."""
    instants = seconds - 60 * np.nan_to_num(offsets)
    steps = np.diff(instants[rows]) / 3600
    for row in rows[1:][(steps < -18) & (steps > -24) & (seconds[rows][1:] % 86400 < 6 * 3600)]:
        if np.median(steps) > 0:
            raise InputError(
                f"{table.place(int(row))}: is after midnight, but has the date of the evening "
                "before. Give each sample its own date."
            )
    rows = rows[np.argsort(instants[rows], kind="stable")]
    pauses = np.diff(instants[rows]) / 3600
    for row in rows[1:][pauses == 0]:
        raise InputError(
            f"{table.place(int(row))}: has the time of another sample. Average duplicates, or add "
            "a `subject` column if they are several people's."
        )
    nights = np.split(rows, np.flatnonzero(pauses > _LONGEST_PAUSE) + 1)
    # Sampling that goes on round the clock has an onset on each night.
    return [own for night in nights for own in _by_night(night, seconds)]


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
    bare = text.str.replace(r"^[<>≤≥]=?\s*", "").str.replace(r"(?i)\s*pg/ml$", "")
    undetected = bare.str.contains(r"(?i)^(n\.?d\.?|b?l?lo[dq]|bdl|blq)$").fill_null(False)
    cells = table.cells.with_columns(bare.set(undetected, "0"))
    levels = read_numbers(replace(table, cells=cells), column).copy()
    if re.search(r"(?i)pmol|\bpM\b", column):
        levels *= _PG_PER_PMOL
        table.log.note(f"{table.name}: melatonin is converted from pmol/L to pg/mL.")
    elif re.search(r"(?i)ng\W?ml|nmol|[uµ]g", column):
        raise InputError(f"{table.name}: '{column}' is in another unit. Convert it to pg/mL.")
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
