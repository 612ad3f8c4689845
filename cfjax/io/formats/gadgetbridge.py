"""Gadgetbridge's database, with a table of samples for each family of devices."""

import re

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import times_in
from cfjax.io.formats.parts import by_device, database_of, is_database, numbers_from
from cfjax.io.tables import Unusable, read_numbers
from cfjax.io.track import Context, Format, Track

_SAMPLES = re.compile(r"\w+_(ACTIVITY|HEART_RATE)_SAMPLE")
# Each signal's column, and the range outside which a number means that there is none.
_SIGNALS = {"steps": ("STEPS", 0, np.inf), "heart_rate": ("HEART_RATE", 1, 254)}


def _recognises(file: File, head: str) -> bool:
    # The list of its many tables is spread through the file.
    return is_database(file) and b"_ACTIVITY_SAMPLE" in file.content()


def _read(file: File, context: Context) -> list[Track]:
    tracks = []
    with database_of(file) as (database, names):
        for name in filter(_SAMPLES.fullmatch, names):
            present = {row[1].upper() for row in database.execute(f'PRAGMA table_info("{name}")')}
            wanted = ", ".join(sorted(present & {"TIMESTAMP", "DEVICE_ID", "STEPS", "HEART_RATE"}))
            if "TIMESTAMP" not in present:
                continue
            table = numbers_from(
                database.execute(f'SELECT {wanted} FROM "{name}"'), file.name, context
            )
            for signal, (column, least, most) in _SIGNALS.items():
                values = (
                    read_numbers(table, found) if (found := table.find([column])) else np.zeros(0)
                )
                if (known := (values >= least) & (values <= most)).any():
                    own = {signal: np.where(known, values, np.nan)}
                    track = Track(file.name, times_in(table, "TIMESTAMP"), own)
                    tracks += by_device(track, table, "DEVICE_ID")
    if not tracks:
        raise Unusable(
            f"{file.name}: is Gadgetbridge's database, with no steps or heart rate. Fetch the "
            "band's activity data in the app, and export it again."
        )
    context.log.note(f"{file.name}: sleep is not read, as each device has codes of its own for it.")
    return tracks


FORMAT = Format("Gadgetbridge", _recognises, _read)
