"""Which of a diary's times bound the sleep, and which only the time in bed."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.log import Log
from cfjax.io.tables import Table, key, read_times
from cfjax.io.tables.times import holds_clocks, holds_times, read_clocks

# For each edge: the names of its time in bed and of its time of sleep, and the way into the night.
_EDGES = {
    "start": (
        r"(in|to|wentto)?bed(time)?(start)?|lights(off|out)",
        r"(time)?(fell)?a?sleep(onset|start)?(time)?|onset",
        1,
    ),
    "end": (
        r"bedtimeend|outofbed|g[eo]tup|lightson",
        r"(sleep)?(offset|end)(time)?|(final)?(a?wake(up|ning)?|woke(up)?)(time)?",
        -1,
    ),
}
_LONGEST_LYING_S = 3 * 3600  # awake in bed, on a usual night


def choose_edges(table: Table, roles: dict[str, str], named: set[str]) -> None:
    """Prefer a time of sleep to one of bed, if its values lie just inside. It may be a duration."""
    for role, (of_bed, of_sleep, inwards) in _EDGES.items():
        beds, sleeps = (
            [c for c in table.columns if re.fullmatch(names, key(c)) and holds_times(table, c)]
            for names in (of_bed, of_sleep)
        )
        if role in named or not beds or roles[role] not in (*beds, *sleeps):
            continue
        bed = roles[role] if roles[role] in beds else beds[0]
        with suppress(InputError):
            outer, best = _clocks(table, bed), bed
            for column in sorted(sleeps, key=lambda column: column == roles[role]):
                lying = (inwards * (_clocks(table, column) - outer) + 1800) % 86400 - 1800
                lying = lying[~np.isnan(lying)]
                is_full = len(lying) > 0.5 * np.isfinite(outer).sum() or column == roles[role]
                if len(lying) and is_full and np.median(lying) <= _LONGEST_LYING_S:
                    best = column
            for other in [r for r, column in roles.items() if column == best and r not in _EDGES]:
                del roles[other]
            roles[role] = best


def _clocks(table: Table, column: str) -> Floats:
    quiet = replace(table, log=Log())
    if holds_clocks(table, column):
        return read_clocks(quiet, column)[0]
    return read_times(quiet, column).seconds % 86400


def what_stands_for_sleep(roles: dict[str, str]) -> str:
    """The words for the span that a diary's chosen columns give."""
    is_bed = any(re.fullmatch(_EDGES[role][0], key(roles[role])) for role in _EDGES)
    return f"the time {'in bed ' * is_bed}from '{roles['start']}' to '{roles['end']}'"
