"""Empatica's digital biomarkers: a table for each measure and day, with a row a minute."""

import re

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import header_with, scores_in, table_with, times_in
from cfjax.io.recording.recording import SKIN
from cfjax.io.tables import Unrecognised, read_numbers
from cfjax.io.track import Context, Export, Format, Track

_MARKS = ("participant_full_id", "missing_value_reason")
_COLUMNS = {
    "activity_counts": "activity",
    "vector_magnitude": "activity",
    "step_counts": "steps",
    "pulse_rate_bpm": "heart_rate",
    "sleep_detection_stage": "asleep",
    "temperature_celsius": SKIN,
}
_STAGES = {"0": 0.0, "101": 1.0, "102": 0.0, "300": 0.0, "400": np.nan}


def _read(file: File, context: Context) -> list[Track]:
    table = table_with(file, context, *_MARKS)
    column = table.find(_COLUMNS)
    if column is None:
        raise Unrecognised(
            f"{file.name}: is a table of Empatica with no activity, steps, pulse, sleep or "
            "temperature. Give the whole folder."
        )
    name = next(name for name in _COLUMNS if table.find([name]) == column)
    signal = _COLUMNS[name]
    values = (
        scores_in(table, column, _STAGES) if signal == "asleep" else read_numbers(table, column)
    )
    reasons = table.text(table.find(_MARKS[1:]) or column)
    is_off = reasons.str.contains("not_worn").fill_null(False).to_numpy()
    times = times_in(table, "timestamp_iso", "timestamp_unix")
    source = re.sub(r"\d{4}-\d\d-\d\d", "*", file.name)
    return [
        Track(
            source, times, {signal: values}, off_wrist=is_off, epoch_s=60, clock="utc", scale=name
        )
    ]


def _finish(tracks: list[Track], context: Context) -> list[Track]:
    """It gives activity on two scales, of which one is enough."""
    if not {"activity_counts", "vector_magnitude"} <= {track.scale for track in tracks}:
        return tracks
    context.log.note("Activity is Empatica's activity counts; its actigraphy counts are not used.")
    return [track for track in tracks if track.scale != "vector_magnitude"]


FORMAT = Format(
    "Empatica",
    lambda file, head: header_with(head, *_MARKS) is not None,
    _read,
    _finish,
    Export(top=r"digital_biomarkers|aggregated_per_minute"),
)
