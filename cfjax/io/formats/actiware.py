"""Philips Actiware's CSV, in English, German, French or Dutch, whole or its epoch table alone."""

import re
from dataclasses import replace

import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import as_plain, from_actigraph, line_with, table_in, text_of
from cfjax.io.log import listed
from cfjax.io.plain.names import find_roles
from cfjax.io.tables import Table, key, read_numbers
from cfjax.io.track import Context, Format, Track

_SLEEP, _WAKE = "(sleep|schlaf|sommeil|slaap|slapen)", "(wake|wach|e?veil|reveil|wak|waak)"
_COLUMNS = {
    "date": "date|datum",
    "time": "time|zeit|uhrzeit|heure|tijd(stip)?",
    "activity": "activity|aktivitat|activite|activiteit",
    "light": "whitelight|wei(ss)?eslicht|lumiereblanche|witlicht",
    "awake": f"{_SLEEP}{_WAKE}.*|{_WAKE}.*{_SLEEP}",
    "off_wrist": ".*(wrist|handgelenk|poignet|pols).*",
    "status": ".*interval.*",
}
_EXCLUDED = r"(?i)^(exclu|ausgeschl|uitges|uitgez|esclus)"
_INCLUDED = r"(?i)^(a|r|sl|sch|som|eveil|wa)"  # active, rest and sleep, in each language


def _roles(names: list[str]) -> dict[str, str]:
    return {
        role: name
        for role, pattern in _COLUMNS.items()
        for name in reversed(names)
        if re.fullmatch(pattern, key(name))
    }


def _header(text: str) -> tuple[int, dict[str, str]]:
    """The epoch table's line: the marker table starts the same way, but has no activity."""
    for match in re.finditer(r"(?im)^.{0,300}a[ck]tivit.{0,600}", text):
        roles = _roles(re.split("[,;\t]", match[0]))
        if {"date", "time", "activity"} <= roles.keys():
            return text.count("\n", 0, match.start()), roles
    return 0, {}


def _recognises(file: File, head: str) -> bool:
    if line_with(head, r"actiware.*\(versi") is not None:
        return True
    return bool(_header(head[:20_000])[1].keys() & {"light", "awake", "status"})


def _read(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    line, roles = _header(text)
    if not roles:
        raise InputError(
            f"{file.name}: is an Actiware export with no table of epochs in English, German, "
            "French or Dutch. Export it again with the epoch-by-epoch data."
        )
    table = table_in(file, text, context, skip=line)
    roles = _roles(table.columns)
    # Columns that a study has added to the table are read as in any other.
    added = replace(table, cells=table.cells.drop(roles.values()))
    others = find_roles(added, context)
    roles |= {role: others[role] for role in others.keys() & {"subject", "steps", "heart_rate"}}
    table = _without_words(table, [roles[r] for r in roles.keys() & {"activity", "light", "awake"}])
    if status := roles.pop("status", None):
        is_off = table.text(status).str.contains(_EXCLUDED).fill_null(False).to_numpy()
        words = table.text(status).filter(~is_off).drop_nulls().unique(maintain_order=True)
        unknown = words.filter(~words.str.contains(_INCLUDED)).to_list()
        context.log.warn(
            f"{file.name}: '{status}' holds {listed(unknown)}, which cfjax does not know. Those "
            "rows are read as worn; if they were excluded, write EXCLUDED there.",
            len(unknown),
        )
        if "off_wrist" in roles:
            is_off = is_off | (
                read_numbers(_without_words(table, [roles["off_wrist"]]), roles["off_wrist"]) == 1
            )
        is_blank = table.text(roles["time"]).is_null()
        flags = pl.Series(status, is_off).set(is_blank, None)
        table, roles["off_wrist"] = replace(table, cells=table.cells.with_columns(flags)), status
    if "awake" in roles:
        context.log.note(f"{file.name}: in '{roles['awake']}', 1 is awake and 0 is asleep.")
    return [
        from_actigraph(track, context, "Actiwatch") for track in as_plain(table, roles, context)
    ]


def _without_words(table: Table, columns: list[str]) -> Table:
    """Each language has its own word for a missing number."""
    numbers = [pl.when(pl.col(name).str.contains(r"\d")).then(name) for name in columns]
    return replace(table, cells=table.cells.with_columns(numbers))


FORMAT = Format("Philips Actiware", _recognises, _read)
