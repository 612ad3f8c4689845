"""What a run on many people gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from cfjax.cohort.applications.base import Application
from cfjax.io.log import listed
from cfjax.io.people.labels import Label


@dataclass(frozen=True, eq=False)
class CohortResult:
    """Many people's results.

    Attributes:
        subjects: subjects.csv, with a row for each person.
        folder: Where the tables are.
        reused: How many people an earlier run had already done.
        settings: The options of the run.
        parameters: The numbers of the model of phase, by name.
        notices: What the user should know of the run as a whole.
        computed_by: Each set of package `versions`, with the number of `people` that it computed.
        groups: groups.csv, if groups were given.
        pages: For each subject whose own page was written, its name within `folder`.
    """

    subjects: pl.DataFrame
    folder: Path
    reused: int
    settings: Any
    parameters: dict[str, float]
    notices: tuple[str, ...]
    computed_by: tuple[dict[str, Any], ...]
    groups: pl.DataFrame | None
    pages: dict[str, str]
    application: Application = field(repr=False)
    written: tuple[str, ...] = field(repr=False)  # the tables, beside subjects.csv
    inputs: Mapping[str, Any] = field(repr=False)  # counts of the files and labels that were given
    remarks: Mapping[str, Mapping[str, Any]] = field(repr=False)
    profiles: tuple[Label, ...] = field(repr=False)
    sketches: Mapping[str, bytes] = field(repr=False)

    @property
    def failed(self) -> int:
        return len(self.subjects.filter(status="failed"))

    @property
    def analysed(self) -> pl.DataFrame:
        """The rows of `subjects` that count towards the study's means and groups."""
        return analysed(self.subjects)

    @property
    def table(self) -> pl.DataFrame:
        """Everyone's rows of the main table, read from its Parquet file."""
        return self._read(self.application.tables[0])

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The same for each table, such as days.csv, by name."""
        return {name: self._read(name) for name in self.written}

    def _read(self, name: str) -> pl.DataFrame:
        return pl.read_parquet((self.folder / name).with_suffix(".parquet"), glob=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notices, why each person failed, and then each person's warnings."""
        failed = self.subjects.filter(status="failed")
        cause = pl.col("reason").str.strip_prefix(pl.col("subject") + ":")
        alike = failed.group_by(cause.alias("cause"), maintain_order=True)
        failures = alike.agg(pl.col("reason").first(), "subject").drop("cause").iter_rows()
        warned = self.subjects.select("subject", "warnings").drop_nulls().iter_rows()
        return (
            *self.notices,
            *(f"{listed(names)} failed. {why}" for why, names in failures),
            *(f"{s}: {w}" for s, w in warned),
        )

    def describe(self) -> dict[str, Any]:
        """The settings and the count of people, ready for JSON."""
        counts = {"people": len(self.subjects), "failed": self.failed}
        counts |= {"analysed": len(self.analysed), **self.inputs}
        found = {"read": counts, "computed_by": list(self.computed_by)}
        found |= {"warnings": list(self.notices)}
        if self.remarks:
            notes = (note for own in self.remarks.values() for note in own["assumptions"])
            found |= {
                "read": {subject: own["read"] for subject, own in self.remarks.items()},
                "counts": counts,
                "assumptions": list(dict.fromkeys(notes)),
                "warnings": list(self.warnings),
            }
        return self.application.describe() | found


def analysed(subjects: pl.DataFrame) -> pl.DataFrame:
    return subjects.filter("valid" if "valid" in subjects.columns else pl.col("status") == "ok")
