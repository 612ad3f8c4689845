"""CamNtech's AWD: seven lines of header, then a line an epoch."""

import re

import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import counted_from, from_actigraph, text_of, without_spacing
from cfjax.io.tables import Table, Unrecognised
from cfjax.io.track import Context, Format, Track

# Name, date, time, epoch code, age, serial number and sex.
_HEADER = re.compile(
    r".*\n *(?P<date>\d\d?[-/. ][^\W_]+\.?[-/. ]\d{2,4}) *\n *(?P<time>\d\d?:\d\d[ :\dAPM]*)\n"
    r" *(?P<code>[0-9A-Fa-f]{1,3}) *\n.*\n *(?P<serial>.*)\n.*\n"
)
_OTHER_EPOCHS_S = {"81": 2, "C1": 5, "C2": 10}  # the usual codes count quarters of a minute
_NOT_LIGHT = ("I", "S", "T")  # serial numbers of models that record pressure, sound or temperature
_ACTICAL_SERIAL = re.compile(r"[BC]\d\d[\dA-F]{4}")
_NUMBER = r"-?\d+(?:[.,]\d+)?"
_ROW = rf"^(?P<activity>{_NUMBER})(?:\s*[,;\s]\s*(?P<light>{_NUMBER}))?[\s,;]*[A-Za-z]?$"


def _read(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    header = _HEADER.match(text)
    code = header["code"].upper() if header else ""
    epoch_s = _OTHER_EPOCHS_S.get(code) or (15 * int(code) if code.isdecimal() else 0)
    if not header or not 0 < epoch_s <= 3600:
        raise InputError(f"{file.name}, line 4: '{code}' is no AWD epoch code. Export it again.")
    if file.name.lower().endswith(".awc") or _ACTICAL_SERIAL.fullmatch(header["serial"].strip()):
        raise Unrecognised(
            f"{file.name}: is an Actical AWC file, whose longer header cfjax does not read. "
            "In the Actical software, export the epoch-by-epoch list as CSV."
        )
    lines = pl.Series("sample", text[header.end() :].split("\n")).str.strip_chars()
    lines = without_spacing(file, lines, context)
    times = counted_from(file, f"{header['date']} {header['time']}", epoch_s, len(lines), context)
    # With no space, the first of two marks parts the channels.
    rows = lines.str.replace(r"^(\d+),(\d+[.,])", "$1 $2").str.extract_groups(_ROW).struct.unnest()
    rows = rows.select(pl.all().str.replace(",", ".").cast(pl.Float64, strict=False))
    unread = (rows["activity"].is_null() & (lines != "")).to_numpy()
    table = Table(file.name, lines.to_frame(), log=context.log, first_line=8, separator=",")
    table.reject("sample", unread, "a count", "Export it again.")
    values = {"activity": rows["activity"].to_numpy()}
    if rows["light"].count() and header["serial"].upper().startswith(_NOT_LIGHT):
        context.log.note(f"{file.name}: this model's second channel is not light, and is not used.")
    elif rows["light"].count():
        values["light"] = rows["light"].to_numpy()
    return [from_actigraph(Track(file.name, times, values, epoch_s=epoch_s), context, "Actiwatch")]


FORMAT = Format("CamNtech AWD", lambda file, head: bool(_HEADER.match(head)), _read)
