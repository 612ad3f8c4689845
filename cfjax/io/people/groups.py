"""Who belongs to which group: a table with the columns `subject` and `group`."""

from dataclasses import replace

from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.people.labels import SUBJECT, one_table
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource

_GROUP = "group", "arm", "condition", "cohort", "diagnosis", "treatment"
_MOST_GROUPS = 20


def read_groups(source: TableSource, style: Style, log: Log) -> dict[str, str]:
    """Each subject's group, in the order of the rows."""
    style = replace(style, units_row=False)  # a first row of words is a person
    table = one_table(source, style, log, [*SUBJECT, *_GROUP], _GROUP, "`subject` and `group`")
    subject = table.find(SUBJECT)
    others = [column for column in table.columns if column != subject]
    group = table.find(_GROUP) or (others[0] if len(others) == 1 else None)
    if not (subject and group):
        raise InputError(
            f"{table.name}: has the columns {listed(table.columns)}. Groups need `subject` and "
            "`group`, as in p01,control."
        )
    # A group may well be called "none" or "NA", so only an empty cell is missing.
    names = table.cells[group].cast(str).str.strip_chars().replace("", None)
    groups: dict[str, str] = {}
    for row, (who, name) in enumerate(zip(table.text(subject), names, strict=True)):
        if who and name and groups.setdefault(who, name) != name:
            raise InputError(
                f"{table.place(row)}: {who} is in both {groups[who]} and {name}. Groups are of "
                "different people, so give each person one."
            )
    if not 2 <= (count := len(set(groups.values()))) <= _MOST_GROUPS:
        raise InputError(
            f"{table.name}: column '{group}' names {count} group{'s' * (count != 1)}. Give from 2 "
            f"to {_MOST_GROUPS}, in a column `group`."
        )
    spellings = sorted(set(groups.values()))
    folded = [name.casefold() for name in spellings]
    if alike := [name for name in spellings if folded.count(name.casefold()) > 1]:
        log.warn(f"{table.name}: {listed(alike)} differ only in case, and are different groups.")
    return groups
