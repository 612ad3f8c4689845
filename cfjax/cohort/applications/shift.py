"""How far each person's rhythm moved."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from cfjax.circadian.measures.tables import Measure
from cfjax.circadian.phase.given import taken
from cfjax.circadian.settings import ShiftSettings
from cfjax.circadian.shift.estimate import estimate_shift, reading_for
from cfjax.cohort.applications.base import Application, Job, Result, recording_of

_FINDINGS = {
    "shift_h": pl.Float64,
    "sd_h": pl.Float64,
    "signal": pl.String,
    "from_day": pl.Int64,
    "to_day": pl.Int64,
}
_MEASURES = {"shift_h": Measure("Shift, where positive is later", "h", False, "sd_h", True)}


class Shift(Application):
    name, tables, columns, measures = "shift", ("shift.csv",), _FINDINGS, _MEASURES

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self.settings = ShiftSettings(**taken(ShiftSettings, dict(self.options)))
        self.reading = reading_for(self.options.get("signal"), self.reading)

    def estimate(self, job: Job) -> Result:
        return estimate_shift(recording_of(job), **self.options)

    def describe(self) -> dict[str, Any]:
        chosen = {name: self.options.get(name) for name in ("signal", "days")}
        return {"settings": chosen | super().describe()["settings"]}
