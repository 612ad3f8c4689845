"""The task that runs on a thread, a process or another machine: a few people, start to finish."""

import io
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from cfjax.cohort.applications.base import Application, Job, Result
from cfjax.cohort.store import PersonRows
from cfjax.errors import InputError

PAGE = ".html"
PageWriter = Callable[[Any], str]


def process(
    application: Application, jobs: Sequence[Job], page: PageWriter | None = None
) -> list[PersonRows]:
    return [
        failure(job.person.subject, result)
        if isinstance(result, Exception)
        else _success(application, job, result, page)
        for job, result in zip(jobs, application.estimate_all(jobs), strict=True)
    ]


def failure(subject: str, error: BaseException) -> PersonRows:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return PersonRows({"subject": subject, "status": "failed", "reason": _text(reason)}, None)


def summary_of(application: Application, subject: str, result: Result) -> dict[str, Any]:
    warnings = [warning for warning in result.warnings if warning not in application.notices()]
    row = {"subject": subject, "status": "ok", **result.findings}
    return row | {"warnings": _text(" ".join(warnings)) or None}


def subjects_table(application: Application, rows: Sequence[dict[str, Any]]) -> pl.DataFrame:
    columns = dict.fromkeys(("subject", "status", "reason"), pl.String)
    columns = {**columns, **application.columns, "warnings": pl.String}
    return application.completed(pl.from_dicts(rows, columns))


def _success(
    application: Application, job: Job, result: Result, page: PageWriter | None
) -> PersonRows:
    summary = summary_of(application, job.person.subject, result) | application.remarks(result)
    parts = {name: _as_bytes(table) for name, table in result.tables.items()}
    rows, parts = parts.pop(application.tables[0]), parts | application.attachments(result)
    if page and job.wants_page:
        parts[PAGE] = zlib.compress(page(result).encode(errors="replace"))
    return PersonRows(summary, rows, parts)


def _text(words: str) -> str:
    """A file's name may hold bytes that are no text."""
    return words.encode(errors="replace").decode()


def _as_bytes(table: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    table.write_ipc(content, compression="zstd")
    return content.getvalue()
