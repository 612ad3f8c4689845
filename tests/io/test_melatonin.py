from datetime import datetime, timedelta

import polars as pl
import pytest

import cfjax
from cfjax.io.log import Log
from cfjax.io.people.labels import labels_of, read_labels
from cfjax.io.people.melatonin import read_melatonin
from cfjax.io.tables import Style


def samples(*levels, first=datetime(2021, 3, 4, 19), name="melatonin"):
    times = [(first + timedelta(hours=n)).isoformat() for n in range(len(levels))]
    return pl.DataFrame({"time": times, name: list(map(str, levels))})


def read(source, threshold=4.0, log=None):
    return read_melatonin(source, threshold, Style(), log or Log())


@pytest.mark.parametrize(
    ("levels", "onset"),
    [
        ((1, 2, 6, 12), "of 2021-03-04 20:30"),
        ((1, 20, 1, 3, 7, 9), "of 2021-03-04 22:15"),  # a lone spike
        ((1, 5, 5, 2, 6, 8), "of 2021-03-04 22:30"),  # it wavers
        (("<0.5", "<2", 7, ">50"), "of 2021-03-04 20:30"),
        ((1, "NA", 7, 9), "of 2021-03-04 20:00"),
        ((1, 1, 2, 1, 2, 3), "after 2021-03-05 00:00"),
        ((1, 1, 2, 9), "after 2021-03-04 21:00"),  # nothing bears the last one out
        ((9, 1, 1, 2), "after 2021-03-04 22:00"),
        ((6, 9, 12, 14), "before 2021-03-04 19:00"),
        ((16, 9, 3, 1), "before 2021-03-04 19:00"),
    ],
)
def test_the_onset_or_its_bound(levels, onset):
    (label,) = read(samples(*levels))
    assert str(label) == f"The melatonin onset {onset}"


def test_doubt_grows_with_wavering_and_with_a_missed_sample():
    clean, wavering, sparse = (
        read(samples(*levels))[0].sd for levels in ((1, 6, 8), (1, 5, 5, 2, 6, 8), (1, "", 7, 9))
    )
    assert (clean, wavering, sparse) == pytest.approx((0, 2.75 / 2, 0.5))


def test_threshold_units_people_and_nights():
    assert str(read(samples(2, 6, 14, 30), 10)[0]).endswith("20:30")
    assert str(read(samples(8.61, 25.83, 60, name="Melatonin (pmol/L)"))[0]).endswith("19:30")
    nights = [samples(1, 7, 9, first=datetime(2021, 3, day, 23)) for day in (4, 11)]
    both = pl.concat(nights * 2).with_columns(subject=pl.Series(["a"] * 6 + ["b"] * 6))
    found = read(both.sample(fraction=1, shuffle=True, seed=0))
    assert sorted((x.subject, str(x)[-11:]) for x in found) == [
        (who, f"03-{day} 23:30") for who in "ab" for day in ("04", "11")
    ]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,melatonin_pM", "2021-03-24 {hour}:00,{pmol}"),
        ("time,melatonin,unit", "2021-03-24 {hour}:00,{pmol},pmol/L"),
        ("time,melatonin\nhh:mm,pmol/L", "2021-03-24 {hour}:00,{pmol}"),
        ("time,melatonin", "2021-03-24 {hour}:00,{pmol} pmol/L"),
        ("time,Melatonin (ng/L)", "2021-03-24 {hour}:00,{pg}"),
        ("time,level,salivary melatonin", "2021-03-24 {hour}:00,7,{pg}"),
        ("Collection date,Collection time,Melatonin", "2021-03-24,{hour}:00,{pg}"),
        ("Datum;Uhrzeit;Melatonin (pg/ml)", "24.03.2021;{hour}:00;{pg},0"),
    ],
)
def test_untidy_layouts_give_the_same_onset(tmp_path, head, row):
    levels = enumerate((1, 2, 6, 12), 19)
    rows = [row.format(hour=hour, pg=pg, pmol=round(pg * 4.305, 2)) for hour, pg in levels]
    (tmp_path / "saliva.csv").write_text("\n".join([head, *rows]))
    (label,) = read(tmp_path / "saliva.csv")
    assert label.seconds == pytest.approx(
        labels_of("dlmo", "2021-03-24 20:30", Style())[0][1], abs=9
    )


