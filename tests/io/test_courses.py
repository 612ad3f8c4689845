"""Every layout of a table of time courses gives the same values, or a clear error."""

import gzip
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from cfjax.errors import InputError
from cfjax.io.courses import read_courses
from cfjax.io.courses.names import parse_names
from cfjax.io.log import Log
from cfjax.io.tables import Style

GENES, TIMES = ["Per2", "nan", "T", "Actb", "Dbp"], [0, 4, 8, 16]
DESIGN = [(c, t, r) for c in ("WT", "KO") for t in TIMES for r in (1, 2)]
NAMES = [f"{c}_ZT{t:02}_rep{r}" for c, t, r in DESIGN]
CODES = [f"GSM{700 + 3 * i}" for i in range(len(DESIGN))]
VALUES = np.random.default_rng(0).uniform(50, 900, (len(GENES), len(DESIGN))).round(2)
BODY = [[gene, *row] for gene, row in zip(GENES, VALUES.tolist(), strict=True)]
RECORDS = [(g, *d, n, v) for g, *row in BODY for d, n, v in zip(DESIGN, NAMES, row, strict=True)]
SHEET = [[code, t, c] for code, (c, t, _) in zip(CODES, DESIGN, strict=True)]


def text(header, rows=BODY, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def saved(content, name):
        if not isinstance(content, str | bytes):
            return content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    def run(table, sheet=None, **columns):
        log = Log()
        sources = saved(table, "genes.csv"), saved(sheet, "sheet.csv")
        return read_courses(*sources, columns, Style(), log), " ".join(log.warnings)

    return run


def assert_whole(courses):
    assert courses.series.to_list() == GENES and sorted(courses.designs) == ["KO", "WT"]
    for condition, expected in zip(("WT", "KO"), np.split(VALUES, 2, axis=1), strict=True):
        assert courses.designs[condition].times.tolist() == TIMES
        found = np.sort(courses.replicates(condition, slice(None)))
        np.testing.assert_array_equal(found, np.sort(expected.reshape(len(GENES), -1, 2)))


PLAIN = text(["gene", *NAMES])
QUOTED = [f'"{name}"' for name in NAMES]
MERGED = ["", "WT", *[""] * 7, "KO", *[""] * 7]
LAYOUTS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "title and footer": f"Liver study\nExported by,me\n\n{PLAIN}\nEnd of table\n",
    "hashed header": "#" + PLAIN,
    "write.csv": text(['""', *QUOTED]),
    "write.table": text(QUOTED, [[f'"{g}"', *row] for g, *row in BODY], " "),
    "write.table with tabs": text(NAMES, separator="\t"),
    "aligned": text(["gene", *NAMES], separator="    "),
    "row numbers": text(["", "gene", *NAMES], [[i + 1, *row] for i, row in enumerate(BODY)]),
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "columns reversed": text(["gene", *NAMES[::-1]], [[g, *row[::-1]] for g, *row in BODY]),
    "names last": text([*NAMES, "symbol"], [[*row, g] for g, *row in BODY]),
    "HTSeq": PLAIN + "__no_feature" + ",5" * 16 + "\n",
    "GCT": "#1.2\n5\t16\n"
    + text(["Name", "Description", *NAMES], [[g, "na", *row] for g, *row in BODY], "\t"),
    "featureCounts": '# Program:featureCounts v2; Command:"featureCounts" "-a"\n'
    + text(
        ["Geneid", "Chr", "Start", "Length", *(f"out/{n}/Aligned.out.bam" for n in NAMES)],
        [[g, "1;1;1", "10;20;30", 1500, *row] for g, *row in BODY],
        "\t",
    ),
    "two header rows": text(MERGED, [["gene", *(t for _, t, _ in DESIGN)], *BODY]),
    "labelled header rows": text(
        ["condition", *(c for c, _, _ in DESIGN)], [["time", *(t for _, t, _ in DESIGN)], *BODY]
    ),
    "times below conditions": text(
        ["gene", *(c for c, _, _ in DESIGN)], [["", *(f"{t} h" for _, t, _ in DESIGN)], *BODY]
    ),
    "a row for each condition": text(
        ["gene", "genotype", *np.repeat(TIMES, 2)],
        [[g, c, *row[i : i + 8]] for g, *row in BODY for c, i in (("WT", 0), ("KO", 8))],
    ),
    "workbook": workbook(data=[["Liver"], [], MERGED, ["gene", *(t for _, t, _ in DESIGN)], *BODY]),
    "workbook with its sheet": workbook(
        samples=[["sample", "time", "condition"], *SHEET], counts=[["gene", *CODES], *BODY]
    ),
    "long": text(["gene", "condition", "time", "replicate", "sample", "value"], RECORDS),
    "long, own words": text(
        ["Name", "Genotype", "Time (h)", "Reads"], [(*r[:3], r[5]) for r in RECORDS]
    ),
    "long with names": text(["gene", "name", "value"], [(r[0], *r[4:]) for r in RECORDS]),
    "replicates in columns": text(
        ["gene", "group", "ZT", "rep1", "rep2"],
        [(*a[:3], a[5], b[5]) for a, b in zip(RECORDS[::2], RECORDS[1::2], strict=True)],
    ),
    "transposed": text(["", *GENES], [[n, *v] for n, v in zip(NAMES, VALUES.T, strict=True)]),
    "transposed with times": text(
        ["condition", "time", *GENES], [[*d[:2], *v] for d, v in zip(DESIGN, VALUES.T, strict=True)]
    ),
    "polars": pl.DataFrame(BODY, ["gene", *NAMES], orient="row"),
    "pandas": pd.DataFrame(VALUES, GENES, NAMES),
    "pandas levels": pd.DataFrame(
        VALUES, GENES, pd.MultiIndex.from_tuples(DESIGN, names=["condition", "time", "replicate"])
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    courses, warnings = read(LAYOUTS[layout])
    assert_whole(courses)
    is_guess = layout in ("two header rows", "workbook")  # nothing says that 0, 4, 8 are times
    assert "read as time 16" in warnings if is_guess else not warnings


CODED = text(["gene", *CODES])
SHEETS = {
    "plain": (CODED, text(["sample", "time", "condition"], SHEET)),
    "another order": (CODED, text(["Genotype", "ZT", "Run"], [r[::-1] for r in SHEET[::-1]])),
    "colData": (
        CODED,
        text(["timepoint", "genotype"], [[s, f"{t}h", c] for s, t, c in SHEET], "\t"),
    ),
    "a group for each time": (
        CODED,
        text(["id", "hours", "strain", "group"], [[s, t, c, f"{c}{t}"] for s, t, c in SHEET]),
    ),
    "names that R changed": (
        text(["gene", *(f"X{i}.a.bam" for i in range(16))]),
        text(["sample", "time", "condition"], [[f"{i}-A", *r[1:]] for i, r in enumerate(SHEET)]),
    ),
    "GEO": (
        '!Series_title\t"Liver"\n'
        + text(["!Sample_title", *QUOTED], [], "\t")
        + "!series_matrix_table_begin\n"
        + text(['"ID_REF"', *CODES], separator="\t")
        + "!series_matrix_table_end\n",
        pd.DataFrame(SHEET, columns=["sample", "time", "condition"]).set_index("sample"),
    ),
    "long": (
        text(["gene", "sample", "tpm"], [(r[0], CODES[NAMES.index(r[4])], r[5]) for r in RECORDS]),
        text(["sample", "time", "condition"], SHEET[::-1]),
    ),
    "transposed": (
        text(["id", *GENES], [[n, *v] for n, v in zip(CODES, VALUES.T, strict=True)]),
        text(["sample", "time", "condition"], SHEET[::-1]),
    ),
}


@pytest.mark.parametrize("layout", SHEETS)
def test_sample_sheets(read, layout):
    courses, warnings = read(*SHEETS[layout])
    assert_whole(courses)
    assert not warnings


@pytest.mark.parametrize(
    "form",
    [
        *("{c}_ZT{t:02}_rep{r}", "{c}.ZT{t}.{r}", "{c} {t} h replicate {r}", "{c}-{t}h-R{r}"),
        *("{c}_CT{t}_{a}", "ZT{t}{a}_{c}", "{c}ZT{t}Rep{r}", "{c}_T{t}_{r}", "{t}hr_{c}_{r}"),
        *("{c}_day{t}_mouse{i}", "GSM90{i}_{c}_ZT{t}", "{c}_{t}h_{r}_S{i}", "{c}_ZT-{t}_r{r}"),
        *("{c}_{t}_{r}", "{c}{r}_ZT{t}", "{c}_D{t}_{r}", "{c}_ZT{t}.{r}", "X{t}h.{c}.{r}"),
        *("{c}_{t}_rep{r}", "{c}_{r}_{t}min", "{c}{t}h{r}", "{c}_ZT{t}_m{r}", "{c}_{t}h_n{r}"),
    ],
)
def test_names(form):
    names = [form.format(c=c, t=t, r=r, a=" AB"[r], i=i) for i, (c, t, r) in enumerate(DESIGN)]
    samples, _ = parse_names(names, "genes.csv", Log())
    assert [(s.condition, s.time) for s in samples.values()] == [d[:2] for d in DESIGN]


@pytest.mark.parametrize(
    ("stems", "times", "condition"),
    [
        (["a_0", "a_30min", "a_1h30", "a_2d"], [0, 0.5, 1.5, 48], "a"),
        (["a_-2h", "a_0h", "a_0.5h", "a_1p5h"], [-2, 0, 0.5, 1.5], "a"),
        (["D2_T1_ZT0", "D2_T1_ZT4", "D2_T1_ZT8"], [0, 4, 8], "D2_T1"),
        (["3T3_10uM_0h", "3T3_10uM_4h", "3T3_10uM_8h"], [0, 4, 8], "3T3_10uM"),
        (["Per2-/-_ZT0", "Per2-/-_ZT4", "Per2-/-_ZT8"], [0, 4, 8], "Per2-/-"),
        (["t0.1", "t1.1", "t2.1"], [0.1, 1.1, 2.1], "all"),
    ],
)
def test_awkward_names(stems, times, condition):
    samples, _ = parse_names([f"{s}_rep{r}" for s in stems for r in (1, 2)], "genes.csv", Log())
    assert [s[1:] for s in samples.values()] == [(t, condition) for t in times for _ in (1, 2)]


@given(st.permutations(range(len(RECORDS))))
def test_the_order_of_a_long_table_does_not_matter(order):
    names = ["gene", "condition", "time", "replicate", "sample", "value"]
    frame = pl.DataFrame([RECORDS[i] for i in order], names, orient="row")
    courses = read_courses(frame, None, {}, Style(), Log())
    found = courses.replicates("KO", [courses.series.index_of(gene) for gene in GENES])
    np.testing.assert_array_equal(np.sort(found), np.sort(VALUES[:, 8:].reshape(5, 4, 2)))


def test_numbers_and_repeats_as_headers(read):
    for header in (np.repeat(TIMES, 2), [f"X{t}{end}" for t in TIMES for end in ("", ".1")]):
        courses, _ = read(text(["gene", *header], [row[:9] for row in BODY]))
        assert courses.designs["all"].times.tolist() == TIMES
        np.testing.assert_array_equal(courses.values, VALUES[:, :8])


def test_one_series_with_replicates_in_columns(read):
    rows = [[t, *pair] for t, pair in zip(TIMES, VALUES[0, :8].reshape(4, 2), strict=True)]
    courses, _ = read(text(["Time (min)", "Y1", "Y2"], rows))
    assert courses.time_unit == "min"
    np.testing.assert_array_equal(courses.replicates("all", [0]).ravel(), VALUES[0, :8])


def test_numbered_genes_of_a_long_table_are_not_replicates(read):
    rows = [(100 + GENES.index(r[0]), *r[1:3], r[5]) for r in RECORDS]
    for value in ("value", "reads"):
        courses, _ = read(text(["id", "condition", "time", value], rows))
        np.testing.assert_array_equal(courses.values, VALUES)


def test_annotations_gaps_and_repeated_names(read):
    rows = [[f"E{i % 4}", g, '"kinase, 2"', 9, *row] for i, (g, *row) in enumerate(BODY)]
    rows[0][4:] = ["NA"] * 16
    rows[1][5], rows[2][6] = "", 0
    courses, warnings = read(text(["id", "symbol", "about", "pool", *NAMES], rows))
    assert courses.series.to_list() == ["E0", "E1", "E2", "E3", "E0 (2)"]
    assert courses.annotations["symbol"].to_list() == GENES
    assert np.isnan(courses.values).sum() == 17 and courses.values[2, 2] == 0
    assert "repeat (E0)" in warnings and "not scored: pool" in warnings
    by_symbol, _ = read(text(["id", "symbol", "about", "pool", *NAMES], rows), series="symbol")
    assert by_symbol.series.to_list() == GENES


def test_a_factor_that_was_passed_over_is_named(read):
    sheet = text(["sample", "time", "diet"], SHEET)
    assert "--column condition=diet" in read(CODED, sheet)[1]
    assert_whole(read(CODED, sheet, condition="diet")[0])


def test_a_sheet_that_differs_from_the_table(read):
    rows = [*SHEET[1:], ["GSM1", 4, "WT"], [CODES[1], 0, "KO"]]
    courses, warnings = read(CODED, text(["sample", "time", "condition"], rows))
    assert "lacks: GSM1" in warnings and f"not scored: {CODES[0]}" in warnings
    assert (courses.designs["KO"].columns >= 0).sum(axis=1).tolist() == [3, 2, 2, 2]


def test_a_row_cut_short_is_named(read):
    assert "line 6: has fewer cells" in read(PLAIN[:-20])[1]


@pytest.mark.parametrize(
    ("table", "sheet", "message"),
    [
        ("", None, "holds no table"),
        (text(["gene", *NAMES], []), None, "holds no table"),
        (b"\x00\x01\x02\x03\x04" * 9, None, "no format"),
        (CODED, None, "--samples"),
        (text(["gene", *(f"S{i}" for i in range(16))]), None, "--samples"),
        (
            text(["gene", *(f"{c}_{TIMES.index(t) + 1}_{r}" for c, t, r in DESIGN)]),
            None,
            "--samples",
        ),
        (PLAIN + "x" + ",1" * 18 + "\n", None, "line 7: has more cells"),
        (PLAIN.replace("Per2,", '"Per2,'), None, "quote"),
        (text(["gene", *NAMES], [[g, "high", *r[1:]] for g, *r in BODY]), None, "not a number"),
        (PLAIN, text(["sample", "time", "condition"], SHEET), "same names in both"),
        (CODED, text(["sample", "when", "condition"], SHEET), "--column time="),
        (CODED, text(["sample", "time"], [[s, "early"] for s in CODES]), "line 2: 'early'"),
        (CODED, text(["sample", "time", "cond"], [*SHEET, [CODES[0], 8, "WT"]]), "another time"),
        (CODED, text(["sample", "time"], [[s, t % 8] for s, t, _ in SHEET]), "three times"),
        (text(["sample", "time", "condition"], SHEET), None, "pass it with --samples"),
        (text(["gene", "time", "a", "b"], [(r[0], r[2], 1, 2) for r in RECORDS]), None, "value="),
    ],
)
def test_errors(read, table, sheet, message):
    with pytest.raises(InputError, match=message):
        read(table, sheet)
