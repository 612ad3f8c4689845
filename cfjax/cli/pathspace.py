"""`cfjax pathspace`."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfjax import report
from cfjax.cli.groups import with_option_groups
from cfjax.cli.options import (
    Decimal,
    Encoding,
    column_option,
    method_option,
    named_columns,
    reading_option,
)
from cfjax.cli.output import Output
from cfjax.cli.runtime import prepare_jax, progress_bars, warn
from cfjax.errors import InputError
from cfjax.expression.settings import PERMUTATIONS, ModelName, Scale, VarianceOf

if TYPE_CHECKING:
    from cfjax.expression.result import ExpressionResult
    from cfjax.io.courses import AmbiguousSamples

_LISTED = 5


@dataclass(frozen=True)
class Scoring:
    samples: Annotated[
        Path | None,
        reading_option(
            "A sheet of sample, time and condition. Without it they are read from names such as "
            "WT_ZT04_rep1.",
            metavar="FILE",
        ),
    ] = None
    scale: Annotated[
        Scale | None,
        reading_option("The scale of the values. Logs are undone; `ct` is qPCR cycles."),
    ] = None
    model: Annotated[ModelName, method_option("The kinetics that each series is held to.")] = (
        "constant-regulation"
    )
    reference: Annotated[
        str | None,
        method_option(
            "The condition that others are compared with.",
            metavar="NAME",
            show_default="a control, or the first",
        ),
    ] = None
    passes: Annotated[int, method_option("Passes of the filter.")] = 10
    variance_of: Annotated[
        VarianceOf, method_option("Weigh the data by the variance of a sample, or of their mean.")
    ] = "sample"
    pooled: Annotated[
        bool, method_option("Give all times of a series one replicate variance.", "--pooled")
    ] = False
    noise_cv: Annotated[
        float | None,
        method_option(
            "For data without replicates: the noise's sd over the mean, such as 0.2.",
            show_default=False,
        ),
    ] = None
    permutations: Annotated[int, method_option("Shuffled series in each condition's null.")] = (
        PERMUTATIONS
    )
    decimal: Decimal = None
    encoding: Encoding = None


@with_option_groups
def pathspace(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="Genes by samples, or a long table.", show_default=False
        ),
    ],
    scoring: Scoring,
    output: Output,
    column: Annotated[
        list[str] | None, column_option("series, value, sample, time, condition, replicate")
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(help="A series to draw in the report; may be repeated.", metavar="NAME"),
    ] = None,
) -> None:
    """Find the genes or other series that change over time, and where simple kinetics fail them."""
    names = ["scores.csv", "paths.parquet", "comparison.csv"]
    output.check(*names, inputs=[table, scoring.samples])
    prepare_jax()
    with progress_bars() as progress:
        progress("Reading", 0)
        from cfjax.expression.scoring import score_expression
        from cfjax.io.courses import AmbiguousSamples

        told: list[str] = []

        def tell(design: str, warnings: tuple[str, ...]) -> None:
            if design:
                print(design, flush=True)
            for warning in (warning for warning in warnings if warning not in told):
                warn(warning)
            told.extend(warnings)

        options = dataclasses.asdict(scoring)
        options["columns"] = named_columns(column)
        try:
            result = score_expression(
                table, **options, seed=output.seed, progress=progress, on_read=tell
            )
        except AmbiguousSamples as doubt:
            raise InputError(_with_sheets(doubt, output)) from None
        tell("", result.warnings)
        output.write_table("scores.csv", result.table)
        output.write_table("paths.parquet", result.paths)
        if len(result.conditions) > 1:
            output.write_table("comparison.csv", result.comparison)
        else:
            names.pop()

        drawn = [name for name in plot or () if _has_series(result, name)]
        output.finish(
            "pathspace",
            result.describe(),
            lambda: report.expression_report(result, drawn),
            progress,
        )
    _summarise(result)
    output.announce(*names)


def _with_sheets(doubt: "AmbiguousSamples", output: Output) -> str:
    """Write the sheet of each reading, and say how to use them. An edited one is not lost."""
    from cfjax.io.output import write_atomically

    paths, number = [], 0
    for sheet in (sheet.write_csv().encode() for sheet in doubt.sheets):
        while True:
            number += 1
            path = output.out / f"samples_{number}.csv"
            if not path.exists() or path.read_bytes() == sheet:
                break
        write_atomically(path, sheet)  # it is the user's to edit, so no later run deletes it
        paths.append(path)
    if len(paths) == 1:
        cure = f"Add them to {paths[0]}, or leave them out, and pass it as --samples."
    else:
        choices = (f"--samples {path} for reading {n}" for n, path in enumerate(paths, 1))
        cure = f"Pass {', or '.join(choices)}."
    return f"{doubt.readings}\n{cure}"


def _has_series(result: "ExpressionResult", series: str) -> bool:
    """A mistyped name should not cost the report."""
    try:
        result.row(series)
    except InputError as error:
        warn(f"--plot: {error}")
        return False
    return True


def _summarise(result: "ExpressionResult") -> None:
    from cfjax.expression.response import spell_change

    for condition, found in result.summary().items():
        lead = f"{condition}: " if len(result.conditions) > 1 else ""
        if not found["scored"]:
            print(f"{lead}no series could be scored.")
            continue
        print(
            f"{lead}{found['responding']:,} of {found['scored']:,} series change over time, at a "
            f"false discovery rate of 5%: {found['up']:,} up and {found['down']:,} down."
        )
        for row in result.responses(condition).head(_LISTED).iter_rows(named=True):
            change = spell_change(row, result.courses.time_unit)
            print(f"  {result.label(row['series'])}: {change} (q = {row['response_q_value']:.1g})")
        print(
            f"  The kinetic model fails {found['with_change_point']:,} at a change point, and "
            f"{found['above_null']:,} by their score; chance gives {found['expected_by_chance']:,} "
            f"of each.\n  At a false discovery rate of 5%, those are "
            f"{found['change_discoveries']:,} and {found['discoveries']:,}."
        )