def test_people_are_told_apart_beside_a_column_that_numbers_the_samples():
    both = pl.concat([samples(1, 7, 9), samples(1, 1, 1, first=datetime(2021, 3, 4, 19, 30))])
    found = read(both.with_row_index("id").with_columns(patient=pl.Series(list("aaabbb"))))
    assert [(label.subject, label.side) for label in found] == [("a", "of"), ("b", "after")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("TimeToBed,Melatonin [pg/mL]\n-2,1\n-1,5\n", "Samples need `time`"),
        ("time,melatonin\n2021-03-04,1\n2021-03-05,5\n", "has no time of day"),
        ("time,melatonin\n2021-03-04 20:00,1\n2021-03-04 20:00,5\n", "time of another sample"),
        ("time,melatonin\n2021-03-04 20:00,1\n2021-03-04 21:00,-99\n", "line 3: -99 pg/mL"),
        ("time,melatonin\n2021-03-04 20:00,1\n", "holds no profile"),
        (
            "date,time,melatonin\n" + "".join(f"2021-03-04,{h}:00,1\n" for h in (21, 22, 23, "00")),
            "line 5: is after midnight",
        ),
        (
            "date,time,melatonin\n" + "".join(f"2021-03-04,{h}:00,1\n" for h in ("00", 21, 22, 23)),
            "line 2: is after midnight",
        ),
        ("time,melatonin (ng/dL)\n2021-03-04 20:00,1\n2021-03-04 21:00,5\n", "in ng/dL"),
        ("time,melatonin CV,melatonin mean\n2021-03-04 20:00,1,2\n", "could each be the level"),
        ("subject,time,melatonin\na,2021-03-04 20:00,1\n,2021-03-04 21:00,5\n", "line 3: does not"),
    ],
)
def test_bad_samples_are_refused(tmp_path, text, words):
    (tmp_path / "saliva.csv").write_text(text)
    with pytest.raises(cfjax.InputError, match=f"saliva.csv.*{words}"):
        read(tmp_path / "saliva.csv")


def test_a_whole_day_number_among_fractions_is_midnight(tmp_path):
    rows = [f"{44260 + hours / 24},{level}" for hours, level in enumerate((1, 2, 6, 12), -1)]
    (tmp_path / "saliva.csv").write_text("\n".join(["time,melatonin", *rows]))
    assert list(map(str, read(tmp_path / "saliva.csv"))) == [
        "The melatonin onset of 2021-03-05 00:30"
    ]


def test_a_typed_bound_is_no_exact_time():
    cells = [">2021-03-04 23:00", "2021-03-04 >23:00", "< 2021-03-04T23:00", "2021-03-04 23:00"]
    sides = ["after", "after", "before", "of"]
    apart = {
        "subject": list("abcd"),
        "date": "2021-03-04",
        "dlmo": [">23:00", "≥23:00", "<23:00", "23:00"],
    }
    for found in (
        labels_of("dlmo", cells, Style()),
        read_labels(pl.DataFrame(apart), Style(), Log()),
    ):
        assert list(map(str, found)) == [f"The melatonin onset {s} 2021-03-04 23:00" for s in sides]


def test_real_profiles(shared_data):
    table = pl.read_csv(shared_data / "melatonin" / "five_people.csv")
    times = pl.lit(datetime(2021, 3, 4, 23)) + pl.duration(minutes=60 * pl.col("TimeToBed"))
    found = read(table.select("Subject", "Melatonin [pg/mL]", time=times))
    assert [(x.side, str(x)[-5:]) for x in found] == [
        ("of", "20:54"),
        ("of", "21:57"),
        ("after", "23:30"),
        ("of", "20:37"),
        ("after", "00:00"),
    ]
