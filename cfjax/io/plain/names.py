"""The names that people give to the columns and files of a plain table."""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from cfjax.errors import InputError
from cfjax.io.log import listed
from cfjax.io.plain.temperatures import holds_temperatures, temperature_named, temperature_of_file
from cfjax.io.recording.recording import SIGNALS, TEMPERATURES
from cfjax.io.tables import Table, key
from cfjax.io.tables.table import words
from cfjax.io.tables.times import holds_times
from cfjax.io.track import Context

# For each role, the names in order of preference, as `key` writes them.
_NAMES = {
    "time": "time localtime timelocal datetime localdatetime datetimelocal timestamp "
    "localtimestamp timestamplocal dateandtime isotime ts unixtime unixtimestamp unix "
    "epochtime posixtime utctime datenum timeofday clocktime zeit uhrzeit zeitstempel zeitpunkt "
    "datumzeit datumuhrzeit heure dateheure horodatage tijd tijdstip datumtijd hora fechahora ora "
    "recordedat t utc",
    "date": "date day datum fecha data jour tag dag startdate nightof night",
    "start": "start starttime startdatetime starttimestamp sleepstart sleepstarttime sleeponset "
    "onset fellasleep sleeptime bedtime bedtimestart bed inbed lightsoff lightsout from begin "
    "beginn debut van startdate",
    "end": "end endtime enddatetime endtimestamp sleepend sleependtime sleepoffset waketime wakeup "
    "wakeuptime wokeup bedtimeend getup outofbed lightson to stop ende fin einde tot enddate",
    "end_date": "enddate wakedate",
    "subject": "subject subjectid participant participantid person personid patient patientid "
    "user userid pid id",
    "device": "device devicename source sourcename datasource",
    "offset": "utcoffset gmtoffset tzoffset timezoneoffset timezone tz zone startutcoffset "
    "starttimezone startzoneoffset timeoffset zoneoffset offset",
    "end_offset": "endutcoffset endtimezone endzoneoffset endoffset",
    "off_wrist": "offwrist offwriststatus nonwear notworn",
    "worn": "worn wear wearing onwrist",
    "steps": "steps step stepcount steptotal numberofsteps numsteps nsteps schritte schrittzahl "
    "pas stappen pasos passi passos cumulativesteps stepscumulative",
    "activity": "activity activitycounts act pim axis1 vectormagnitude vm enmo acc aktivitat "
    "aktivitaet activite activiteit actividad",
    "heart_rate": "heartrate hr bpm pulse pulserate beatsperminute heartbeat herzfrequenz puls hf "
    "frequencecardiaque fc pouls hartslag frecuenciacardiaca pulso",
    "light": "lux illuminance whitelight light lightlevel lightexposure lightintensity "
    "ambientlight photopiclux licht lumiere luz melanopicedi medi meledi melanopic",
    "asleep": "asleep sleep isasleep sleeping issleeping sleepstate sleepstatus sleepstage "
    "schlaf sommeil slaap sueno",
    "awake": "awake isawake wake",
    "kind": "signal type variable metric measure",
    "value": "value values count counts wert valeur waarde valor stage level state",
}
_RANKS = {role: names.split() for role, names in _NAMES.items()}
_KNOWN = {name for names in _RANKS.values() for name in names}
_QUALIFIERS = re.compile(
    r"^(?:mean|avg|average|total)|(?:bpm|lux|lx|counts?|value|mean|avg|total|sum|perminute|permin"
    r"|utc|gmt|local|iso|ms|seconds|sec|s)$"
)


def is_name(cell: str) -> bool:
    """Whether a cell is the name of a column that has a role."""
    return role_named(cell) is not None


def role_named(cell: str) -> str | None:
    """The first role that a column of this name could have."""
    own = key(cell) if key(cell) in _KNOWN else _QUALIFIERS.sub("", key(cell))
    role = next((role for role, names in _RANKS.items() if own in names), None)
    return role or temperature_named(cell)


