"""The personal glucose model against the ultradian one, once both are compiled."""

import pytest

import cfjax
from benchmarks.tables import tabulate
from benchmarks.timing import fastest, measured


@pytest.mark.parametrize("days", [8, 14])
def test_against_the_ultradian_model(benchmark, days):
    person = cfjax.simulate_glucose("cgm", days=days)
    record = cfjax.io.read_glucose(person.readings, person.meals)
    ours = measured(benchmark, lambda: cfjax.forecast_glucose(record, model="personal"), rounds=2)
    theirs = fastest(lambda: cfjax.forecast_glucose(record), rounds=1)
    case = f"{days} days of a sensor"
    tabulate("Seconds for a person", case, Personal=ours, Ultradian=theirs, Ratio=theirs / ours)
