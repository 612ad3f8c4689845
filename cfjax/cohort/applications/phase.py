"""Phase, and a study's measures."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import polars as pl

from cfjax.circadian.measures.tables import MEASURES
from cfjax.circadian.measures.validity import with_validity
from cfjax.circadian.phase.estimate import estimate_cases
from cfjax.circadian.phase.given import Given, case_of, require_room_for_labels, taken
from cfjax.circadian.phase.outcome import Case
from cfjax.circadian.phase.result import FINDINGS, PhaseResult, sketch_of
from cfjax.circadian.phase.stored import configure, retired_warnings
from cfjax.circadian.settings import Settings, Validity
from cfjax.cohort.applications.base import Application, Job, Result, attempt, recording_of
from cfjax.cohort.store import SKETCH

_PEOPLE_ON_A_CPU, _PEOPLE_ON_AN_ACCELERATOR = 4, 1024


class Phase(Application):
    name, version, tables = "phase", 5, ("phase.csv", "days.csv")
    columns, measures = FINDINGS, MEASURES

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self.validity = Validity(**taken(Validity, self.options))
        params, settings = self.options.pop("params", None), taken(Settings, self.options)
        self.settings, self.parameters = configure(params, **settings)
        self.reading |= self.options  # reading names an option that nobody knows

    def estimate(self, job: Job) -> Result:
        (result,) = self.estimate_all([job])
        if isinstance(result, Exception):
            raise result
        return result

    def estimate_all(self, jobs: Sequence[Job]) -> Sequence[Result | Exception]:
        """Together, so that an accelerator can take them as one batch."""
        cases = [attempt(self._case, job) for job in jobs]
        ready = [case for case in cases if isinstance(case, Case)]
        found = iter(estimate_cases(ready, self.settings, self.parameters, validity=self.validity))
        return [next(found) if isinstance(case, Case) else case for case in cases]

    def _case(self, job: Job) -> Case:
        given = Given(evidence=job.evidence, listed=job.labels)
        return case_of(recording_of(job), self.settings, given, {})

    def people_per_task(self) -> int:
        each = _PEOPLE_ON_A_CPU if jax.default_backend() == "cpu" else _PEOPLE_ON_AN_ACCELERATOR
        return each * jax.local_device_count()

    def recipe(self) -> object:
        daily = self.validity.valid_hours, self.validity.free_mask  # the others act on the table
        return dataclasses.asdict(self.settings), self.parameters.as_numbers(), daily

    def describe(self) -> dict[str, Any]:
        validity, numbers = dataclasses.asdict(self.validity), self.parameters.as_numbers()
        return super().describe() | {"validity": validity, "parameters": numbers}

    def require_room_for_evidence(self) -> None:
        require_room_for_labels(self.settings)

    def notices(self) -> tuple[str, ...]:
        return retired_warnings(self.parameters)

    def remarks(self, result: Result) -> dict[str, Any]:
        return {}  # a cohort may be of any size

    def attachments(self, result: Result) -> dict[str, bytes]:
        assert isinstance(result, PhaseResult)
        return {SKETCH: sketch_of(result)}

    def completed(self, subjects: pl.DataFrame) -> pl.DataFrame:
        return with_validity(subjects, self.validity)
