"""Samples get the time and the condition that they were meant to have, or a refusal."""

import io
from itertools import product

import numpy as np
import polars as pl
import pytest

from cfjax.errors import InputError
from cfjax.io.courses import AmbiguousSamples, read_courses
from cfjax.io.log import Log
from cfjax.io.tables import Style


def wide(names):
    values = np.random.default_rng(0).uniform(100, 200, (3, len(names))).round(1)
    return pl.DataFrame({"gene": ["A", "B", "C"]} | dict(zip(names, values.T, strict=True)))


def read(table, sheet=None, log=None, **columns):
    return read_courses(table, sheet, columns, Style(), log or Log())


def design(courses):
    """For each condition, each time's count of samples."""
    return {
        name: dict(zip(each["times"], each["replicates"], strict=True))
        for name, each in courses.describe()["conditions"].items()
    }


def crossed(form, conditions, times, replicates="12"):
    rows = enumerate(product(conditions.split(), times.split(), replicates), 1)
    return [form.format(c=c, t=t, r=r, i=i) for i, (c, t, r) in rows]


PLAIN = "{c}_{t}_rep{r}"


@pytest.mark.parametrize(
    ("form", "conditions", "written", "times", "unit"),
    [
        (PLAIN, "H1 H7 H9", "D0 D2 D4", [0, 2, 4], "d"),
        (PLAIN, "H1 H7 H9", "d2 d4 d8", [2, 4, 8], "d"),
        (PLAIN, "D1 D2 D3", "T0 T1 T2", [0, 1, 2], None),
        (PLAIN, "T1 T2 T3 ctrl", "D1 D2 D4", [1, 2, 4], "d"),
        (PLAIN, "NaCl_0.1M NaCl_0.2M NaCl_0.4M", "0h 4h 8h", [0, 4, 8], "h"),
        (PLAIN, "1mM 5mM 25mM", "0m 10m 30m", [0, 10, 30], "min"),
        (PLAIN, "0.1M 0.2M 0.4M", "0 15 45", [0, 15, 45], None),
        (PLAIN, "WT", "2w 4w 6m", [14, 28, 182.625], "d"),
        (PLAIN, "WT", "3mo 6mo 12mo", [3, 6, 12], "mo"),
        (PLAIN, "WT", "3m 12m 24m", [3, 12, 24], "m"),
        (PLAIN, "WT", "30m 1h 2h", [0.5, 1, 2], "h"),
        (PLAIN, "WT KO", "18:00 22:30 02:00", [18, 22.5, 26], "h"),
        (PLAIN, "WT", "6pm 12am 6am", [18, 24, 30], "h"),
        (PLAIN, "WT", "0:30 12:00 48:00", [0.5, 12, 48], "h"),
        (PLAIN, "WT KO", "0h 6h 12h Day1 Day3 Day7", [0, 6, 12, 24, 72, 168], "h"),
        (PLAIN, "WT", "0 6h D1 Week1", [0, 6, 24, 168], "h"),
        (PLAIN, "H9", "6h 12h d1", [6, 12, 24], "h"),
        (PLAIN, "Cre+ Cre-", "0h 4h 8h", [0, 4, 8], "h"),
        (PLAIN, "+Dox -Dox", "0h 4h 8h", [0, 4, 8], "h"),
        (PLAIN, "AA Aa aa", "0h 4h 8h", [0, 4, 8], "h"),
        ("{c}-{t}-{r}", "CD4+ CD4-", "0h 4h 8h", [0, 4, 8], "h"),
        ("{t}_{c}_{r}", "Cre+ Cre-", "0h 4h 8h", [0, 4, 8], "h"),
        ("{c}_{t}_{i}_{r}", "WT KO", "ZT0 ZT4 ZT8", [0, 4, 8], "h"),
        ("{c}.{t}.{r}", "MCF7 HEK293", "0h 4h 8h", [0, 4, 8], "h"),
        ("{c}_{r}_Day{t}", "WT KO", "0 4 8", [0, 4, 8], "d"),
        ("{t}_{c}{r}", "A B", "0h 4h 8h", [0, 4, 8], "h"),
        ("{i}_{c}_{t}", "WT KO", "ZT0 ZT4 ZT8", [0, 4, 8], "h"),
        ("{c}_{t}_{r}_S{i}_R1_001", "WT KO", "0h 2h 4h", [0, 2, 4], "h"),
        ("{c}_{t}_S{i}_L001_R1_001.fastq.gz", "WT", "0h 2h 4h", [0, 2, 4], "h"),
        ("{c}_{t}_{r}", "Drug_A Drug_B", "0h 2h 4h", [0, 2, 4], "h"),
        ("{c}_{t}_{r}", "Dose_1 Dose_10", "0h 2h 4h", [0, 2, 4], "h"),
        ("{c}, {t}, biological rep{r}", "liver", "ZT0 ZT4 ZT8", [0, 4, 8], "h"),
    ],
)
def test_names(form, conditions, written, times, unit):
    courses = read(wide(crossed(form, conditions, written)))
    assert design(courses) == {name: dict.fromkeys(times, 2) for name in conditions.split()}
    assert courses.time_unit == unit


