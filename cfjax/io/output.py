"""Writing files so that a reader sees the old content or the new, and never a part."""

import io
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from cfjax.errors import InputError

PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}\.partial")  # the name of a file while it is written


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Write a file in full before it takes the place of the old one.

    Args:
        path: Where it belongs. Missing folders are made.

    Yields:
        A path to write to, which becomes `path` if the block ends without an error.

    Raises:
        InputError: If it cannot be written.
    """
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
    """Write a file, so that a reader never sees a part of it.

    Args:
        path: Where to write.
        content: Bytes, or text to write as UTF-8.

    Raises:
        InputError: If it cannot be written.
    """
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def as_plain_text(table: pl.DataFrame) -> pl.DataFrame:
    """Keep a spreadsheet from running cells as formulas.

    Args:
        table: Any table.

    Returns:
        The table, with a leading apostrophe on text that starts as a formula does.
    """
    return table.with_columns(pl.col(pl.String).str.replace(r"^([=+@\t\r-])", "'$1"))


def write_table(path: str | os.PathLike[str], table: pl.DataFrame) -> None:
    """Write a table atomically. A spreadsheet sees its text as text.

    Args:
        path: Where to write. It is CSV, unless the suffix is .tsv or .parquet.
        table: The table.

    Raises:
        InputError: If it cannot be written, or the suffix names another format.
    """
    write_atomically(path, table_bytes(path, table))


def table_bytes(path: str | os.PathLike[str], table: pl.DataFrame) -> bytes:
    """What `write_table` writes of a `table` at that `path`."""
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".gz", ".zip", ".json"):
        raise InputError(f"{path}: cannot be written as {suffix}. Use .csv, .tsv or .parquet.")
    content = io.BytesIO()
    if suffix == ".parquet":
        table.write_parquet(content)
    else:
        as_plain_text(table).write_csv(content, separator="\t" if suffix == ".tsv" else ",")
    return content.getvalue()
