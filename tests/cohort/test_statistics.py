import numpy as np
import polars as pl
import pytest
from scipy import stats

import cfjax
from cfjax.circadian.measures.tables import MEASURES, Measure
from cfjax.cohort.statistics import compare, difference, mean_of
from cfjax.io.log import Log
from cfjax.io.people.groups import read_groups
from cfjax.io.tables import Style


def test_with_no_personal_error_it_is_welch_s_test():
    first, second = np.random.default_rng(0).normal([[5], [6]], [[1], [2]], (2, 9))
    second[0] = np.nan
    apart, reach, p = difference(*(mean_of(x, 0 * x, False) for x in (second, first)))
    welch = stats.ttest_ind(second, first, equal_var=False, nan_policy="omit")
    assert (apart - reach, apart + reach, p) == pytest.approx(
        (*welch.confidence_interval(), welch.pvalue)
    )


def test_the_circular_mean_and_sd_are_scipy_s():
    hours = np.random.default_rng(0).normal(23.7, 1.5, 400) % 24
    found = mean_of(hours, 0 * hours, True)
    assert found.value == pytest.approx(stats.circmean(hours, 24))
    assert found.sd == pytest.approx(stats.circstd(hours, 24), rel=0.002)
    assert found.error == pytest.approx(found.sd / 20, rel=0.02)


def test_intervals_hold_the_truth_though_estimates_hide_part_of_each_person():
    """A posterior mean lies nearer the others than the person does, by that person's own sd."""
    rng, inside, blind = np.random.default_rng(1), [], []
    for _ in range(600):
        sds = rng.uniform(0.7, 1.5, (2, 12))
        estimates = rng.normal([[23.5], [0.5]], 0.6, (2, 12)) % 24
        truths = estimates + rng.normal(0, sds)
        true = (np.diff(stats.circmean(truths, 24, axis=1))[0] + 12) % 24 - 12
        for kept, own in (inside, sds), (blind, 0 * sds):
            first, second = (mean_of(*pair, True) for pair in zip(estimates, own, strict=True))
            apart, reach, _ = difference(second, first)
            kept.append(abs(apart - true) < reach)
    assert 0.94 < np.mean(inside) < 0.995 and np.mean(blind) < 0.8


def test_groups_on_both_sides_of_midnight():
    table = pl.DataFrame(
        {"group": list("aaabbbc"), "at": [23.0, 23.5, 23.25, 0.5, 1.0, 0.75, None], "sd": 0.2}
    )
    found = compare(table, list("abc"), {"at": Measure("At", "", True, "sd")})
    assert found["people"].to_list() == [3, 3, 0]
    assert found["difference"].to_list() == [None, 1.5, None] and found["p_value"][1] < 0.01


def test_reading_groups(tmp_path):
    def read(text):
        (tmp_path / "g.csv").write_text(text)
        return read_groups(tmp_path / "g.csv", Style(), Log())

    assert read("ID;Arm\nann;none\nbob;drug\ncy;\n") == {"ann": "none", "bob": "drug"}
    for text, words in {
        "subject,group\na,x\na,y\n": "line 3: a is in both",
        "subject,group\na,x\nb,x\n": "names 1 group",
        "subject,age,sex\na,1,f\nb,2,m\n": "Groups need",
    }.items():
        with pytest.raises(cfjax.InputError, match=words):
            read(text)


def test_levels_of_movement_are_compared_only_in_one_unit():
    people = pl.DataFrame({"group": list("aabb"), "mesor": [5.0, 7, 300, 400], "is": 0.5})
    measures = {name: MEASURES[name] for name in ("mesor", "is")}
    for units, compared in ("ssss", {"mesor", "is"}), ("sscc", {"is"}):
        found = compare(people.with_columns(movement=pl.Series(list(units))), "ab", measures)
        assert set(found["measure"]) == compared
