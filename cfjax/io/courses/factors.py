"""Which columns of a sample sheet or a long table make up the conditions."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.conditions import one_spelling
from cfjax.io.courses.courses import ONLY_CONDITION
from cfjax.io.courses.roles import NAMES, find_role, named, role_of
from cfjax.io.courses.series import trimmed
from cfjax.io.courses.times import NOTATIONS
from cfjax.io.log import listed
from cfjax.io.tables import Table, key

_MOST_LEVELS = 12
_YES, _NO = ["1", "1.0", "true", "yes"], ["0", "0.0", "false", "no"]
# What tells replicates apart, and is no treatment.
_INCIDENTAL = re.compile(
    r"rep|batch|lane|cage|plate|run|date|flowcell|operator|litter|individual|patient|participant"
    r"|donor|subject|mouse|animal|rat$|fish|plant|flask|culture|tank|well|block|pool|experiment"
    r"|^exp|barcode|index|library|lib$|rin$|qc|quality|note|comment|reads|size|id$|^n$|^no$|number"
)


def conditions_of(
    table: Table, times: pl.Series, others: list[str], columns: Mapping[str, str]
) -> tuple[pl.Series, list[str]]:
    """Each row's condition, and the columns that give it. `others` have no other use."""
    if "condition" in columns:
        names = columns["condition"]
        parts = [names] if names in table.columns else filter(None, names.split("+"))
        factors = [named(table, "condition", part) for part in parts]
        return _combined(table, [trimmed(table, column) for column in factors], times), factors
    known = [c for c in (table.find([name]) for name in NAMES["condition"]) if c and c in others]
    is_stated = bool(known) and key(known[0]) in ("condition", "cond")
    replicate = find_role(table, "replicate", columns)
    free = [c for c in others if c not in known and c != replicate and role_of(c) != "replicate"]
    labels = {column: trimmed(table, column) for column in (*known, *free)}
    chosen = {known[0]: labels[known[0]]} if is_stated else {}

    def present() -> pl.Series:
        return _combined(table, list(chosen.values()), times)

    for column in [] if is_stated else known:
        if _has_courses(labels[column], times) and _splits_further(labels[column], present()):
            chosen[column] = labels[column]
    for column in [] if is_stated else known:
        if column not in chosen and _separates(labels[column], present(), times):
            chosen[column] = _without_times(labels[column], times)
    free = [c for c in free if 1 < labels[c].n_unique() <= _MOST_LEVELS]
    free = [c for c in free if _has_courses(labels[c], times)]
    marks = [c for c in free if _is_indicator(labels[c]) and not _INCIDENTAL.search(key(c))]
    if (
        marks
        and not is_stated
        and _separates(coded := _groups_from_indicators(labels, marks), present(), times)
    ):
        chosen["+".join(marks)] = coded
    for column in (*free, *known):
        if column not in chosen and _separates(labels[column], present(), times):
            flag = f"--column condition={'+'.join([*chosen, column])}"
            is_incidental = is_stated or bool(_INCIDENTAL.search(key(column)))
            if _keeps_apart(table, labels[column], present(), times, flag, is_incidental):
                chosen[column] = labels[column]
    return present(), list(chosen)


def _keeps_apart(
    table: Table,
    labels: pl.Series,
    present: pl.Series,
    times: pl.Series,
    flag: str,
    is_incidental: bool,
) -> bool:
    """Whether a column of an unknown name is a factor. If nothing shows it, the user must say."""
    column = labels.name
    sizes = _frame(labels, times, present=present).group_by("label", "time", "present").len()["len"]
    sizes = sizes // _series_count(table)
    is_whole = labels.filter(times.is_not_null()).null_count() == 0
    if not is_incidental and is_whole and 2 * (sizes > 1).sum() > len(sizes):
        table.log.warn(
            f"{table.name}: samples that differ in '{column}' are kept apart, as with {flag}. If "
            f"they are replicates, pass --column replicate={column}."
        )
        return True
    if is_incidental or not is_whole or key(column) in ("sex", "gender"):
        table.log.warn(
            f"{table.name}: samples that differ in '{column}' were taken for replicates. To keep "
            f"them apart, pass {flag}."
        )
        return False
    levels = listed(labels.drop_nulls().unique(maintain_order=True).to_list(), 4)
    raise InputError(
        f"{table.name}: column '{column}' ({levels}) could name conditions or replicates. Pass "
        f"{flag} or --column replicate={column}."
    )


def _series_count(table: Table) -> int:
    column = table.find(NAMES["series"])
    return 1 if column is None else table.cells[column].n_unique()


def _frame(labels: pl.Series, times: pl.Series, **more: pl.Series) -> pl.DataFrame:
    return pl.DataFrame({"label": labels, "time": times, **more}).drop_nulls()


def _has_courses(labels: pl.Series, times: pl.Series) -> bool:
    """Whether a column sorts the rows into courses, and does not just give the times new names."""
    rows = _frame(labels, times)
    lasting = (rows.group_by("label").agg(pl.col("time").n_unique())["time"] > 1).sum()
    shares_a_time = rows.n_unique() > rows["time"].n_unique()
    return lasting > 1 or (lasting == 1 and shares_a_time)


def _splits_further(labels: pl.Series, present: pl.Series) -> bool:
    return pl.DataFrame({"label": labels, "present": present}).n_unique() > present.n_unique()


def _separates(labels: pl.Series, present: pl.Series, times: pl.Series) -> bool:
    """Whether a column differs between rows that would otherwise be replicates."""
    rows = _frame(labels, times, present=present)
    return rows.n_unique() > rows.select("time", "present").n_unique()


def _without_times(labels: pl.Series, times: pl.Series) -> pl.Series:
    """Groups are often named for their condition and their time, as WT_4h and KO4 are."""

    def stem(label: str, time: float) -> str:
        for pattern in (*(notation for notation, _ in NOTATIONS), re.compile(rf"0*{time:g}$")):
            if match := pattern.search(label):
                return (label[: match.start()] + label[match.end() :]).strip("_-. ") or label
        return label

    pairs = _frame(labels, times).unique("label").iter_rows()
    return labels.replace({label: stem(label, time) for label, time in pairs})


def _is_indicator(labels: pl.Series) -> bool:
    return labels.drop_nulls().str.to_lowercase().is_in([*_YES, *_NO]).all()


def _groups_from_indicators(labels: Mapping[str, pl.Series], marks: list[str]) -> pl.Series:
    """A design matrix has a column of ones and zeros for each group, or for all but one."""
    names = [pl.when(labels[c].str.to_lowercase().is_in(_YES)).then(pl.lit(c)) for c in marks]
    joined = pl.select(pl.concat_str(names, separator="_", ignore_nulls=True)).to_series()
    return joined.replace("", "reference")


def _combined(table: Table, factors: Sequence[pl.Series], times: pl.Series) -> pl.Series:
    combined = None
    for text in factors:
        for row in (text.is_null() & times.is_not_null()).arg_true().head(1):
            raise InputError(
                f"{table.place(row)}: has no '{text.name}'. Fill it in, or delete the row."
            )
        if combined is None:
            combined = text
        elif _splits_further(text, combined):
            combined = combined + "_" + text
    if combined is None:
        return pl.repeat(ONLY_CONDITION, len(times), eager=True)
    pairs = _frame(combined, times).unique(maintain_order=True)
    spellings = one_spelling(pairs["label"].to_list(), pairs["time"].to_list())
    if any(name != usual for name, usual in spellings.items()):
        table.log.note("Conditions that differ only in capitals are one.")
    return combined.replace(spellings)