def test_a_serial_number_may_repeat_a_replicates():
    names = crossed("{t}_{i}_{r}", "all", "ZT0 ZT4 ZT8 ZT12", "123")
    assert design(read(wide(names))) == {"all": dict.fromkeys([0, 4, 8, 12], 3)}


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        (crossed("{c}_{t}", "Drug_A Drug_B", "0h 6h 9h", "1"), ["Drug_A", "Drug_B"], ["Drug"]),
        (crossed("{t}_{c}", "Line_1 Line_2", "0h 6h 9h", "1"), ["Line_1", "Line_2"], ["Line"]),
        (crossed("{c}_{t}", "Nrf1 Nrf2", "0h 6h 9h", "1"), ["Nrf1", "Nrf2"], ["Nrf"]),
        (crossed("{c}_{t}", "Fe_1 Fe_5 Fe_20", "0h 6h 9h", "1"), ["Fe_1", "Fe_5", "Fe_20"], ["Fe"]),
        (crossed(PLAIN, "D1 D2 D3", "T1 T2 T3"), ["T1", "T2", "T3"], ["D1", "D2", "D3"]),
        (crossed(PLAIN, "WT", "1d 7d 1m"), ["WT"], ["WT"]),
        (crossed(PLAIN, "WT", "08:00 20:00 02:00 14:00"), ["WT"], ["WT"]),
        (crossed(PLAIN, "WT KO", "ctrl 1h 2h 4h"), ["WT", "KO"], ["WT", "KO"]),
    ],
)
def test_two_readings_are_refused_and_each_sheet_gives_its_own(names, first, second):
    with pytest.raises(AmbiguousSamples, match=r"(?s)Reading 1:.*Reading 2:") as caught:
        read(wide(names))
    saved = [pl.read_csv(io.StringIO(sheet.write_csv())) for sheet in caught.value.sheets]
    designs = [design(read(wide(names), sheet)) for sheet in saved]
    assert [list(each) for each in designs] == [first, second] and designs[0] != designs[1]


def test_no_sample_is_dropped_or_merged_on_a_guess():
    with pytest.raises(AmbiguousSamples, match=r"WT_P7_rep1.*no time that can be read"):
        read(wide(crossed(PLAIN, "WT", "0h 6h 12h P7")))
    with pytest.raises(InputError, match="lanes"):
        read(wide(crossed("{c}_{t}_S1_L00{r}_R1_001", "WT", "0h 6h 12h")))


def test_numbered_series_are_no_replicates():
    def series(*names):
        columns = {name: [5.0, 6.5, 7.0] for name in names}
        return read(pl.DataFrame({"time": [0, 2, 4], **columns})).series.to_list()

    for names in ["IL-6", "IL-8", "IL-10"], ["Wnt-1", "Wnt-2"], ["IL_1", "IL_2", "TNF"]:
        assert series(*names) == names
    assert series("Per2_1", "Per2_2", "Dbp_1", "Dbp_2") == ["Per2", "Dbp"]


def with_sheet(log=None, **columns):
    names = [f"s{i}" for i in range(len(columns["time"]))]
    return read(wide(names), pl.DataFrame({"sample": names, **columns}), log)


TIMES, BOTH = [0, 0, 2, 2, 6, 6] * 2, {0: 2, 2: 2, 6: 2}


def halves(first, second):
    return [first] * 6 + [second] * 6


@pytest.mark.parametrize(
    ("columns", "conditions"),
    [
        ({"Cold": halves(1, 0), "Heat": halves(0, 1)}, ["Cold", "Heat"]),
        ({"(Intercept)": halves(1, 1), "Heat": halves(False, True)}, ["reference", "Heat"]),
        ({"diet": halves("chow", "fat"), "batch": [1, 2] * 6}, ["chow", "fat"]),
        (
            {"group": [f"{c}_{t}h" for c, t in zip(halves("a", "b"), TIMES, strict=True)]},
            ["a", "b"],
        ),
    ],
)
def test_a_sheets_factors(columns, conditions):
    assert design(with_sheet(time=TIMES, **columns)) == dict.fromkeys(conditions, BOTH)


