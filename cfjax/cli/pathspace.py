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
    from cfjax.expression.scoring import ExpressionResult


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
        Scale | None, reading_option("The scale of the values. Logs are undone before filtering.")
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
        Path, typer.Argument(help="Genes by samples, or a long table.", show_default=False)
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
    """Find where a kinetic model fails each series of a time course, such as each gene."""
    names = ["scores.csv", "paths.parquet", "comparison.csv"]
    output.check(*names, inputs=[table, scoring.samples])
    prepare_jax()
    with progress_bars() as progress:
        progress("Reading", 0)
        from cfjax.expression.scoring import score_expression

        options = dataclasses.asdict(scoring)
        result = score_expression(
            table, **options, columns=named_columns(column), seed=output.seed, progress=progress
        )
        for warning in result.warnings:
            warn(warning)
        output.write_table("scores.csv", result.table)
        output.write_table("paths.parquet", result.paths)
        if len(result.conditions) > 1:
            output.write_table("comparison.csv", result.comparison)
        else:
            names.pop()
            if (output.out / "run.json").is_file():  # that of an earlier run would mislead
                (output.out / "comparison.csv").unlink(missing_ok=True)

        drawn = [name for name in plot or () if _has(result, name)]
        output.finish(
            "pathspace",
            result.describe(),
            lambda: report.expression_report(result, drawn),
            progress,
        )
    _summarise(result)
    output.announce(*names)


def _has(result: "ExpressionResult", series: str) -> bool:
    """A mistyped name should not cost the report."""
    try:
        result.row(series)
    except InputError as error:
        warn(f"--plot: {error}")
        return False
    return True


def _summarise(result: "ExpressionResult") -> None:
    for condition, found in result.summary().items():
        times, columns = result.courses.designs[condition]
        unit = f" {result.courses.time_unit}" if result.courses.time_unit else ""
        lead = f"{condition}: " if len(result.conditions) > 1 else ""
        print(
            f"{lead}{found['scored']:,} series scored, from {(columns >= 0).sum()} samples "
            f"at {len(times)} times ({times[0]:g} to {times[-1]:g}{unit})."
        )
        if found["scored"]:
            highest = ", ".join(map(result.label, result.scores(condition)["series"].head(5)))
            print(
                f"  {found['above_null']:,} score above the null and "
                f"{found['with_change_point']:,} have a change point; chance gives "
                f"{found['expected_by_chance']:,} of each.\n"
                f"  At a false discovery rate of 5%: {found['discoveries']:,} and "
                f"{found['change_discoveries']:,}.\n  Highest scores: {highest}"
            )
