"""The output folder of every command that computes."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfjax.errors import InputError
from cfjax.progress import Progress, quietly

if TYPE_CHECKING:
    import polars as pl

RUN_FORMAT = 1
_PACKAGES = ("cfjax", "jax", "jaxlib", "equinox", "diffrax", "blackjax", "numpy", "polars")


def protect(output: Path, inputs: Sequence[Path | None], inside_folders: bool = True) -> None:
    """Refuse an output that is one of the inputs, or a file in a folder that is read."""
    if not output.is_file():
        return
    for path in (path for path in inputs if path and path.exists()):
        if path.samefile(output) or (inside_folders and path.resolve() in output.resolve().parents):
            raise InputError(
                f"{output}: is among the files that are read, and would be overwritten. "
                "Choose another name."
            )


@dataclass(frozen=True)
class Output:
    out: Annotated[Path, typer.Option(help="The folder to write to.", metavar="DIR")] = Path(
        "cfjax-out"
    )
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True
    seed: Annotated[int, typer.Option(help="The seed of everything random.")] = 0

    def check(self, *names: str, inputs: Sequence[Path | None] = ()) -> None:
        """Fail before the work, and not after it, if the files cannot or must not be written."""
        existing = next(path for path in (self.out, *self.out.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"{self.out}: is not a folder that can be written. Change --out.")
        # An earlier run's folder may be written again, even if it lies inside the input.
        again = any((self.out / mark).is_file() for mark in ("run.json", "cohort.sqlite"))
        for name in (*names, "report.html", "run.json"):
            protect(self.out / name, inputs, inside_folders=not again)

    def write(self, name: str, content: str | bytes) -> None:
        from cfjax.io.output import write_atomically

        write_atomically(self.out / name, content)

    def write_table(self, name: str, table: "pl.DataFrame") -> None:
        from cfjax.io.output import write_table

        write_table(self.out / name, table)

    def finish(
        self,
        command: str,
        details: Mapping[str, object],
        page: Callable[[], str],
        progress: Progress = quietly,
    ) -> None:
        """Write the report, and then run.json, which marks the folder as complete."""
        if self.report:
            progress("Drawing the report", 0)
            self.write("report.html", page())
        elif (self.out / "run.json").is_file():  # the report there describes an earlier run
            (self.out / "report.html").unlink(missing_ok=True)
        run = {
            "format_version": RUN_FORMAT,
            "command": command,
            "versions": {package: version(package) for package in _PACKAGES},
            "seed": self.seed,
            **details,
        }
        self.write("run.json", json.dumps(run, indent=2, allow_nan=False) + "\n")

    def announce(self, *names: str) -> None:
        written = (*names, "report.html") if self.report else names
        print("Wrote " + ", ".join(str(self.out / name) for name in written))
