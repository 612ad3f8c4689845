"""Each person's glucose forecasts."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from cfjax.circadian.measures.tables import Measure
from cfjax.cohort.applications.base import Application, Job, Result
from cfjax.glucose.forecasting import forecast_glucose
from cfjax.glucose.remarks import RESEARCH_ONLY
from cfjax.glucose.settings import TABLES
from cfjax.io.glucose.people import find_glucose_people, read_person
from cfjax.io.glucose.record import ReadingOptions
from cfjax.io.people.everyone import People, Person

_FINDINGS = {
    "readings": pl.Int64,
    "meals": pl.Int64,
    "model": pl.String,
    "mean_mg_dl": pl.Float64,
    "in_range": pl.Float64,
    "rmse_mg_dl": pl.Float64,
}
_MEASURES = {
    "mean_mg_dl": Measure("Mean glucose", "mg/dl"),
    "in_range": Measure("Share of readings from 70 to 180 mg/dl"),
    "rmse_mg_dl": Measure("RMSE of the next reading's forecast", "mg/dl"),
}


class Glucose(Application):
    name, tables, columns, measures = "glucose", TABLES, _FINDINGS, _MEASURES
    reading_keywords = frozenset({*ReadingOptions.__annotations__, "meals"})

    def people(self, source: People, out: Path | None) -> tuple[Iterator[Person], int | None]:
        people = find_glucose_people(source, self.reading, out)
        return iter(people), len(people)

    def estimate(self, job: Job) -> Result:
        return forecast_glucose(read_person(job.person), **self.options)

    def recipe(self) -> object:
        return self.options, self.reading.get("meals")

    def describe(self) -> dict[str, Any]:
        return {"notice": RESEARCH_ONLY, "settings": self.options}
