"""Writing files so that a reader sees the old content or the new, and never a part."""

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from cfjax.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place to write, which takes the place of `path` if all goes well."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Choose another place, or "
            "make room."
        ) from error


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def as_plain_text(table: pl.DataFrame) -> pl.DataFrame:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    return table.with_columns(pl.col(pl.String).str.replace(r"^([=+@\t\r-])", "'$1"))


def write_table(path: str | os.PathLike[str], table: pl.DataFrame) -> None:
    """Write CSV, or by the path's suffix TSV or Parquet. A spreadsheet sees text as text."""
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".gz", ".zip", ".json"):
        raise InputError(f"{path}: cannot be written as {suffix}. Use .csv, .tsv or .parquet.")
    content = io.BytesIO()
    if suffix == ".parquet":
        table.write_parquet(content)
    else:
        as_plain_text(table).write_csv(content, separator="\t" if suffix == ".tsv" else ",")
    write_atomically(path, content.getvalue())
