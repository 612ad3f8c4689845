"""One small recording, written in every way that people write tables."""

import gzip
import io
import tarfile
from datetime import UTC, datetime, time

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from cfjax.errors import InputError
from cfjax.io import read, read_people
from tests.io.helpers import NAN, holds, says, stamps, table, zipped

TIMES = stamps("2021-03-14T23:58", 4)
SIGNALS = {
    "steps": [0, 12, 130, 7],
    "heart_rate": [61.5, None, 99, 70],
    "light": [0.25, 1500.5, 3, 0],
}
LINES = table(TIMES, **SIGNALS)
TEXT = "\n".join(LINES) + "\n"
GERMAN = TEXT.replace(",", ";").replace(".", ",")


def is_the_recording(recording, start="2021-03-14T23:58:00"):
    holds(recording, start, **SIGNALS)
    assert not recording.warnings


LAYOUTS = {
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "spaces": TEXT.replace(",,", ",NA,").replace(",", "  "),
    "padded": TEXT.replace(",", " , "),
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "title": "My watch, week 1\nExported: 2021-04-01 10:00\n\n" + TEXT,
    "padded title": "Subject,17,,\nDate:,2021-04-01,,\n,,,\n" + TEXT,
    "excel hint": "sep=;\n" + GERMAN,
    "comments": "# made by a script\n" + TEXT + "# the end\n",
    "units row": "\n".join([LINES[0], "ISO,count,bpm,lx", *LINES[1:]]),
    "empty rows": TEXT.replace("\n", "\n\n,,,\n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "reversed": [LINES[0], *reversed(LINES[1:])],
    "shuffled and repeated": [LINES[i] for i in (0, 3, 1, 4, 1, 2, 3)],
    "joined files": [*LINES[:3], LINES[0], *LINES[3:]],
    "row numbers": [f"{i or ''},{line}" for i, line in enumerate(LINES)],
    "row names from R": [LINES[0], *(f"{i},{line}" for i, line in enumerate(LINES[1:], 1))],
    "elapsed time too": ["time,stamp,steps,hr,lux", *(f"{i},{x}" for i, x in enumerate(LINES[1:]))],
    "activity labels": [LINES[0] + ",activity", *(line + ",walking" for line in LINES[1:])],
    "wide digits": TEXT.replace("130", "\uff11\uff13\uff10"),
    "row ids": [f"{i or 'id'},{line}" for i, line in enumerate(LINES)],
    "other names": ["Timestamp,Step Count,Heart Rate (bpm),LUX", *LINES[1:]],
    "short names": ["dateTime,step,HR,light_lux", *LINES[1:]],
    "french": ["Horodatage,Pas,Fréquence cardiaque,Lumière", *LINES[1:]],
    "unnamed time": [",steps,bpm,lux", *LINES[1:]],
    "date plus time": ["Date,Time,steps,hr,lux", *(line.replace(" ", ",") for line in LINES[1:])],
    "time in parts": ["year,month,day,hour,minute,steps,hr,lux"]
    + [
        f"2021,3,{t.day},{t.hour},{t.minute}{x[19:]}" for t, x in zip(TIMES, LINES[1:], strict=True)
    ],
    "missing words": TEXT.replace(",,", ",#N/A,"),
    "unit in the cell": TEXT.replace(",99,", ",99 bpm,"),
    "grouped thousands": TEXT.replace("1500.5", '"1,500.5"'),
    "german thousands": GERMAN.replace("1500,5", "1.500,5"),
    "stray quote": [LINES[0] + ",note", LINES[1] + ',5" of rain', *LINES[2:]],
    "long form": ["time,type,value"]
    + [f"{t},{s},{v or 0}" for s in SIGNALS for t, v in zip(TIMES, SIGNALS[s], strict=True)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(write, layout):
    is_the_recording(read(write(LAYOUTS[layout])))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(write, encoding):
    is_the_recording(read(write(LAYOUTS["french"], encoding=encoding)))


@pytest.mark.parametrize(
    "style",
    [
        *("%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M:%S.000", "%d.%m.%Y %H:%M", "%d/%m/%y %H:%M"),
        *("%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S", "%b %d %Y %I:%M%p", "%a %d %B %Y %H:%M"),
        *(
            "%a %b %d %H:%M:%S %Y",
            "%H:%M %d/%m/%Y",
            "%Y%m%dT%H%M%S",
            "%Y%m%d%H%M",
            "%d-%m-%Y %H.%M.%S",
            "%d. März %Y %H:%M",
            "%y-%m-%d %H:%M",
        ),
    ],
)
def test_date_styles(write, style):
    is_the_recording(read(write(table([t.strftime(style) for t in TIMES], **SIGNALS))))


@pytest.mark.parametrize(
    ("count", "offset"),
    [
        (lambda s: int(s), "+00:00"),
        (lambda s: int(s * 1000), "+00:00"),
        (lambda s: f"{s:,.0f}".replace(",", "."), "+00:00"),
        (lambda s: int(s) * 10**9, "+00:00"),
        (lambda s: round(s / 86400 + 25569, 5), ""),
        (lambda s: round(s / 86400 + 719529, 8), ""),
    ],
)
def test_counted_times(write, count, offset):
    times = [count(t.replace(tzinfo=UTC).timestamp()) for t in TIMES]
    recording = read(write(table(times, **SIGNALS)))
    holds(recording, "2021-03-14T23:58:00" + offset, **SIGNALS)
    assert says(recording.warnings, "--tz") == bool(offset)


def test_containers(write):
    tar = io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w:gz") as archive:
        archive.add(write(TEXT), "inner/data.csv")
    clutter = {"__MACOSX/._a.csv": b"\0\5", "README.txt": "Worn on the left wrist."}
    nested = zipped({"a.zip": zipped({"b.csv.gz": gzip.compress(TEXT.encode())})})
    for content in (
        gzip.compress(TEXT.encode()),
        zipped({"a.csv": TEXT, **clutter}),
        nested,
        tar.getvalue(),
    ):
        is_the_recording(read(write(content, "no_suffix")))


def test_frames_and_parquet(tmp_path):
    frame = pl.DataFrame({"time": TIMES, **SIGNALS}, strict=False)
    frame.write_parquet(tmp_path / "data.parquet")
    pandas = pd.DataFrame({"time": TIMES, **SIGNALS})
    for source in frame, frame.lazy(), tmp_path / "data.parquet", pandas, pandas.astype(str):
        is_the_recording(read(source))
    is_the_recording(read(pandas.convert_dtypes()))
    zoned = pandas.set_index("time").rename_axis(None).tz_localize("Asia/Tokyo")
    is_the_recording(read(zoned), "2021-03-14T23:58:00+09:00")
    holds(read(steps=zoned["steps"].rename(None)), steps=SIGNALS["steps"])


@pytest.mark.parametrize("apart", [False, True])
def test_workbooks(tmp_path, apart):
    with xlsxwriter.Workbook(tmp_path / "w.xlsx", {"default_date_format": "d/m/yy h:mm"}) as book:
        book.add_worksheet("About").write_row(0, 0, ["Study", "Pilot"])
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Week one")
        sheet.write_row(2, 1, [*["Date"] * apart, "Time", *SIGNALS])
        for row, (t, *values) in enumerate(zip(TIMES, *SIGNALS.values(), strict=True), 3):
            when = [datetime.combine(t, time()), t.time()] if apart else [t]
            sheet.write_row(row, 1, [*when, *values])
    is_the_recording(read(tmp_path / "w.xlsx"))


def test_a_file_for_each_signal_with_its_own_date_style(write, tmp_path):
    styles = {"steps": "%d/%m/%Y %H:%M", "heart_rate": "%m/%d/%Y %H:%M", "light": "%Y-%m-%d %H:%M"}
    for signal, style in styles.items():
        lines = table([t.strftime(style) for t in TIMES], value=SIGNALS[signal])
        write(lines[signal == "steps" :], f"p1/p1_{signal}.csv")
    is_the_recording(read(tmp_path / "p1"))


def test_a_flag_says_what_a_file_holds(write):
    path = write(table(TIMES, x=SIGNALS["steps"]))
    with pytest.raises(InputError, match="--steps"):
        read(path)
    holds(read(steps=path), steps=SIGNALS["steps"])
    holds(read(path, columns={"activity": "X"}), activity=SIGNALS["steps"])
    holds(read(light=write(TEXT)), light=SIGNALS["light"])
    with pytest.raises(InputError, match="no plain table has a column 'pulse'"):
        read(write(TEXT), columns={"heart_rate": "pulse"})


def test_an_open_date_order_is_refused_until_a_flag_settles_it(write):
    path = write(table(["03/04/2021 10:00", "03/04/2021 10:01"], steps=[1, 2]))
    with pytest.raises(InputError, match=r"3 April or 4 March.*--day-first or --month-first"):
        read(path)
    holds(read(path, day_first=True), "2021-04-03T10:00:00", steps=[1, 2])
    holds(read(path, day_first=False), "2021-03-04T10:00:00", steps=[1, 2])


def test_midnight_settles_the_date_order(write):
    path = write(table(["03/04/2021 23:59", "03/05/2021 00:00"], steps=[1, 2]))
    holds(read(path), "2021-03-04T23:59:00", steps=[1, 2])


def test_a_mark_that_could_be_either_is_refused(write):
    path = write(["time;lux", f"{TIMES[0]};1,234", f"{TIMES[1]};15"])
    with pytest.raises(InputError, match=r"line 2.*1,234.*--decimal"):
        read(path)
    holds(read(path, decimal=","), light=[1.234, 15])
    holds(read(path, decimal="."), light=[1234, 15])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,steps\n", "no rows"),
        (bytes(range(256)), "no format"),
        (gzip.compress(TEXT.encode())[:40], "damaged"),
        (gzip.compress(TEXT.encode() * 9000)[:-50], "damaged"),
        (zipped({"a.csv": TEXT})[:60], "damaged"),
        (TEXT.replace("61.5", "61,5"), "line 2: has more cells"),
        (table([0, 60, 120], steps=[1, 2, 3]), "no Unix times"),
        (table(TIMES, steps="abcd"), "line 2: 'a' in column 'steps' is not a number"),
        (table(["2021-03-01", "2021-03-02"], steps=[9000, 8000]), "longest epoch"),
        (table(["10:00", "10:01"], steps=[1, 2]), "no dates"),
        (table(["13/04/2021 10:00", "04/14/2021 10:00"], steps=[1, 2]), "one way"),
        ("dlmo,bedtime\n2021-03-01T20:00,2021-03-01T23:00", "named for a signal"),
        (table(TIMES, heart_rate=[0] * 4), "no usable value"),
        (table(TIMES, sleep=[1, 2, 3, 1]), "--asleep-value"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_input_names_the_file_and_the_cause(write, content, message):
    with pytest.raises(InputError, match=f"^data.*{message}"):
        read(write(content))


def test_a_bad_cell_is_reported_with_its_line(write):
    values = [*range(30), "oops", *range(9)]
    recording = read(write(["A title", "", *table(stamps("2021-03-14", 40), steps=values)]))
    assert says(recording.warnings, "line 34: 'oops'")
    assert np.flatnonzero(np.isnan(recording.signals["steps"])).tolist() == [30]


@pytest.mark.parametrize(
    ("scores", "options"),
    [
        ([1, 1, 0, None], {}),
        (["TRUE", "true", "False", None], {}),
        (["deep", "REM", "Awake", "n/a"], {}),
        ([4, 4, 2, None], {}),
        ([2, 3, 1, None], {"asleep_values": [2, 3]}),
    ],
)
def test_sleep_scores(write, scores, options):
    holds(read(write(table(TIMES, sleep=scores)), **options), asleep=[1, 1, 0, NAN])


@pytest.mark.parametrize(
    "diary",
    [
        "start,end\n2021-03-13 23:00,2021-03-14 07:00\n2021-03-15 00:30,2021-03-15 07:00\n"
        "2021-03-16 23:00,2021-03-17 07:00\n2021-03-13 23:00,2021-03-14 07:00",
        "Date;Bedtime;Wake time;Quality\n13.03.2021;23:00;07:00;4\n14.03.2021;00:30;7:00;2\n"
        "16.03.2021;23:00;07:00;3",
        "day,asleep,awake\n2021-03-13,23:00,07:00\n2021-03-15,00:30,07:00\n2021-03-16,23:00,07:00",
        "onset,offset,light,deep\n2021-03-13T23:00,2021-03-14T07:00,200,90\n"
        "2021-03-15T00:30,2021-03-15T07:00,200,90\n2021-03-16T23:00,2021-03-17T07:00,200,90",
        "Start Date,Start Time,End Date,End Time\n3/13/21,11:00 PM,3/14/21,7:00 AM\n"
        "3/15/21,12:30 AM,3/15/21,7:00 AM\n3/16/21,11:00 PM,3/17/21,7:00 AM",
    ],
)
def test_a_diary_is_awake_between_nights_and_missing_over_a_lost_one(write, diary):
    expected = np.repeat([1, 0, 1, NAN, 1], [480, 1050, 390, 2400, 480])
    holds(read(write(diary)), "2021-03-13T23:00:00", asleep=expected)


def test_many_people(write):
    rows = [f"{who},{t},{n}" for t in TIMES for who, n in (("007", 1), ("b", 2), ("c", -5))]
    path = write(["Subject,time,steps", *rows, "Total,,-8"])
    with pytest.raises(InputError, match=r"3 people \(007, b, c\).*--subject"):
        read(path)
    with pytest.raises(InputError, match="no subject 7"):
        read(path, subject=7)
    holds(read(path, subject="b"), steps=[2] * 4)
    skipped = {}
    totals = {who: r.signals["steps"].sum() for who, r in read_people(path, skipped=skipped)}
    assert totals == {"007": 4, "b": 8}
    assert list(skipped) == ["c"]


def test_a_folder_of_several_people_is_not_merged(write, tmp_path):
    for person in range(4):
        write(table(stamps("2021-03-14", 200), steps=[person + 1] * 200), f"all/{person}.csv")
    with pytest.raises(InputError, match="several people"):
        read(tmp_path / "all")
