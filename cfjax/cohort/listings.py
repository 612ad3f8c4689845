"""What a study's own tables say of each subject: measured phases, other evidence and groups."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.phase.evidence.base import Readings, for_everyone
from cfjax.cohort.applications.base import Application, Job
from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.people.everyone import Person
from cfjax.io.people.groups import read_groups
from cfjax.io.people.labels import Label, read_labels
from cfjax.io.people.melatonin import read_melatonin
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import same_form


@dataclass
class Listings:
    labels: dict[str, list[Label]]
    evidence: Mapping[str, Sequence[Readings]]
    groups: dict[str, str]
    pages: Collection[str] | None  # None for everyone
    threshold: float | None
    in_options: Mapping[str, Collection[str]]

    def __post_init__(self) -> None:
        self._readings_of = for_everyone(self.evidence)

    @classmethod
    def of(
        cls,
        application: Application,
        labels: TableSource | None,
        melatonin: TableSource | None,
        threshold: float,
        evidence: Mapping[str, Sequence[Readings]] | None,
        groups: TableSource | None,
        pages: Collection[str] | None,
        log: Log,
    ) -> "Listings":
        if labels is not None or melatonin is not None or evidence:
            application.require_room_for_evidence()
        reading, by_subject = application.reading, {}
        style = Style(reading.get("day_first"), encoding=reading.get("encoding"))
        found = [] if labels is None else read_labels(labels, style, log)
        found += [] if melatonin is None else read_melatonin(melatonin, threshold, style, log)
        for label in found:
            by_subject.setdefault(label.subject, []).append(label)
        if "" in by_subject:
            raise InputError(
                "--melatonin: does not say whose samples it holds. Add a `subject` column."
            )
        grouped = {} if groups is None else read_groups(groups, style, log)
        pages = pages and set(map(same_form, [pages] if isinstance(pages, str) else pages))
        used = None if melatonin is None else threshold
        return cls(by_subject, evidence or {}, grouped, pages, used, application.subjects_named())

    def job(self, person: Person) -> Job:
        name = same_form(person.subject)
        wants_page = self.pages is None or name in self.pages
        labels, evidence = tuple(self.labels.get(name, ())), self._readings_of(person.subject)
        return Job(person, labels, evidence, wants_page)

    def warn_of_strangers(self, subjects: Collection[str], log: Log) -> None:
        known = set(map(same_form, subjects))
        named = {"labels": self.labels, "evidence": self.evidence, "groups": self.groups}
        for what, names in (named | {"pages": self.pages or (), **self.in_options}).items():
            if strangers := [name for name in names if same_form(name) not in known]:
                verbs = ("matches", "was") if what == "evidence" else ("match", "were")
                log.warn(
                    f"The {what} of {listed(strangers)} {verbs[0]} no one's name, and {verbs[1]} "
                    "left out."
                )
        if self.groups and (loose := sorted(known - self.groups.keys())):
            log.warn(f"In no group, and so not compared: {listed(loose)}.")

    def with_groups(self, subjects: pl.DataFrame) -> pl.DataFrame:
        groups = [self.groups.get(same_form(name)) for name in subjects["subject"]]
        column = pl.Series("group", groups, pl.String)
        return subjects.with_columns(column) if self.groups else subjects

    def groups_among(self, analysed: pl.DataFrame, log: Log) -> list[str]:
        """In the file's order. One with nobody in it could be no reference for the others."""
        named, present = list(dict.fromkeys(self.groups.values())), set(analysed["group"])
        if present and (empty := [group for group in named if group not in present]):
            log.warn(f"Groups with no one who was analysed, and so not compared: {listed(empty)}.")
        return [group for group in named if group in present]

    def counts(self) -> dict[str, Any]:
        labels = sum(map(len, self.labels.values()))
        return {"labels": labels, "melatonin_threshold": self.threshold}


def fingerprint_of(job: Job) -> str:
    parts = [*sorted(map(repr, job.labels)), *map(_digest, job.evidence)]
    return job.person.fingerprint() + hashlib.sha256("".join(parts).encode()).hexdigest()


def _digest(readings: Readings) -> str:
    numbers = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(readings)]
    return repr((type(readings.kind).__qualname__, numbers))
