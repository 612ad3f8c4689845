"""Whatever the bytes, the answer is a Recording or our own error, and it comes soon."""

import io
import json
import os
import random
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from cfjax.errors import InputError
from cfjax.io import read
from tests.io import fit_files, layouts, samples
from tests.io import test_phones_and_bands as bands
from tests.io.helpers import holds, stamps, table, zipped
from tests.io.test_cases import CASES

LINES = table(stamps("2021-03-14", 8), steps=range(8), hr=range(60, 68), asleep=[0, 1] * 4)
ROUNDS = int(os.environ.get("CFJAX_FUZZ_ROUNDS", "30"))
TEXT = "\n".join(LINES)


@pytest.mark.parametrize("stamp", ["9999-01-01 00:00:00", "1970-01-01 00:00:00"])
def test_one_stray_stamp_is_refused_and_can_be_left_out(write, stamp):
    path = write([*LINES, f"{stamp},1,60,0"])
    with pytest.raises(InputError, match=f"row at {stamp[:4]}-01-01.*25 years.*--since"):
        read(path, tz="Europe/Berlin")
    assert read(path, since="2021-01-01", until="2021-12-31").minutes == 8


def test_archives_are_not_unpacked_by_their_paths(write, tmp_path):
    path = write(zipped({"../escaped.csv": TEXT}), "inner/a.zip")
    assert read(path).sources[0].name == "escaped.csv"
    assert sorted(tmp_path.rglob("*")) == [path.parent, path]


def test_xml_entities_are_not_expanded(write):
    dtd = f'<!ENTITY inner "99"><!ENTITY outer SYSTEM "{write("98", "value.txt").as_uri()}">'
    values = [*range(60, 65), "&inner;", "&outer;"]
    records = [samples.record("hr", f"10:0{i}", f"10:0{i}", v) for i, v in enumerate(values)]
    recording = read(write(samples.apple(*records, dtd=dtd)))
    holds(recording, heart_rate=[*range(60, 65), None, None])


def test_a_database_view_is_not_run(write):
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE VIEW data AS SELECT 637504452000000000 dataTimestamp, 1 axis1")
        content = database.serialize()
    with pytest.raises(InputError, match="no AGD"):
        read(write(content))


def workbook():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(LINES):
            sheet.write_row(row, 0, line.split(","))
    return content.getvalue()


