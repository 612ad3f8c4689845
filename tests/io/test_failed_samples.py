"""One failed sample is left out by name, and true zeros are not."""

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io.courses import read_courses
from cfjax.io.log import Log
from cfjax.io.tables import Style

NAMES = [f"{c}_{t}h_rep{r}" for c in ("CT", "KO") for t in (0, 4, 8, 16) for r in (1, 2)]
VALUES = np.random.default_rng(0).uniform(50, 900, (30, len(NAMES))).round(2)


def read(write, values):
    rows = [",".join([f"g{i}", *map(str, row)]) for i, row in enumerate(values)]
    log = Log()
    return read_courses(write([",".join(["gene", *NAMES]), *rows]), None, {}, Style(), log), log


def test_a_sample_of_zeros_is_left_out_by_name(write):
    courses, log = read(write, VALUES * (np.arange(len(NAMES)) != 3))
    np.testing.assert_array_equal(courses.values, np.delete(VALUES, 3, axis=1))
    assert NAMES[3] in log.warnings[0]


def test_a_baseline_of_log_ratios_stays_and_ct_can_be_a_control(write):
    courses, log = read(write, (VALUES - 400) * ["_0h" not in name for name in NAMES])
    assert (list(courses.designs), len(courses.samples), log.warnings) == (["CT", "KO"], 16, ())


def test_a_table_of_zeros_is_an_error(write):
    with pytest.raises(InputError, match="every value is 0"):
        read(write, 0 * VALUES)
