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
from cfjax.io.log import Log
from cfjax.io.people.labels import SUBJECT, one_table
from cfjax.io.tables import Style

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
            self.options.update({n: self.reading.get(n) for n in ("day_first", "encoding")})

    def estimate(self, job: Job) -> Result:
        return plan(recording_of(job), listed=job.labels, evidence=job.evidence, **self.options)

    def subjects_named(self) -> dict[str, list[str]]:
        given: Any = self.options.get("schedule")
        names = [name for name in SUBJECT if name != "id"]
        style = Style(self.reading.get("day_first"), encoding=self.reading.get("encoding"))
        known, found = [*names, "start", "end", "kind"], []
        for source in given if isinstance(given, list | tuple) else [given] * (given is not None):
            table = one_table(source, style, Log(), known, known, "`start`, `end` and `kind`")
            if column := table.find(names):
                found += table.text(column).drop_nulls().to_list()
        return {"schedule's rows": list(dict.fromkeys(found))}

    def require_room_for_evidence(self) -> None:
        require_room_for_labels(self.settings)

    def attachments(self, result: Result) -> dict[str, bytes]:
        assert isinstance(result, PlanResult)
        return {} if result.advice is None else {".ics": result.calendar()}
