"""`cfjax inspect`: what was read, and what was assumed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from cfjax.cli.groups import with_option_groups
from cfjax.cli.output import protect
from cfjax.cli.reading import Reading
from cfjax.cli.terminal import printable
from cfjax.errors import InputError


@with_option_groups
def inspect(
    reading: Reading,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write it as a plain table at one minute: CSV, or .tsv or .parquet.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Say what was read from a recording, and what was assumed."""
    if export is not None:
        _require_free(export, reading.inputs)
    recording = reading.read()
    print(printable("\n".join(_lines(recording.describe()))))
    if export is not None:
        from cfjax.io.output import write_table

        write_table(export, recording.to_table())
        print(f"\nWrote {recording.minutes:,} minutes to {export}")


def _require_free(export: Path, inputs: list[Path]) -> None:
    from cfjax.io.unlisted import is_minute_table

    protect(export, inputs)
    is_empty = export.is_file() and not export.stat().st_size
    if export.exists() and not (is_empty or is_minute_table(export)):
        raise InputError(
            f"{export}: is no earlier export of cfjax, and would be overwritten. Move it away, or "
            "choose another name."
        )


def _lines(facts: dict[str, Any]) -> list[str]:
    unit = facts.get("activity_unit")
    lines = [
        facts["name"],
        f"  Span  {facts['start']} to {facts['end']} ({facts['days']:g} days)",
        f"  Zone  {facts['zone']}",
        f"  Off the wrist  {facts['off_wrist_minutes']:,} minutes",
        "",
        *_aligned(["File", "Format", "Rows", "Epoch", "Signals"], map(_source, facts["sources"])),
        "",
        *_aligned(
            ["Signal", "Coverage", "Minutes", "Of them zero", "Values"],
            (_signal(name, own, unit) for name, own in facts["signals"].items()),
        ),
    ]
    for title, sentences in (("Assumed", facts["notes"]), ("Warnings", facts["warnings"])):
        if sentences:
            lines += ["", title, *(f"  - {sentence}" for sentence in sentences)]
    return lines


def _source(source: dict[str, Any]) -> list[str]:
    epoch = f"{source['epoch_s']:g} s" if source["epoch_s"] else "irregular"
    signals = ", ".join(source["signals"])
    return [source["name"], source["format"], f"{source['rows']:,}", epoch, signals]


def _signal(name: str, summary: dict[str, Any], unit: str | None) -> list[str]:
    values = {
        "heart_rate": f"mean {summary['mean']:.1f} a minute",
        "light": f"mean {summary['mean']:,.1f} lux",
        "core_temperature": f"mean {summary['mean']:.2f} °C",
        "skin_temperature": f"mean {summary['mean']:.1f} °C",
        "other": f"mean {summary['mean']:.4g}",
        "asleep": f"{summary['total'] / 60:,.1f} hours asleep",
    }.get(name, f"total {summary['total']:,.0f}")
    if name == "activity" and unit != "counts":
        values = f"mean {summary['mean']:.3g} {'mg' if unit == 'mg' else 'MET above rest'}"
    counts = (f"{summary[count]:,}" for count in ("minutes", "zero_minutes"))
    return [name, f"{summary['coverage']:.1%}", *counts, values]


def _aligned(header: list[str], body: Iterable[list[str]]) -> list[str]:
    rows = [header, *body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
