"""Makers whose files cfjax can tell but not read. Each is refused by name, and never guessed at."""

import re

from cfjax.io.files import File
from cfjax.io.tables import Unrecognised, decode
from cfjax.io.track import Context, Format, Track

_TABLE = "Turn it into a plain table, with a time and a column for each signal."
# The maker, a pattern of the file's path, one of its first lines, and what to do.
_OTHERS = (
    ("Health Connect", r"health_connect_export\.db$", None, _TABLE),
    (
        "Polar",
        r"polar-user-data-export|(^|/)(247ohr_\d{4}|training-session-\d{4}|sleep_result_).*\.json$",
        r"^Name\W+Sport\W+Date\W+Start time|\"exportVersion\"",
        _TABLE,
    ),
    ("Suunto", r"\.sml$", r"\"DeviceLog\"|suunto/sml", _TABLE),
    (
        "Huawei Health",
        r"(health detail data|motion path detail data|sport per minute)",
        None,
        _TABLE,
    ),
    ("Ultrahuman", None, r"^\W*timestamp_epoch\W+data_type\W+value", _TABLE),
    ("Empatica's raw data", r"\.avro$", None, "Give its digital biomarkers by the minute."),
    ("Movisens", r"(^|/)unisens\.xml$", None, _TABLE),
    ("activPAL's own software", r"\.(datx|pml)$", None, "Export its events as CSV."),
    (
        "Garmin Connect's activities",
        None,
        r"^\W*Activity Type\W+Date\W+Favorite",
        "Export the wellness data of a day, or of the account.",
    ),
    (
        "a workout (TCX or GPX)",
        None,
        r"<TrainingCenterDatabase|<gpx\b",
        "Give the data of whole days.",
    ),
    ("Actiwatch's own database", r"\.aw[5f]$", None, "In Actiware, export the epochs as CSV."),
    ("a sleep laboratory (EDF)", r"\.edf$", None, _TABLE),
    ("an old Excel (.xls)", r"\.xls$", None, "Save it as xlsx or CSV."),
)


def _maker(file: File, head: str) -> tuple[str, str] | None:
    for name, path, line, cure in _OTHERS:
        is_text_as_xls = name.endswith("xls)") and not file.head.startswith(b"\xd0\xcf")
        if path and re.search(path, file.path, re.IGNORECASE) and not is_text_as_xls:
            return name, cure
        if line and re.search(line, head[:2000], re.MULTILINE):
            return name, cure
    return None


def _refuse(file: File, context: Context) -> list[Track]:
    name, cure = _maker(file, decode(file.head[:4000], "utf-8")) or ("another maker", _TABLE)
    raise Unrecognised(f"{file.name}: is from {name}, which cfjax does not read. {cure}")


FORMAT = Format("another maker", lambda file, head: _maker(file, head) is not None, _refuse)
