"""Condor Instruments' ActTrust and ActLumus logs."""

import re
from dataclasses import replace

import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import as_plain, from_actigraph, table_in, text_of
from cfjax.io.recording.recording import SKIN
from cfjax.io.tables import read_numbers
from cfjax.io.track import Context, Format, Track

_HEADER = re.compile(r"(?im)^\W?(DATE\W{1,3}TIME|DATA\W{1,3}HORA)\W.*\b(PIM|TAT|ZCM)")
_ASLEEP, _OFF_WRIST = 1, 4  # values of STATE


def _recognises(file: File, head: str) -> bool:
    header = _HEADER.search(head[:5000])
    is_own = header and ("/" in header[1] or re.search(r"\bZCM", header[0]))
    return "Condor Instruments Report" in head[:500] or bool(is_own)


def _read(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    header = _HEADER.search(text)
    if header is None:
        raise InputError(f"{file.name}: has no table under a DATE/TIME header. Export it again.")
    table = table_in(file, text, context, text.count("\n", 0, header.start()), day_first=True)
    # A mode that was switched off keeps its column, filled with zeros.
    modes = [column for name in ("PIM", "TAT", "ZCM") if (column := table.find([name]))]
    activity = next((c for c in modes if (read_numbers(table, c) > 0).any()), None)
    context.log.note(f"{file.name}: activity is its {activity} count.", activity is not None)
    roles = {"time": table.columns[0], "activity": activity, "light": table.find(["light", "luz"])}
    roles[SKIN] = table.find(["temperature", "temperatura"])  # EXT TEMPERATURE is the air's
    if clock := table.find(["time", "hora"]):
        roles |= {"date": table.columns[0], "time": clock}
    if column := table.find(["state", "estado"]):
        state = pl.Series(read_numbers(table, column), nan_to_null=True)
        flags = {"off_wrist": state == _OFF_WRIST}
        if (state == _ASLEEP).any():  # an unscored log is awake throughout
            flags["asleep"] = state == _ASLEEP
        table = replace(table, cells=table.cells.with_columns(**flags))
        roles |= {role: role for role in flags}
    return [
        from_actigraph(track, context, f"Condor {activity}")
        for track in as_plain(table, roles, context)
    ]


FORMAT = Format("Condor ActTrust or ActLumus", _recognises, _read)
