"""`cfjax tune`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cfjax import report
from cfjax.circadian.settings import PacemakerName
from cfjax.cli.groups import with_option_groups
from cfjax.cli.output import Output
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import keep_programs, prepare_jax, progress_bars, warn


@with_option_groups
def tune(
    reading: Reading,
    output: Output,
    labels: Annotated[
        Path | None,
        typer.Option(help="Measured phases: subject, and dlmo or cbt_min.", metavar="FILE"),
    ] = None,
    pacemaker: Annotated[PacemakerName, typer.Option(help="The model of the clock.")] = "forger",
) -> None:
    """Learn noise, period and the light map from one person or many."""
    onsets = ["onsets.csv"] if labels else []
    output.check("params.json", "subjects.csv", *onsets, inputs=[*reading.inputs, labels])
    prepare_jax()
    with progress_bars() as progress:
        progress("Reading", 0)
        from cfjax.circadian.phase import tuning

        keep_programs()
        result = tuning.tune(
            **reading.everyone(),
            labels=labels,
            pacemaker=pacemaker,
            seed=output.seed,
            progress=progress,
        )
        output.write("params.json", json.dumps(result.params, indent=2, allow_nan=False) + "\n")
        output.write_table("subjects.csv", result.subjects)
        if result.onsets is not None:
            output.write_table("onsets.csv", result.onsets)

        output.finish("tune", result.describe(), lambda: report.tune_report(result), progress)
    for warning in result.warnings:
        warn(warning)
    _summarise(result.params)
    output.announce("params.json")
    print(f"Use it with: cfjax phase PATH --params {output.out / 'params.json'}")


def _summarise(params: dict[str, Any]) -> None:
    for row in params["estimates"]:
        verdict = (
            "" if row["identified"] else "  The data cannot identify this; it rests on its prior."
        )
        interval = f"({row['lower']:.4g} to {row['upper']:.4g})"
        print(f"{row['name']:<16}{row['value']:<9.4g}{interval:<22}{verdict}".rstrip())
    if marker := params["marker"]:
        bounds = marker["cross_validated_mae_interval_h"]
        interval = " ({:.2f} to {:.2f})".format(*bounds) if bounds else ""
        print(
            f"Melatonin onset is {marker['offset_h']:.2f} h before the minimum, with a spread of "
            f"{marker['spread_h']:.2f} h.\nCross-validated error over {marker['labels']} onsets: "
            f"{marker['cross_validated_mae_h']:.2f} h{interval}, with "
            f"{marker['cross_validated_coverage']:.0%} inside the 95% interval."
        )
        if (baseline := marker["baseline_mae_h"]) is not None:
            print(f"With no recording, the other people's mean onset is off by {baseline:.2f} h.")
