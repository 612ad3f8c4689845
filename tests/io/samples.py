"""Small made-up files in the devices' layouts."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime

import numpy as np

from tests.io.helpers import stamps, zipped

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


ACTICAL = f"""Actical List Export File  (Version 03.00),,,,,,
Identity:,{PRIVATE[0]},,,,,
Epoch#,Day#,Elapsed,Date,Time,Activity,Steps,Activity
,,Seconds,,,Counts,,Intensity
,,,,,,,(1=sedentary)
0,1,60,13-May-21,00:00,250,12,NaN
1,1,120,13-May-21,00:01,NaN,50,1
2,1,180,13-May-21,00:02,567,15,2
"""

MOTIONWATCH = """<?xml version="1.0" encoding="UTF-8"?><motionfile><log2>
<change><property><name>=StartTime</name><content>2018-05-23 17:30:00</content></property></change>
<change><channel><name>motion</name><epoch>30</epoch><offset>0</offset><data encoding="text">1,2,
,4,</data></channel></change>
<change><channel><name>Light</name><epoch>30</epoch><offset>0</offset><data encoding="text">10,20,
2.5,2.5,</data></channel></change></log2></motionfile>
"""


def ods(rows):
    content = (
        '<office:document-content xmlns:office="urn:o" xmlns:table="urn:t"><office:body>'
        f'<office:spreadsheet><table:table table:name="a">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def ods_row(*cells):
    cell = '<table:table-cell office:value-type="string" office:string-value="{}"/>'
    return f"<table:table-row>{''.join(map(cell.format, cells))}</table:table-row>"


ODS_DIARY = (
    ods_row("TYPE", "START", "END")
    + ods_row("NIGHT", "2021-03-04 23:00", "2021-03-05 07:00")
    + '<table:table-row table:number-rows-repeated="1048000">'
    + '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
)


def cwa(acceleration, start, hertz=100):
    """Samples in g, of shape (n, 3), in sectors of 80."""
    header = bytearray(b"MD\xfc\x03".ljust(1024, b"\0"))
    header[36] = rate = 0x40 | 15 - round(np.log2(3200 / hertz))
    count = len(acceleration) // 80
    first = np.arange(count) * 80
    whole = -(-first // hertz)  # each sector stamps a whole second, and says which sample that is
    times = np.datetime64(start, "s") + whole
    year, month, day = (times.astype(f"datetime64[{unit}]") for unit in "YMD")
    clock = (times - day).astype(int)
    stamps = (year.astype(int) - 30) << 26 | ((month - year).astype(int) + 1) << 22
    stamps |= ((day - month).astype(int) + 1) << 17
    stamps |= clock // 3600 << 12 | clock // 60 % 60 << 6 | clock % 60
    words = np.zeros((count, 256), "<u2")
    words[:, :2] = int.from_bytes(b"AX", "little"), 508
    words[:, 5], words[:, 6] = np.arange(count) & 0xFFFF, np.arange(count) >> 16
    words[:, 7], words[:, 8], words[:, 9] = stamps & 0xFFFF, stamps >> 16, 682  # 100 lux
    words[:, 10] = 280  # 32 °C
    words[:, 12], words[:, 13], words[:, 14] = rate | 0x32 << 8, whole * hertz - first, 80
    words[:, 15:255] = np.round(acceleration[: 80 * count] * 256).astype("<i2").reshape(count, 240)
    words[:, 255] = -words.sum(axis=1, dtype=np.uint16)
    return bytes(header) + words.tobytes()


def geneactiv(acceleration, start, hertz=100):
    head = "Device Identity\r\nDevice Type:GENEActiv\r\n\r\nConfiguration Info\r\n"
    head += f"Measurement Frequency:{hertz} Hz\r\nTime Zone:GMT +01:00\r\n\r\n"
    head += f"Subject Info\r\nSubject Code:{PRIVATE[0]}\r\n" + "\r\n" * 37 + "Calibration Data\r\n"
    head += "".join(f"{axis} gain:25600\r\n{axis} offset:0\r\n" for axis in "xyz")
    count = len(acceleration) // 300
    head += f"Volts:300\r\nLux:600\r\n\r\nMemory Status\r\nNumber of Pages:{count}\r\n\r\n"
    x, y, z = (np.round(acceleration[: 300 * count] * 256).astype(np.int64) & 0xFFF).T
    packed = (x << 36 | y << 24 | z << 12 | 50 << 2).astype(">u8").view(np.uint8).reshape(-1, 8)
    pages = packed[:, 2:].reshape(count, -1)
    return head.encode() + b"".join(
        f"Recorded Data\r\nDevice Unique Serial Code:1\r\nSequence Number:{i}\r\n"
        f"Page Time:{time:%Y-%m-%d %H:%M:%S}:000\r\nUnassigned:\r\nTemperature:21.5\r\n"
        f"Battery voltage:4.1\r\nDevice Status:Recording\r\nMeasurement Frequency:{hertz}\r\n"
        f"{page.tobytes().hex().upper()}\r\n".encode()
        for i, (time, page) in enumerate(zip(stamps(start, count, 300 / hertz), pages, strict=True))
    )


def gt3x_log(acceleration, start, hertz=100, packed=False):
    count = len(acceleration) // hertz
    values = np.round(acceleration[: hertz * count] * 256).astype("<i2").reshape(count, -1)
    payloads = values.view(np.uint8)
    if packed:
        bits = values[..., None] >> np.arange(11, -1, -1) & 1
        payloads = np.packbits(bits.reshape(count, -1).astype(np.uint8), axis=1)
    heads = np.zeros(count, [("mark", "u1"), ("type", "u1"), ("second", "<u4"), ("size", "<u2")])
    heads["mark"], heads["type"], heads["size"] = 0x1E, 0 if packed else 0x1A, payloads.shape[1]
    heads["second"] = np.datetime64(start, "s").astype(int) + np.arange(count)
    rows = np.hstack([heads.view(np.uint8).reshape(count, 8), payloads])
    return np.column_stack([rows, ~np.bitwise_xor.reduce(rows, axis=1)]).tobytes()


def gt3x(log, hertz=100):
    info = f"Serial Number: MOS1\nSample Rate: {hertz}\nTimeZone: 01:00:00\n"
    return zipped({"log.bin": log, "info.txt": f"{info}Acceleration Scale: 256.0\n"})
