"""The output folder of every command that computes."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cfjax.errors import InputError
from cfjax.progress import Progress, quietly
from cfjax.versions import versions

if TYPE_CHECKING:
    import polars as pl

    from cfjax.cohort.applications.base import Result
    from cfjax.io.ownership import OutputFolder
    from cfjax.report.page import Page

RUN_FORMAT = 1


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
    figures: Annotated[
        Literal["svg", "pdf", "png"] | None,
        typer.Option(help="Also save the report's figures, into figures/.", show_default=False),
    ] = None

    @cached_property
    def folder(self) -> "OutputFolder":
        from cfjax.io.ownership import OutputFolder

        return OutputFolder(self.out)

    @cached_property
    def _inputs(self) -> list[Path]:
        return []

    def check(self, *names: str, inputs: Sequence[Path | None] = ()) -> None:
        """Fail before the work, and not after it, if the files cannot or must not be written."""
        existing = next(path for path in (self.out, *self.out.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"{self.out}: is not a folder that can be written. Change --out.")
        names = (*names, *["report.html"] * self.report, "run.json")
        self._inputs.extend(path for path in inputs if path)
        for name in names:
            protect(self.out / name, inputs, inside_folders=False)
        self.folder.require_free(names)

    def write(self, name: str, content: str | bytes) -> None:
        self.folder.write(name, content)

    def write_table(self, name: str, table: "pl.DataFrame") -> None:
        self.folder.write_table(name, table)

    def finish(
        self,
        command: str,
        details: Mapping[str, object],
        page: Callable[[], "Page"],
        progress: Progress = quietly,
    ) -> None:
        """Write the report, delete earlier results, and mark the folder as done with run.json."""
        if self.report or self.figures:
            progress("Drawing the report", 0)
            drawn = page()
            if self.report:
                self.write("report.html", drawn)
            for name, content in drawn.figure_files(self.figures).items() if self.figures else ():
                self.write(f"figures/{name}", content)
        run = {
            "format_version": RUN_FORMAT,
            "command": command,
            "versions": versions(),
            "seed": self.seed,
            **details,
        }
        self.folder.finish(run, self._inputs)

    def finish_with(
        self, command: str, result: "Result", page: Callable[[], "Page"], progress: Progress
    ) -> None:
        """Write one person's tables, and then finish."""
        for name, table in result.tables.items():
            self.write_table(name, table)
        self.finish(command, result.describe(), page, progress)

    def announce(self, *names: str) -> None:
        has_figures = bool(self.figures) and (self.out / "figures").is_dir()
        written = *names, *["report.html"] * self.report, *["figures"] * has_figures
        print("Wrote " + ", ".join(str(self.out / name) for name in written))