def find_roles(table: Table, context: Context) -> dict[str, str]:
    """The column for each role that has one: as the user named it, or else by its name."""
    roles = {}
    for role, name in context.options.columns.items():
        if not name:
            context.named_roles.add(role)
            continue
        column = table.named(name)
        if column is not None:
            roles[role] = column
            context.named_roles.add(role)
    keys = {column: key(column) for column in table.columns if column not in roles.values()}
    if {"deep", "rem", "sedentary", "moderate"} & set(keys.values()):
        # Beside these, "light" and "core" are stages of sleep or a class of activity.
        keys = {column: own for column, own in keys.items() if own not in ("light", "core")}
    for loosely in (False, True):
        for role, names in _RANKS.items():
            matches = [
                column
                for name in names
                for column, own in keys.items()
                if name == (_QUALIFIERS.sub("", own) if loosely and own not in _KNOWN else own)
            ]
            if not matches or role in roles or context.options.columns.get(role) == "":
                continue
            if matches := _suited_to_role(table, role, matches):
                _check_twins(table, role, [c for c in matches if keys[c] == keys[matches[0]]])
                roles[role] = matches[0]
    for signal in (s for s in TEMPERATURES if s not in context.options.columns):
        named = [c for c in keys if temperature_named(c) == signal and c not in roles.values()]
        if found := [column for column in named if holds_temperatures(table, column, signal)]:
            roles[signal] = found[0]
            table.log.warn(
                f"{table.name}: the columns {listed(found)} could each be {signal}, and the first "
                f"is used. Choose another with --column {signal}=NAME.",
                len(found) > 1,
            )
    return roles


def _suited_to_role(table: Table, role: str, columns: list[str]) -> list[str]:
    """Of columns that are named for a role, those whose content suits it."""
    if role in ("start", "end"):  # "wake up" and "wakeTime" may count wakings
        return [c for c in columns if holds_times(table, c) or _holds_day_fractions(table, c)]
    if role in ("time", "date") and len(columns) > 1:
        return [column for column in columns if holds_times(table, column)] or columns
    if role in ("offset", "end_offset"):  # "offset" may be the time of waking
        return [c for c in columns if key(c) != "offset" or not _holds_moments(table, c)]
    if role in ("activity", "light"):  # or labels, such as "walking" and "dark"
        columns = [column for column in columns if not _holds_words(table, column)]
    if role == "steps":  # "step" may number the rows
        columns = [c for c in columns if key(c) != "step" or not _counts_rows(table, c)]
    if role in SIGNALS and role != "asleep" and len(columns) > 1:
        filled = [column for column in columns if table.cells[column].count()]
        return [column for column in filled if not _holds_words(table, column)] or columns
    return columns


def _first_cells(table: Table, column: str) -> pl.Series:
    cells = table.cells[column].drop_nulls().head(200).to_frame()
    return replace(table, cells=cells).text(column).drop_nulls()


def _holds_words(table: Table, column: str) -> bool:
    if re.fullmatch(r"[\d.]+", str(table.cells[column].first())):
        return False
    cells = _first_cells(table, column)
    return len(cells) > 0 and not cells.str.contains(r"^\W*\d").any()


def _holds_moments(table: Table, column: str) -> bool:
    is_signed = _first_cells(table, column).str.contains(r"^\s*([-+]|UTC|GMT)").any()
    return holds_times(table, column) and not is_signed


def _counts_rows(table: Table, column: str) -> bool:
    numbers = _first_cells(table, column).cast(pl.Float64, strict=False)
    return numbers.count() >= 20 and bool((numbers.diff() == 1).all())


def _holds_day_fractions(table: Table, column: str) -> bool:
    cells = _first_cells(table, column)
    is_clock = cells.str.contains(r"(?i)^(0[.,]\d+|\d\d?\.\d\d|\d\d? ?[ap]\.?m\.?)$")
    return 2 * is_clock.sum() > len(cells)


def _check_twins(table: Table, role: str, columns: list[str]) -> None:
    first = table.cells[columns[0]]
    if role in SIGNALS and not all(first.equals(table.cells[other]) for other in columns[1:]):
        raise InputError(
            f"{table.name}: the columns {listed(columns)} could each be {role}. "
            f"Choose one with --column {role}=NAME."
        )


def signal_named(name: str) -> str | None:
    """The one signal that the name of a file or sheet speaks of, if there is just one."""
    parts = words(re.sub(r"\d+", " ", name))
    if {"resting", "variability", "zones", "score"} & set(parts):
        return None
    phrases = {*parts, *map("".join, pairwise(parts))}
    signals = [signal for signal in SIGNALS if phrases & set(_RANKS.get(signal, ()))]
    if not signals:
        return temperature_of_file(name)
    return signals[0] if len(signals) == 1 else None
