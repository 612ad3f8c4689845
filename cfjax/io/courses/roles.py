"""What the columns of a long table or a sample sheet stand for."""

from collections.abc import Mapping

from cfjax.errors import InputError
from cfjax.io.log import listed
from cfjax.io.tables import Table, key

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
        *("age", "tp", "t"),
    ),
    "condition": ("condition", "cond", "genotype", "treatment", "strain", "group", "tissue"),
    "replicate": (
        *("replicate", "rep", "replicates", "replicate id", "bio rep", "biological replicate"),
        *("repeat", "mouse", "animal", "subject", "donor", "batch", "well"),
    ),
}
_ROLES = {key(name): role for role, names in NAMES.items() for name in names}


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


def named(table: Table, role: str, name: str) -> str:
    """A column by its name or its number."""
    if name in table.columns:
        return name
    if name.isdecimal() and 0 < int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    if column := table.find([name]):
        return column
    raise InputError(
        f"{table.name}: has no column '{name}' for the role {role}. Use one of "
        f"{listed(table.columns)}."
    )
