"""A program written against a release keeps working."""

import json

import pytest

from tests.promises.surface import SNAPSHOT, breaks, parameters, surface


def test_nothing_public_goes_away_and_all_that_is_public_is_promised():
    promised, present = json.loads(SNAPSHOT.read_text()), surface()
    assert breaks(promised, present) == []
    assert present == promised, "Run `python -m tests.promises.surface` to promise what is new."


@pytest.mark.parametrize(
    ("later", "allowed"),
    [
        (lambda a, b=1, extra=0, *, c=2, more=None: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda b=1, a=0, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, needed: 0, False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(later, allowed):
    promised = {"f": parameters(lambda a, b=1, *, c=2: 0)}
    assert (not breaks(promised, {"f": parameters(later)})) == allowed


def test_the_check_sees_a_lost_flag_or_choice():
    promised = {"cfjax run --mode": ["fast", "slow"]}
    assert not breaks(promised, {"cfjax run --mode": ["fast", "new", "slow"]})
    for later in ({}, {"cfjax run --mode": ["fast"]}, {"cfjax run --mode": ["fast", "slow", "!"]}):
        assert breaks(promised, later)
