"""What the columns of a long table or a sample sheet stand for."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.log import listed
from cfjax.io.tables import Table, key
from cfjax.io.tables.table import words

# For each role, the likeliest names come first.
NAMES = {
    "series": (
        *("series", "gene id", "gene", "genes", "gene name", "gene symbol", "symbol", "feature"),
        *("feature id", "ensembl gene id", "ensembl id", "ensembl", "entrez id", "transcript"),
        *("transcript id", "target id", "target", "target name", "probe", "probe id", "id ref"),
        *("protein", "metabolite", "analyte", "locus", "orf", "variable"),
    ),
    "value": (
        *("value", "values", "expression", "expr", "count", "counts", "normalized count", "tpm"),
        *("fpkm", "rpkm", "cpm", "abundance", "intensity", "level", "signal", "measurement"),
        *("concentration", "log2 expression", "log2", "logcpm"),
    ),
    "sample": ("sample", "sample id", "sample name", "samples", "library", "run", "geo accession"),
    "time": (
        *("time", "time point", "times", "zt", "ct", "zeitgeber time", "circadian time", "time h"),
        *("time hr", "time hrs", "time hours", "time min", "time days", "hour", "hours", "hr"),
        *("hrs", "hpi", "hpf", "minute", "minutes", "min", "day", "days", "dpi", "week", "weeks"),
        *("month", "months", "age", "tp", "t"),
    ),
    "condition": (
        "condition",
        "cond",
        "genotype",
        "treatment",
        "strain",
        "group",
        "tissue",
        "cell line",
        "cell type",
        "drug",
        "dose",
        "stimulus",
    ),
    "replicate": (
        *("replicate", "rep", "replicates", "replicate id", "bio rep", "biological replicate"),
        *("repeat", "mouse", "animal", "subject", "donor", "batch", "well"),
    ),
}
_ROLES = {key(name): role for role, names in NAMES.items() for name in names}
_LONGER_TIME = re.compile(
    r"(\w+ )?time( ?point)? (in )?(s|sec|mins?|minutes|h|hrs?|hours|d|days?|wk|weeks?|months?)"
    r"|(sampling|collection|harvest|treatment|exposure) time|time ?point ch1"
    r"|(time|minutes|hours|days|weeks) (post|after|since|of) .*"
)
# Applied Biosystems writes the t of Ct in Cyrillic.
_CYCLES = re.compile(r"(?i)(?<![a-z])(d{1,2}|delta ?)?c[tq\u0442](?![a-z])|^cp$|cycle threshold")
_NOT_CYCLES = re.compile(
    r"(?i)\^|^\s*-|neg|minus|(?<![a-z])(sd|se|std|dev|conf|threshold(?<!cycle threshold))"
)


def role_of(label: str) -> str | None:
    return _ROLES.get(key(label))


def check_roles(columns: Mapping[str, str]) -> None:
    for role in columns.keys() - NAMES.keys():
        raise InputError(f"--column {role}=...: no such role. Use one of {', '.join(NAMES)}.")


def find_role(table: Table, role: str, columns: Mapping[str, str]) -> str | None:
    """The column that the user named for a role, or else one that has a usual name for it."""
    if role in columns:
        return named(table, role, columns[role]) if columns[role] else None
    taken = {key(name) for name in columns.values()}
    return table.find(name for name in NAMES[role] if key(name) not in taken)


def time_column(table: Table, columns: Mapping[str, str]) -> str | None:
    """As `find_role`, but Ct may be a cycle threshold, and a name may go on, as in time_weeks."""
    if "time" in columns:
        return find_role(table, "time", columns)
    taken = {key(name) for name in columns.values()}
    usual = [table.find([name]) for name in NAMES["time"]]
    longer = [c for c in table.columns if _LONGER_TIME.fullmatch(" ".join(words(c)))]
    found = (c for c in (*usual, *longer) if c and key(c) not in taken)
    return next((column for column in found if not holds_cycles(table, column)), None)


def names_cycles(label: str) -> bool:
    """Whether a header says Ct, Cq or their difference, and not an amount made from them."""
    return bool(_CYCLES.search(label)) and not _NOT_CYCLES.search(label)


def holds_cycles(table: Table, column: str) -> bool:
    """CT is circadian time too, but times repeat and are round, and thresholds are neither."""
    if not names_cycles(column):
        return False
    if key(column) != "ct":
        return True
    numbers = table.text(column).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    numbers = numbers.filter(numbers.is_finite()).to_numpy()
    is_ragged = np.mean(numbers * 4 % 1 != 0) > 0.5 if len(numbers) else False
    has_other_time = table.find(name for name in NAMES["time"][:-3] if name != "ct") is not None
    is_in_range = len(numbers) > 0 and numbers.min() >= 5 and numbers.max() <= 50
    return bool(is_ragged or (is_in_range and has_other_time and not table.find(NAMES["value"])))


def named(table: Table, role: str, name: str) -> str:
    """A column by its name or its number."""
    if column := table.named(name):
        return column
    raise InputError(
        f"{table.name}: has no column '{name}' for the role {role}. Use one of "
        f"{listed(table.columns)}."
    )
