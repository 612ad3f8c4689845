"""The interface of an application, and of its result for one person."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import polars as pl

from cfjax.circadian.measures.tables import Measure
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.io import Recording
from cfjax.io.people.everyone import People, Person, find_people
from cfjax.io.people.labels import Label
from cfjax.io.reading import ReadKeywords

Columns = Mapping[str, type[pl.DataType]]
_Value = TypeVar("_Value")


class Result(Protocol):
    @property
    def table(self) -> pl.DataFrame: ...
    @property
    def tables(self) -> Mapping[str, pl.DataFrame]: ...
    @property
    def findings(self) -> Mapping[str, Any]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    def describe(self) -> Mapping[str, Any]: ...


class Job(NamedTuple):
    person: Person
    labels: tuple[Label, ...] = ()
    evidence: tuple[Readings, ...] = ()
    wants_page: bool = False


class Application(abc.ABC):
    """One run's options, and how to turn a person into a result. It travels to the workers."""

    name: ClassVar[str]
    # Raise it whenever the same data and options would give other tables, so that they are redone.
    version: ClassVar[int] = 1
    tables: ClassVar[tuple[str, ...]]  # the main one first
    columns: ClassVar[Columns]  # of a result's `findings`
    measures: ClassVar[Mapping[str, Measure]]  # the columns to average, and to compare by group
    reading_keywords: ClassVar[frozenset[str]] = frozenset(ReadKeywords.__annotations__)
    settings: Any = None

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.reading = {k: v for k, v in options.items() if k in self.reading_keywords}
        self.options = {k: v for k, v in options.items() if k not in self.reading_keywords}

    @abc.abstractmethod
    def estimate(self, job: Job) -> Result: ...

    def estimate_all(self, jobs: Sequence[Job]) -> Sequence[Result | Exception]:
        return [attempt(self.estimate, job) for job in jobs]

    def people(self, source: People, out: Path | None) -> tuple[Iterator[Person], int | None]:
        return find_people(source, self.reading, out)

    def people_per_task(self) -> int:
        return 1

    def recipe(self) -> object:
        """All that decides a result, beside the person's own data."""
        return self.options

    def describe(self) -> dict[str, Any]:
        """The run's part of run.json."""
        return {"settings": dataclasses.asdict(self.settings)}

    def require_room_for_evidence(self) -> None:
        raise TypeError(f"{self.name} takes no labels, melatonin or evidence.")

    def subjects_named(self) -> dict[str, list[str]]:
        """Whom the tables among the options name, by what they hold, so that a slip is noticed."""
        return {}

    def notices(self) -> tuple[str, ...]:
        return ()

    def remarks(self, result: Result) -> dict[str, Any]:
        """What run.json keeps of each person."""
        described = result.describe()
        return {name: described[name] for name in ("read", "assumptions")}

    def attachments(self, result: Result) -> dict[str, bytes]:
        """What else to keep of a person, by name. `.ics` is written beside their page."""
        return {}

    def completed(self, subjects: pl.DataFrame) -> pl.DataFrame:
        return subjects


def attempt(function: Callable[[Job], _Value], job: Job) -> _Value | Exception:
    try:
        return function(job)
    except Exception as error:
        return error


def recording_of(job: Job) -> Recording:
    return dataclasses.replace(job.person.load(), name=job.person.subject)