def test_a_column_that_could_be_either_is_asked_about():
    with pytest.raises(InputError, match="--column condition=diet or --column replicate=diet"):
        with_sheet(time=TIMES[:6], diet=["chow", "fat"] * 3)


def test_a_short_control_stays_apart():
    courses = with_sheet(time=[0, 0, 6, 6, *TIMES[:6]], treatment=["mock"] * 4 + ["LPS"] * 6)
    assert design(courses) == {"mock": {0: 2, 6: 2}, "LPS": BOTH}


def test_a_sheets_units(tmp_path):
    mixed = with_sheet(time=[0, 0, 30, 30, 2, 2], time_unit=["min"] * 4 + ["hours"] * 2)
    assert (design(mixed), mixed.time_unit) == ({"all": {0: 2, 0.5: 2, 2: 2}}, "h")
    rows = "".join(f"s{i},{time},WT\n" for i, time in enumerate(TIMES[:6]))
    for header in "time_weeks,strain", "Weeks after infection,strain", "time,strain\n,weeks,":
        (tmp_path / "sheet.csv").write_text(f"sample,{header}\n{rows}")
        courses = read(wide([f"s{i}" for i in range(6)]), tmp_path / "sheet.csv")
        assert (design(courses), courses.time_unit) == ({"all": BOTH}, "wk"), header


@pytest.mark.parametrize(
    "line",
    [
        ["!Sample_title", *(f"WT, {t} h, rep{1 + i % 2}" for i, t in enumerate(TIMES[:6]))],
        ["!Sample_characteristics_ch1", *(f"time point: {t}h" for t in TIMES[:6])],
    ],
)
def test_a_series_matrix_describes_its_own_samples(tmp_path, line):
    rows = [
        line,
        ["!Sample_title", *"uvwxyz"],
        ["!Sample_characteristics_ch1", *["strain: WT"] * 6],
    ]
    rows += [["!series_matrix_table_begin"], ["ID_REF", *(f"GSM{i}" for i in range(70, 76))]]
    text = "".join("\t".join(f'"{cell}"' for cell in row) + "\n" for row in rows)
    (tmp_path / "matrix.txt").write_text(text + '"p1"\t1\t2\t3\t4\t5\t6\n"p2"\t1\t2\t3\t4\t5\t7\n')
    log = Log()
    assert list(design(read(tmp_path / "matrix.txt", log=log)).values()) == [BOTH]
    assert not log.warnings


CYCLES = ["28.03", "27.97", "23.01", "22.96", "26.12", "Undetermined"]


@pytest.mark.parametrize("name", ["Ct", "CT", "Cq", "C\u0442", "Cq Mean", "dCt", "\u0394\u0394Ct"])
def test_cycle_thresholds_are_values(name):
    columns = {"Target": "Il6", "Day": TIMES[:6], "Tm": 81.5, name: CYCLES}
    courses = read(pl.DataFrame(columns))
    assert (design(courses), courses.time_unit, courses.cycles) == ({"all": BOTH}, "d", True)
    assert np.isnan(courses.values[0, -1]) and courses.values[0, 2] == 23.01


def test_circadian_time_and_amounts_are_no_cycles():
    values = [1.5, 1.2, 8.1, 8.3, 2.2, 2.1]
    for name in "value", "2^-ddCt":
        courses = read(pl.DataFrame({"gene": "Per2", "CT": [18, 18, 22, 22, 26, 26], name: values}))
        assert (design(courses), courses.cycles) == ({"all": {18: 2, 22: 2, 26: 2}}, False)


@pytest.mark.filterwarnings("error")
def test_a_padded_name_and_an_infinite_threshold():
    columns = {"Target": ["Il6\0", *["Il6"] * 5], "Day": TIMES[:6], "Ct": [np.inf, *[20.3] * 5]}
    courses = read(pl.DataFrame(columns))
    assert (courses.series.to_list(), design(courses)) == (["Il6"], {"all": BOTH})


def test_the_wells_of_one_sample_are_averaged():
    names = np.repeat(crossed(PLAIN, "WT", "0h 2h 6h"), 2)
    wells = {"Well": range(12), "Sample Name": names, "Target Name": "Il6"}
    courses = read(pl.DataFrame(wells | {"CT": [20.1, 20.3] * 6, "Ct SD": 0.1}))
    assert design(courses) == {"WT": BOTH} and np.allclose(courses.values, 20.2)
