"""Small made-up files in the devices' layouts."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime

from tests.io.helpers import stamps

PRIVATE = ("PRIVATE NAME", "1971")  # a name and a year of birth, in every header that has them

ACTIWARE_WORDS = {
    "en": "Actiware Export File|Line|Date|Time|Off-Wrist Status|Activity|White Light|Sleep/Wake"
    "|Interval Status|NaN|EXCLUDED",
    "de": "Actiware-Exportdatei|Zeile|Datum|Zeit|Status „Nicht am Handgelenk“|Aktivität"
    "|Weißes Licht|Schlaf/Wach|Intervallstatus|kZ|AUSGESCHLOSSEN",
    "fr": "Fichier d'exportation Actiware|Ligne|Date|Heure|Statut hors poignet|Activité"
    "|Lumière blanche|Sommeil/Éveil|Statut de l'intervalle|Non num.|EXCLU",
    "nl": "Actiware-exportbestand|Regel|Datum|Tijd|Status niet om pols|Activiteit|Wit licht"
    "|Slaap/wakker|Intervalstatus|NeN|UITGESLOTEN",
}


def actiware(language="en", separator=",", light=True, header=True):
    title, *names, missing, excluded = ACTIWARE_WORDS[language].split("|")
    lux = "10.50" if language == "en" else "10,50"
    epochs = [(0, 3, lux, 1, "A"), (0, 4, lux, 1, "A"), (0, 0, 0, 0, "R"), (0, 1, 0, missing, "R")]
    epochs += [(1, missing, missing, missing, excluded)] * 2
    times = stamps("2021-03-14T09:00", 6, 30)
    rows = [names, []]
    rows += [
        [i, f"{t:%d/%m/%Y}", t.time(), *e]
        for i, (t, e) in enumerate(zip(times, epochs, strict=True))
    ]
    rows = [row if light else row[:5] + row[6:] for row in rows]
    sections = [
        *([f"{title} (Version 05.00 )"], [], ["-------- Subject --------"]),
        *(
            ["Name:", PRIVATE[0]],
            ["Born:", f"01/02/{PRIVATE[1]}"],
            [],
            ["-------- Markers --------"],
        ),
        *([*names[:3], "Marker", names[-1]], [1, "13/03/2021", "21:00:00", "Marker!", "A"]),
        *([], ["-------- Epochs --------"], [f"{names[4]}:", "Counts"], []),
    ]
    return "\r\n".join(
        "".join(f'"{cell}"{separator}' for cell in row) for row in sections * header + rows
    )


def awd(rows, code="4", serial="L123"):
    return "\r\n".join([PRIVATE[0], "04-Mar-2021", "09:00", f" {code} ", "50", serial, "F", *rows])


def actigraph_csv(mode, rows, layout="M/d/yyyy", date="3/4/2021", epoch="00:01:00"):
    return [
        f"------------ Data File Created By ActiGraph GT3X ActiLife v6 date format {layout} ------",
        *("Serial Number: X1", "Start Time 09:00:00", f"Start Date {date}"),
        *(f"Epoch Period (hh:mm:ss) {epoch}", "Download Time 10:00:00", f"Download Date {date}"),
        *("Current Memory Address: 0", f"Current Battery Voltage: 4.1     Mode = {mode}"),
        *("-" * 50, *rows),
    ]


def agd():
    ticks = int((datetime(2021, 3, 4, 9) - datetime(1, 1, 1)).total_seconds()) * 10**7
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE settings (settingName, settingValue)")
        database.execute("INSERT INTO settings VALUES ('subjectname', ?)", PRIVATE[:1])
        database.execute("CREATE TABLE data (dataTimestamp INTEGER, axis1, steps, lux, hr)")
        rows = [(ticks + i * 30 * 10**7, 10 * i, i, 0, 60 + i) for i in range(4)]
        database.executemany("INSERT INTO data VALUES (?, ?, ?, ?, ?)", rows)
        return database.serialize()


CONDOR = f"""+-------------+ Condor Instruments Report +-------------+
SUBJECT_NAME : {PRIVATE[0]}
SUBJECT_DATE_OF_BIRTH : 01/02/{PRIVATE[1]}
+-------------------------------------------------------+
DATE/TIME;MS;TEMPERATURE;PIM;PIMn;ZCM;LIGHT;AMB LIGHT;STATE
04/03/2021 09:00:54;0;30.1;120;2;9;5.50;1;0
04/03/2021 09:01:54;0;30.1;0;0;0;0.00;1;1
04/03/2021 09:02:55;0;22.0;0;0;0;80.00;1;4
"""

OXFORD = """time,acc,light,moderate-vigorous,sedentary,sleep,MET
2021-06-04 09:00:20.439000+0100 [Europe/London],10.0,1.0,0.0,0.0,0.0,1.5
2021-06-04 09:00:50.439000+0100 [Europe/London],20.0,0.0,0.0,0.0,1.0,1.5
2021-06-04 09:01:20.439000+0100 [Europe/London],,,,,,
2021-06-04 09:01:50.439000+0100 [Europe/London],,,,,,
"""


def fitbit():
    """Two minutes of everything at 23:00 in New York on 4 March 2021, which is 04:00 UTC."""
    utc = ["03/05/21 04:00:00", "03/05/21 04:01:00"]
    stages = [
        {"dateTime": "2021-03-04T23:00:00.000", "level": "wake", "seconds": 60},
        {"dateTime": "2021-03-04T23:01:00.000", "level": "light", "seconds": 60},
    ]
    waking = [{"dateTime": "2021-03-04T23:01:30.000", "level": "wake", "seconds": 30}]
    log = {
        "dateOfSleep": "2021-03-04",
        "startTime": "2021-03-04T23:00:00.000",
        "duration": 120_000,
        "levels": {"data": stages, "shortData": waking},
    }
    files = {
        "steps-2021-03-01": [{"dateTime": t, "value": "7"} for t in utc],
        "calories-2021-03-01": [{"dateTime": t, "value": "1.2"} for t in utc],
        "heart_rate-2021-03-04": [{"dateTime": t, "value": {"bpm": 64}} for t in utc],
        "resting_heart_rate-2021-03-01": [{"dateTime": utc[0], "value": {"value": 55.0}}],
        "sleep-2021-03-01": [log, log],
        "sleep-2021-04-01": [],
    }
    folder = "Takeout/Fitbit/Global Export Data"
    return {f"{folder}/{name}.json": json.dumps(rows, indent=1) for name, rows in files.items()} | {
        "Takeout/Fitbit/Other/alerts.csv": "timestamp,heart_rate\n2021-03-04T23:00,170"
    }


def record(kind, start, end, value, source="Watch", inside=""):
    kind = {
        "steps": "HKQuantityTypeIdentifierStepCount",
        "hr": "HKQuantityTypeIdentifierHeartRate",
        "sleep": "HKCategoryTypeIdentifierSleepAnalysis",
    }[kind]
    return (
        f' <Record type="{kind}" sourceName="{PRIVATE[0]}\u2019s {source}" '
        f'startDate="2021-01-04 {start}:00 +0200" endDate="2021-01-04 {end}:00 +0200" '
        f'value="{value}">{inside}</Record>\n'
    )


def apple(*records, dtd="<!ELEMENT HealthData (Record*)>"):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE HealthData [\n{dtd}\n]>\n'
        f'<HealthData locale="de_DE">\n <Me DateOfBirth="{PRIVATE[1]}-02-01"/>\n'
        f"{''.join(records)}</HealthData>\n"
    )
