"""Each person's result, saved as it finishes: one SQLite file, held by one run at a time."""

import hashlib
import io
import json
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from cfjax.cohort.worker import PersonRows
from cfjax.errors import InputError
from cfjax.versions import versions

STORE_FORMAT = 1
STORE_NAME = "cohort.sqlite"


def key_of(method: int, recipe: str) -> str:
    """The keys of method 1 are the bare digest."""
    return f"{method}:{hashlib.sha256(recipe.encode()).hexdigest()}"


class Store:
    """Results are kept under the key of the run that made them, so that others never mix in."""

    def __init__(self, database: sqlite3.Connection, settings: str) -> None:
        self._database, self._settings = database, settings

    def is_of_another_method(self) -> bool:
        """Whether there are results, and none of them by this method."""
        query = "SELECT max(settings LIKE ?) FROM people"
        return (
            self._database.execute(query, (self._settings.partition(":")[0] + ":%",)).fetchone()[0]
            == 0
        )

    def has(self, subject: str, fingerprint: str) -> bool:
        """Whether that data has a result. A failure is none, since its cause may have passed."""
        return self._get("fingerprint = ? AND rows IS NOT NULL", subject, fingerprint) == 1

    def save(self, outcomes: Iterable[tuple[str, PersonRows]]) -> None:
        stamp = {"versions": versions()}
        records = [
            (self._settings, o.summary["subject"], digest, json.dumps(o.summary | stamp), o.rows)
            for digest, o in outcomes
        ]
        with self._database:
            self._database.executemany("REPLACE INTO people VALUES (?, ?, ?, ?, ?)", records)

    def summary(self, subject: str) -> dict[str, Any]:
        return {
            k: v for k, v in json.loads(self._get("summary", subject)).items() if k != "versions"
        }

    def computed_by(self, subjects: Iterable[str]) -> tuple[dict[str, Any], ...]:
        """How many of them each set of versions computed. None is a set that was not recorded."""
        summaries = (json.loads(self._get("summary", subject)) for subject in subjects)
        counts = Counter(json.dumps(summary.get("versions")) for summary in summaries)
        return tuple({"versions": json.loads(v), "people": n} for v, n in counts.most_common())

    def rows(self, subject: str) -> pl.DataFrame:
        table = pl.read_ipc(io.BytesIO(self._get("rows", subject)))
        return table.insert_column(0, pl.Series("subject", [subject] * len(table)))

    def _get(self, expression: str, subject: str, *values: str) -> Any:
        query = f"SELECT {expression} FROM people WHERE settings = ? AND subject = ?"
        found = self._database.execute(query, (*values, self._settings, subject)).fetchone()
        return found and found[0]


@contextmanager
def open_store(folder: Path, settings: str) -> Iterator[Store]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    path = folder / STORE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Change --out.") from error
    try:
        with closing(sqlite3.connect(path, timeout=0.5)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
            (found,) = database.execute("PRAGMA user_version").fetchone()
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            columns = {row[1] for row in database.execute("PRAGMA table_info(people)")}
            if tables and not {"settings", "subject", "fingerprint"} <= columns:
                raise InputError(f"{path}: is another program's. Move it away, or change --out.")
            if found > STORE_FORMAT:
                raise InputError(f"{path}: comes from a later cfjax. Upgrade, or change --out.")
            database.execute(
                "CREATE TABLE IF NOT EXISTS people (settings TEXT, subject TEXT, fingerprint TEXT,"
                " summary TEXT, rows BLOB, PRIMARY KEY (settings, subject))"
            )
            database.execute(f"PRAGMA user_version = {STORE_FORMAT}")
            database.commit()
            yield Store(database, settings)
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith("SQLITE_BUSY"):
            problem = "another run is using this folder. Wait for it, or change --out."
        elif code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            problem = "is damaged, or no database. Move it away to start afresh, or change --out."
        else:
            problem = (
                f"cannot be written ({error}). What had finished is kept: make room, and run the "
                "same command again."
            )
        raise InputError(f"{path}: {problem}") from error
