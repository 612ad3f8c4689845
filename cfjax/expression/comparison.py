"""Each condition's scores beside those of a reference."""

import re

import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses import Courses
from cfjax.io.log import Log, listed

_CONTROL = r"(?i)(?<![a-z])(wt|wild.?type|control|ctrl?|mock|vehicle|untreated|dmso)(?![a-z])"
_COMPARED = ("score", "q_value", "regime", "peak_time", "mean_process_uncertainty")


def choose_reference(courses: Courses, reference: str | None, log: Log) -> str:
    """The one that the user named, or the first that is named like a control, or the first."""
    designs = {name: design.counts for name, design in courses.designs.items()}
    whole = [name for name in designs if len(designs[name]) >= 3]
    if reference is None:
        reference = max(whole, key=lambda name: len(re.findall(_CONTROL, name)))
    elif reference not in designs:
        raise InputError(
            f"--reference {reference}: {courses.name} has no such condition. Use one of "
            f"{listed(list(designs))}."
        )
    assert reference is not None
    if len(whole) > 1:
        log.note(f"Conditions are compared with {reference}.")
    if unlike := [name for name in whole if designs[name] != designs[reference]]:
        log.warn(
            f"The times or replicates of {listed(unlike)} differ from those of {reference}, which "
            "shifts scores by itself. Compare their p-values or percentiles as well."
        )
    return reference


def compare(scores: dict[str, pl.DataFrame], reference: str) -> pl.DataFrame:
    """The series that have both scores, with the largest differences first."""
    base = scores[reference].select(pl.col(_COMPARED).name.prefix("reference_"))
    ratio = pl.col("mean_process_uncertainty") / pl.col("reference_mean_process_uncertainty")
    tables = [
        table.hstack(base)
        .select(
            "series",
            "condition",
            pl.lit(reference).alias("reference"),
            (pl.col("score") - pl.col("reference_score")).alias("difference"),
            ratio.log(2).alias("log2_uncertainty_ratio"),
            *(f"{side}{name}" for name in _COMPARED[:-1] for side in ("", "reference_")),
        )
        .drop_nulls("difference")
        .filter(pl.col("condition") != reference)
        .sort(pl.col("difference").abs(), descending=True, maintain_order=True)
        for table in scores.values()
    ]
    return pl.concat(tables)
