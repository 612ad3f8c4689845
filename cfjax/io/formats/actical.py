"""The Actical's list export: settings, then epochs under a header of several lines."""

import re

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import as_plain, from_actigraph, line_with, table_in, text_of
from cfjax.io.tables import key
from cfjax.io.track import Context, Format, Track

_COLUMNS = r"^(?=.*\bEpoch ?#)(?=.*\bElapsed\b).*"
_HEADER = re.compile(_COLUMNS, re.IGNORECASE | re.MULTILINE)
_ROW = re.compile(r"(?m)^.*\d:\d\d")
_NAMES = {"date": "date", "time": "time", "activity": "activity", "steps": "steps"}


def _read(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    header = _HEADER.search(text)
    first = header and _ROW.search(text, header.end())
    if not header or not first:
        raise InputError(
            f"{file.name}: is an Actical export with no table of epochs. "
            "Export it again with the epoch-by-epoch data."
        )
    names = [key(name) for name in re.split(r"[,;\t|]", header[0])]
    table = table_in(file, text, context, text.count("\n", 0, first.start()), has_header=False)
    # One "Activity" is the count, and the line below says that the other is a class of intensity.
    below = re.split(r"[,;\t|]", text[header.end() : first.start()].strip("\n").partition("\n")[0])
    classes = {i for i, word in enumerate(below) if key(word) == "intensity"}
    named = enumerate(zip(names, table.columns, strict=False))
    columns = dict(reversed([pair for i, pair in named if i not in classes]))
    roles = {role: columns.get(name) for role, name in _NAMES.items()}
    if steps := roles["steps"]:  # a model without a step counter leaves its column blank
        roles["steps"] = steps if table.text(steps).str.contains("[1-9]").any() else None
    return [from_actigraph(track, context, "Actical") for track in as_plain(table, roles, context)]


FORMAT = Format(
    "Actical",
    lambda file, head: line_with(head, f"Actical List Export|{_COLUMNS}") is not None,
    _read,
)
