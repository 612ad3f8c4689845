"""The days after each record."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from cfjax.circadian.measures.tables import Measure
from cfjax.circadian.phase.given import require_room_for_labels, taken
from cfjax.circadian.phase.stored import configure
from cfjax.circadian.plan.estimate import TABLES, PlanResult, plan
from cfjax.circadian.settings import Settings
from cfjax.cohort.applications.base import Application, Job, Result, recording_of

_FINDINGS = {
    "cycles": pl.Int64,
    "last_phase_h": pl.Float64,
    "last_sd_h": pl.Float64,
    "work_in_night_h": pl.Float64,
    "verdict": pl.String,
}
_MEASURES = {
    "last_phase_h": Measure("Temperature minimum on the last day", "", True, "last_sd_h"),
    "work_in_night_h": Measure("Work in the body's night", "h"),
}


class Plan(Application):
    name, tables, columns, measures = "plan", TABLES, _FINDINGS, _MEASURES

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        chosen = taken(Settings, dict(self.options))
        self.settings = configure(self.options.get("params"), **chosen)[0]
        if self.options.get("schedule") is not None or self.options.get("fly"):
            self.options |= {name: self.reading.get(name) for name in ("day_first", "encoding")}

    def estimate(self, job: Job) -> Result:
        return plan(recording_of(job), listed=job.labels, evidence=job.evidence, **self.options)

    def require_room_for_evidence(self) -> None:
        require_room_for_labels(self.settings)

    def attachments(self, result: Result) -> dict[str, bytes]:
        assert isinstance(result, PlanResult)
        return {} if result.advice is None else {".ics": result.calendar()}