FITBIT = {name.rpartition("/")[2]: text for name, text in samples.fitbit().items()}
SEEDS = {
    "plain.csv": TEXT,
    "steps.csv": "1599732120, 65, a\n1599732180, 63, b\n1599732300, 6, a\n1599732300, 6, b",
    "local.csv": 'id;Datum;Zeit;Lux;tz\n7;31.10.2021;02:30;"1,5";+01:00\n7;31.10.2021;2:31;2;Z',
    "diary.csv": "date,bedtime,wake time\n3/13/21,11:00 PM,7:00 AM\n3/14/21,12:30 AM,7:00 AM",
    "long.csv": "time,type,value\n2021-03-14T10:00+01:00,hr,60\n2021-03-14T10:01+01:00,steps,6",
    "fitabase.csv": "Id,date,value,logId\n1,4/1/2016 1:00:00 PM,1,5\n1,4/1/2016 1:01:00 PM,3,5",
    "actiware.csv": samples.actiware("de"),
    "a.awd": samples.awd(["5 , 1,50", "7 , 2,00 M"]),
    "actigraph.csv": "\n".join(samples.actigraph_csv(13, ["1,2,3,4", "5,6,7,8"])),
    "a.agd": samples.agd(),
    "condor.txt": samples.CONDOR,
    "oxford.csv": samples.OXFORD,
    "export.xml": samples.apple(
        samples.record("steps", "10:00", "10:05", 50),
        samples.record("hr", "10:00", "10:00", 50),
        samples.record("sleep", "10:00", "10:05", "HKCategoryValueSleepAnalysisInBed"),
    ),
    "a.zip": zipped({"a.csv": TEXT}),
    "a.xlsx": workbook(),
    **{name: FITBIT[name] for name in FITBIT if name.startswith(("st", "he", "sleep-2021-03"))},
}
PERSON = layouts.person("Europe/Berlin", "2024-03-30", 0, days=2)
FEW = replace(PERSON, steps=dict(list(PERSON.steps.items())[:4]), rates={PERSON.midnights[0]: 60})
SHAKEN = np.random.default_rng(0).normal(size=(600, 3))
LOG = b"".join(samples.gt3x_log(SHAKEN[:60], "2024-03-04", 30, packed) for packed in (True, False))
SEEDS |= {
    f"{maker}/{name}": content
    for maker in (
        "oura",
        "oura_json",
        "samsung",
        "withings",
        "zepp",
        "whoop",
        "fitbit_utc",
        "plain",
    )
    for name, content in layouts.written(layouts.LAYOUTS[maker](FEW)).items()
    if not re.search("session|exercise|altitude|bp|STAGE_|Profile|Nest", name)
}
SEEDS |= {
    "a.fit": next(iter(layouts.garmin_files(FEW).values())),
    "sleep.fit": layouts.garmin_files(FEW)["0_SLEEP_DATA.fit"],
    "sleepData.json": list(layouts.garmin(FEW).values())[1],
    "a.cwa": samples.cwa(SHAKEN[:160], "2024-03-04"),
    "a.bin": samples.geneactiv(SHAKEN, "2024-03-04"),
    "log.bin": LOG,
    "actical.csv": samples.ACTICAL,
    "a.mtn": samples.MOTIONWATCH,
    "rows.ods": samples.ODS_DIARY,
    "epochs.csv": (CASES / "geneactiv_epochs" / "a.csv").read_text()[:900],
    "empatica.csv": next((CASES / "empatica").rglob("*sleep*")).read_text()[:222],
}
SEEDS |= {
    "2024-03-30.csv": layouts.written(bands.google_days(FEW))[f"{bands.DAYS}/2024-03-30.csv"],
    "points.json": next(iter(bands.google_points(FEW).values())),
    "mi.csv": next(iter(layouts.written(bands.mi_fitness(FEW)).values())),
    "gadgetbridge.db": bands.gadgetbridge(replace(FEW, midnights=[28529280, 28529290])),
    "activpal.csv": bands.activpal([(0, 100), (2, 1.1), (2, 0.9), (4, 500), (1, 70)]),
    "night.json": (CASES / "garmin_daily_sleep_json" / "sleep_2024-03-05.json").read_text(),
    "redcap.csv": (CASES / "diary_redcap_offset" / "sleepdiary.csv").read_text(),
}
# Damage is done inside these, where no checksum stops it first.
WRAPPERS = {
    "log.bin": samples.gt3x,
    "rows.ods": lambda rows: samples.ods(rows.decode("latin-1")),
    "a.fit": lambda content: fit_files.with_checksum(content[:-2]),
    "sleep.fit": lambda content: fit_files.with_checksum(content[:-2]),
}
SPLICES = [
    *(b"", b"\n", b",", b";", b'"', b"\0", b"\xff", b"-", b":", b"/", b".", b" ", b"0", b"9", b"*"),
    *(
        b"99999999999999999999",
        b"1e999",
        b"nan",
        b"null",
        b"time",
        b"{",
        b"[",
        b"<",
        b"&",
        b"(",
        b"^",
    ),
]


def mutated(content, chance):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(content) + 1), chance.randrange(len(content) + 1)
        piece = chance.choice([chance.choice(SPLICES), content[other : other + 20]])
        content[at : at + chance.choice([0, 0, 1, 1, 2, 8, 30, 10**6])] = piece
    return bytes(content)


def reads_or_refuses(source, **options):
    try:
        recording = read(source, **options)
    except InputError:
        return False
    json.dumps(recording.describe(), allow_nan=False)
    assert {len(values) for values in recording.signals.values()} == {recording.minutes}
    return True


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(write, name):
    seed, wrap = SEEDS[name], WRAPPERS.get(name, bytes)
    *folders, _ = name.split("/")

    def written(content):
        path = write(wrap(content), name)
        return path.parents[len(folders) - 1] if folders else path

    assert reads_or_refuses(written(seed.encode() if isinstance(seed, str) else seed))
    chance = random.Random(name)
    for _ in range(ROUNDS):
        reads_or_refuses(written(mutated(seed, chance)), tz=chance.choice([None, "Europe/Berlin"]))


CELLS = st.sampled_from([st.floats(), st.integers(-(2**62), 2**62), st.text(), st.booleans()])
STAMPS = st.sampled_from(
    [st.datetimes(), st.dates(), st.times(), st.integers(16 * 10**8, 16 * 10**8 + 9000)]
)


@pytest.mark.filterwarnings("error")
@given(
    st.data(), st.integers(0, 6), st.sets(st.sampled_from(["steps", "hr", "sleep", "id", "end"]))
)
def test_any_frame(data, rows, names):
    def column(kinds):
        return data.draw(st.lists(st.none() | data.draw(kinds), min_size=rows, max_size=rows))

    columns = {"time": column(STAMPS | CELLS), **{name: column(CELLS) for name in sorted(names)}}
    reads_or_refuses(pl.DataFrame(columns))
