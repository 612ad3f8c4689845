"""Whoop's export. Its heart rates are a day's means, so only its sleep is read."""

from dataclasses import replace

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import column_of, table_with, times_in
from cfjax.io.formats.parts import IN_BED, column_like, has_no_sleep, header_like, measured_nights
from cfjax.io.tables import Unrecognised, decode, read_numbers
from cfjax.io.tables.zones import with_offsets
from cfjax.io.track import Context, Export, Format, Track

# Headers follow the account's language.
_CYCLE = r"(?=.*(cycl|zyklus|ciclo))"
_START = r"(?=.*(start|onset|beginn|debut|inicio|inizio))"
_MARKS = (f"{_CYCLE}{_START}.*", f"{_CYCLE}.*(timezone|zeitzone|fuseau|zona|fuso).*")
_WAKE = r"wake|aufwach|reveil|vigilia|despert|risveglio|acordar"
_EDGES = (
    f"{_START}(?!.*({_WAKE})).*(sleep|schlaf|sommeil|sueno|sonn?o).*",
    f"{_START}.*({_WAKE}).*",
)
_BED, _NAP = (
    r"inbedduration|.*(imbett|aulit|enlacama|aletto|nacama)",
    r"nap|nickerchen|siest[ae]|pisolino",
)


def _read(file: File, context: Context) -> list[Track]:
    marks = header_like(decode(file.head, context.options.encoding), *_MARKS) or ("", "")
    table = table_with(file, context, *marks)
    onset, wake = (column_like(table, edge) for edge in _EDGES)
    if not onset or not wake:
        raise Unrecognised(f"{file.name}: is a table of Whoop with no sleep. Give sleeps.csv.")
    table = replace(table, cells=table.cells.drop_nulls(onset))  # days with no sleep
    zones = column_of(table, marks[1])
    starts, ends = (with_offsets(table, zones, times_in(table, edge)) for edge in (onset, wake))
    if column := column_like(table, _BED):
        # A row has one offset, so a clock change in the night shows only in its stated length.
        surplus = ends.seconds - starts.seconds - 60 * read_numbers(table, column)
        shifts = np.where(np.abs(np.abs(surplus) - 3600) <= 90, 60 * np.sign(surplus), 0)
        ends = ends if ends.offsets is None else replace(ends, offsets=ends.offsets + shifts)
    context.log.note("Whoop exports no heart rate or steps within the day, so only sleep is read.")
    track = measured_nights(table, starts, ends, has_no_sleep(table, "asleepduration"), IN_BED)
    # The table of cycles repeats the nights, and lacks the naps.
    return [replace(track, is_fallback=not column_like(table, _NAP))]


FORMAT = Format(
    "Whoop",
    lambda file, head: header_like(head, *_MARKS) is not None,
    _read,
    export=Export(top=r"(physiological_cycles|journal_entries|physiologische_zyklen)\.csv"),
)
