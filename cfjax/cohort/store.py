"""Each person's result, saved as it finishes: one SQLite file, held by one run at a time."""

import hashlib
import io
import json
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from cfjax.errors import InputError
from cfjax.versions import versions

STORE_FORMAT = 1
STORE_NAME = "cohort.sqlite"
SKETCH = "sketch"  # the part that holds a small actogram


class PersonRows(NamedTuple):
    """A person's result. `rows` is the main table as Arrow IPC, or None if they failed."""

    summary: dict[str, Any]  # their row of subjects.csv
    rows: bytes | None
    parts: Mapping[str, bytes] = {}  # their other tables, and any page


def key_of(method: int, recipe: str, application: str = "phase") -> str:
    """The keys of phase have no name, and those of its method 1 are the bare digest."""
    name = f"{application}-" * (application != "phase")
    return f"{name}{method}:{hashlib.sha256(recipe.encode()).hexdigest()}"


class Store:
    """Results are kept under the key of the run that made them, so that others never mix in."""

    def __init__(self, database: sqlite3.Connection, settings: str) -> None:
        self._database, self._settings = database, settings

    def is_of_another_method(self) -> bool:
        """Whether this application has results, and none of them by this method."""
        keys = self._database.execute("SELECT DISTINCT settings FROM people")
        methods = {key.partition(":")[0].rpartition("-")[::2] for (key,) in keys}
        name, _, version = self._settings.partition(":")[0].rpartition("-")
        return name in {name for name, _ in methods} and (name, version) not in methods

    def has(self, subject: str, fingerprint: str) -> bool:
        """Whether that data has a result. A failure is none, since its cause may have passed."""
        return self._get("fingerprint = ? AND rows IS NOT NULL", subject, fingerprint) == 1

    def save(self, outcomes: Iterable[tuple[str, PersonRows]]) -> None:
        stamp, run = {"versions": versions()}, self._database.execute
        run(
            "CREATE TABLE IF NOT EXISTS parts (settings TEXT, subject TEXT, name TEXT,"
            " content BLOB, PRIMARY KEY (settings, subject, name))"
        )
        with self._database:
            for digest, (summary, rows, parts) in outcomes:
                whose = self._settings, summary["subject"]
                record = *whose, digest, json.dumps(summary | stamp), rows
                run("REPLACE INTO people VALUES (?, ?, ?, ?, ?)", record)
                run("DELETE FROM parts WHERE settings = ? AND subject = ?", whose)
                for part in parts.items():
                    run("INSERT INTO parts VALUES (?, ?, ?, ?)", (*whose, *part))

    def summary(self, subject: str) -> dict[str, Any]:
        return {
            k: v for k, v in json.loads(self._get("summary", subject)).items() if k != "versions"
        }

    def part(self, subject: str, name: str) -> bytes | None:
        """Of a person who has been saved."""
        query = "SELECT content FROM parts WHERE settings = ? AND subject = ? AND name = ?"
        found = self._database.execute(query, (self._settings, subject, name)).fetchone()
        return found and found[0]

    def computed_by(self, subjects: Iterable[str]) -> tuple[dict[str, Any], ...]:
        """How many of them each set of versions computed. None is a set that was not recorded."""
        summaries = (json.loads(self._get("summary", subject)) for subject in subjects)
        counts = Counter(json.dumps(summary.get("versions")) for summary in summaries)
        return tuple({"versions": json.loads(v), "people": n} for v, n in counts.most_common())

    def rows(self, subject: str, name: str | None = None) -> pl.DataFrame:
        """The main table, or the one of that `name`, which is empty if the person has none."""
        content = self.part(subject, name) if name else self._get("rows", subject)
        table = pl.read_ipc(io.BytesIO(content)) if content else pl.DataFrame()
        named = pl.Series("subject", [subject] * len(table), pl.String)
        return table.drop("subject", strict=False).insert_column(0, named)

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
