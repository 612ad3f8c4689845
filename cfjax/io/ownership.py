"""A folder of results, in which cfjax replaces or deletes only what it can show that it wrote.

The proof is a file's digest. A finished run lists them in run.json. Until then they are in a
journal, where each is entered before its file takes its place, so that a kill loses no proof.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import polars as pl

from cfjax.errors import InputError
from cfjax.io.output import PARTIAL, replacing, table_bytes
from cfjax.io.unlisted import unlisted_files

RUN, JOURNAL = "run.json", ".cfjax-journal"
_JOURNAL_HEADER = "cfjax journal 1\n"
_LARGEST_RUN = 2**28


class OutputFolder:
    """What cfjax has written in a folder. Names are relative to it, with forward slashes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._journal_start = len(self._journal())
        self._digests = self._recorded()

    def names(self) -> set[str]:
        """The files that cfjax wrote there, though they may have been edited since."""
        return set(self._digests)

    def owns(self, name: str) -> bool:
        """Whether the file of that `name` is there, just as cfjax wrote it."""
        path = self.path / name
        if path.is_symlink() or not os.path.isfile(path):
            return False
        if name == RUN:
            return bool(self._run())
        if name == JOURNAL:
            return _JOURNAL_HEADER.startswith(self._journal_text()[: len(_JOURNAL_HEADER)])
        return name in self._digests and _digest(path) in self._digests[name]

    def require_free(self, names: Iterable[str]) -> None:
        """Raise an InputError if writing any of these `names` would replace the user's file."""
        for name in (*names, JOURNAL):
            if os.path.lexists(self.path / name) and not self.owns(name):
                cause = "has changed since cfjax wrote it"
                cause = cause if name in self._digests else "is not known to be cfjax's own"
                raise InputError(
                    f"{self.path / name}: {cause}, and would be overwritten. Move it away, or "
                    "change --out."
                )

    @contextmanager
    def replacing(self, name: str) -> Iterator[Path]:
        """Yield a path to write to, which then becomes the file of that `name`."""
        with replacing(self.path / name) as partial:
            yield partial
            self.require_free([name])
            self._enter(name, _digest(partial))

    def write(self, name: str, content: str | bytes) -> None:
        """Write `content`, which is bytes or text, as the file of that `name`."""
        with self.replacing(name) as partial:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)

    def write_table(self, name: str, table: pl.DataFrame) -> None:
        """Write a Polars `table`, in the format that the suffix of its `name` gives."""
        self.write(name, table_bytes(self.path / name, table))

    def remove(self, name: str) -> None:
        """Delete the file of that `name` if it is ours, and else leave it."""
        if self.owns(name):
            try:
                (self.path / name).unlink()
            except OSError as error:
                raise InputError(
                    f"{self.path / name}: is out of date, and cannot be deleted "
                    f"({error.strerror}). Delete it, or change --out."
                ) from error

    def remove_partial(self) -> None:
        """Delete what a kill left half written. The caller must hold the folder's lock."""
        for path in self.path.glob(".*.partial"):
            if PARTIAL.fullmatch(path.name) and path.is_file():
                path.unlink()

    def finish(self, run: Mapping[str, object], inputs: Sequence[Path] = ()) -> None:
        """Delete the results of earlier runs, but none of the `inputs`, and store `run`.

        All that was written since this object was made is the run's own, whoever wrote it.
        """
        self.require_free([RUN])
        entries = self._journal()
        for name, digest in entries:
            self._digests.setdefault(name, set()).add(digest)
        own = {n: d for n, d in entries[self._journal_start :] if (self.path / n).is_file()}
        earlier = [name for name in sorted(self._digests.keys() - own.keys()) if self.owns(name)]
        # What later commands take as their input outlasts a run.
        lasting = "params\\.json|people/.*"
        if any(name.startswith("people/") for name in earlier):
            lasting += "|truth\\.csv"
        read, kept = {path.resolve() for path in inputs}, {}
        for name in earlier:
            if re.fullmatch(lasting, name) or (self.path / name).resolve() in read:
                kept[name] = _digest(self.path / name)
            else:
                self.remove(name)
        content = json.dumps({**run, "files": own, "kept_files": kept}, indent=2, allow_nan=False)
        with replacing(self.path / RUN) as partial:
            partial.write_text(content + "\n", encoding="utf-8", newline="\n")
        self.remove(JOURNAL)

    def _enter(self, name: str, digest: str) -> None:
        with (self.path / JOURNAL).open("a", encoding="utf-8", newline="\n") as journal:
            lead = "\n" if journal.tell() else _JOURNAL_HEADER  # a kill may have cut a line short
            journal.write(lead + json.dumps([name, digest]))
        self._digests.setdefault(name, set()).add(digest)

    def _recorded(self) -> dict[str, set[str]]:
        run, pairs = self._run(), self._journal()
        for listing in (run.get("files"), run.get("kept_files")):
            pairs += listing.items() if isinstance(listing, dict) else ()
        digests: dict[str, set[str]] = {}
        for name, digest in pairs:
            if _is_inside(name) and isinstance(digest, str):
                digests.setdefault(name, set()).add(digest)
        if "files" not in run:
            for name in unlisted_files(self.path, has_run=bool(run)):
                digests.setdefault(name, {_digest(self.path / name)})
        return digests

    def _run(self) -> dict[str, Any]:
        """The content of run.json, or nothing if that is not ours."""
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            if (self.path / RUN).is_file() and (self.path / RUN).stat().st_size < _LARGEST_RUN:
                run = json.loads((self.path / RUN).read_bytes())
                if run["format_version"] and run["command"] and run["versions"]["cfjax"]:
                    return run
        return {}

    def _journal_text(self) -> str:
        with suppress(OSError):
            return (self.path / JOURNAL).read_text("utf-8", "replace")
        return ""

    def _journal(self) -> list[tuple[str, str]]:
        entries = []
        for line in self._journal_text().splitlines()[1:]:
            with suppress(ValueError, TypeError):
                name, digest = json.loads(line)
                entries += [(name, str(digest))] if _is_inside(name) else []
        return entries


def _is_inside(name: str) -> bool:
    return not PureWindowsPath(name).anchor and ".." not in PureWindowsPath(name).parts


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Move it away, or change --out."
        ) from error
