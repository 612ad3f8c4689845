"""Where a kinetic model fails each series of a table, such as one of gene expression."""

from collections.abc import Callable, Mapping
from typing import Any, get_args

import numpy as np
import polars as pl
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.expression.batches import Runner
from cfjax.expression.comparison import choose_reference, compare
from cfjax.expression.condition import score_condition
from cfjax.expression.result import ExpressionResult
from cfjax.expression.scale import on_linear_scale
from cfjax.expression.settings import LEVEL, PERMUTATIONS, ModelName, Scale, VarianceOf
from cfjax.filters.pathspace import (
    AbstractLocalModel,
    PathspaceFilter,
    squared_error,
)
from cfjax.io.courses import ONLY_CONDITION, Courses, read_courses
from cfjax.io.courses.courses import spell_design
from cfjax.io.log import Log, listed
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource
from cfjax.models.kinetics import BirthDeath, ConstantRegulation
from cfjax.progress import Progress, quietly

__all__ = ["ExpressionResult", "score_expression"]

_MODELS = {"constant-regulation": ConstantRegulation, "birth-death": BirthDeath}


def score_expression(
    source: TableSource,
    *,
    samples: TableSource | None = None,
    scale: Scale | None = None,
    model: ModelName | AbstractLocalModel = "constant-regulation",
    loss: Callable[[Array, Array, Array], Array] = squared_error,
    passes: int = 10,
    variance_of: VarianceOf = "sample",
    pooled: bool = False,
    noise_cv: float | None = None,
    permutations: int = PERMUTATIONS,
    reference: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    seed: int = 0,
    progress: Progress = quietly,
    on_read: Callable[[str, tuple[str, ...]], object] | None = None,
) -> ExpressionResult:
    """Find the series that change over time, and where a simple kinetic model fails each one.

    The filter is that of Agrahar, Poole, Bianco and El-Samad (2024), "Pathspace Kalman filters
    with dynamic process uncertainty for analyzing time-course data", arXiv:2402.04498. The test
    of a change is that of Smyth (2004), "Linear models and empirical Bayes methods for assessing
    differential expression in microarray experiments", Statistical Applications in Genetics and
    Molecular Biology 3, article 3.

    Args:
        source: The table of normalised values, as a path or a data frame.
        samples: A sheet of sample, time and condition. Without it, they are read from the names.
        scale: The scale of the values. Logs are undone, and "ct" makes amounts of qPCR cycles.
        model: The kinetics that each series is held to. A local model of your own sees time from
            the condition's first sample.
        loss: The misfit of a prediction, as for `PathspaceFilter`.
        passes: The passes of the filter.
        variance_of: Whether to weigh the data by the variance of a "sample" or of their "mean".
        pooled: Whether all times of a series share one replicate variance.
        noise_cv: For data without replicates, the noise's sd as a share of a series' mean.
        permutations: The number of shuffled series in each condition's null.
        reference: The condition that others are compared with. By default, a control.
        columns: The column for a role: series, value, sample, time, condition or replicate.
        decimal: The decimal mark, where no row settles it.
        encoding: The text encoding, where it cannot be detected.
        seed: The seed of the shuffles.
        progress: Called with the name of each stage, and the share of it that is done.
        on_read: Called before anything is computed, with a text that counts the samples of each
            condition and time, and with the warnings so far; `print` will do.

    Returns:
        A row for each series and condition, the filtered paths, and the conditions compared.

    Raises:
        InputError: If the table cannot be read with certainty, or nothing can be scored. Where
            the samples' names can be read in two ways, its `sheets` hold one for each, to pass
            as `samples`.
    """
    settings = {
        "model": model if isinstance(model, str) else type(model).__name__,
        "loss": getattr(loss, "__name__", type(loss).__name__),
        "scale": scale,
        "passes": passes,
        "variance_of": variance_of,
        "pooled": pooled,
        "noise_cv": noise_cv,
        "permutations": permutations,
        "seed": seed,
    }
    _check(settings, model)
    progress("Reading", 0)
    log = Log()
    style = Style(decimal=decimal, encoding=encoding)
    courses = on_linear_scale(read_courses(source, samples, columns or {}, style, log), scale, log)
    if on_read is not None:
        count = f"{len(courses.series):,} series. The samples of each condition, by time"
        on_read(
            f"{courses.name}: {count}:\n{spell_design(courses.samples, courses.time_unit)}",
            log.warnings,
        )
    _require_noise(courses, noise_cv, log)
    reference = choose_reference(courses, reference, log)
    conditions = (reference, *(name for name in courses.designs if name != reference))

    # With the history always kept, the report's plots need no second program.
    method = PathspaceFilter(
        passes, variance_of=variance_of, pooled=pooled, loss=loss, keep_history=True
    )
    local_model = _MODELS[model]() if isinstance(model, str) else model
    runners, scored = {}, {}
    for name in conditions:
        runners[name] = Runner(method, local_model, courses.designs[name].times, noise_cv)
        suffix = f" {name}" if len(conditions) > 1 else ""
        scored[name] = score_condition(
            *(courses, name, runners[name], permutations, seed),
            lambda stage, done, suffix=suffix: progress(stage + suffix, done),
        )
    scores = {name: each.scores for name, each in scored.items()}
    table = pl.concat(
        _annotated(each, courses).sort("rank", nulls_last=True, maintain_order=True)
        for each in scores.values()
    )
    _account_for_unscored(table, courses.name, log)
    _check_resolution(table, permutations, log)
    _warn_of_technical_replicates([name for name in scored if scored[name].is_technical], log)
    comparison = compare(scores, reference)
    return ExpressionResult(
        table,
        pl.concat((each.paths for each in scored.values()), rechunk=False),
        comparison,
        conditions,
        settings | {"reference": reference},
        log.warnings,
        log.notes,
        courses,
        {name: each.shuffled for name, each in scored.items()},
        runners,
    )


def _check(settings: dict[str, Any], model: str | AbstractLocalModel) -> None:
    choices = {"scale": (None, *get_args(Scale)), "variance_of": get_args(VarianceOf)}
    if not isinstance(model, AbstractLocalModel):
        choices["model"] = get_args(ModelName)
    for name, allowed in choices.items():
        if settings[name] not in allowed:
            raise InputError(
                f"--{name.replace('_', '-')} {settings[name]}: no such choice. Use one of "
                f"{', '.join(filter(None, allowed))}."
            )
    for name, least, most in (
        ("passes", 1, 1000),
        ("permutations", 100, 10**7),
        ("seed", 0, 2**63),
    ):
        if not isinstance(settings[name], int | np.integer) or not least <= settings[name] <= most:
            raise InputError(
                f"--{name} {settings[name]}: is out of range. Give a whole number from {least} to "
                f"{most:,}."
            )
        settings[name] = int(settings[name])
    if settings["noise_cv"] is not None and not 0 < settings["noise_cv"] <= 2:
        raise InputError(
            f"--noise-cv {settings['noise_cv']}: is out of range. Give the noise's sd as a share "
            "of the mean, up to 2: for 20%, pass 0.2."
        )


def _require_noise(courses: Courses, noise_cv: float | None, log: Log) -> None:
    if noise_cv is not None:
        log.note(
            f"The noise's sd is {100 * noise_cv:g}% of each series' mean, and the null is drawn "
            "from that noise. Every p-value rests on this figure."
        )
        return
    whole = {name: design for name, design in courses.designs.items() if len(design.times) >= 3}
    single = [name for name, design in whole.items() if design.columns.shape[1] == 1]
    if len(single) == len(whole):
        where = "" if single == [ONLY_CONDITION] else f" in {listed(single, 4)}"
        raise InputError(
            f"{courses.name}: no time has replicates{where}, so the noise is "
            "unknown. If the samples were misread, describe them with --samples. Otherwise give "
            "the noise as a share of the mean, as in --noise-cv 0.2."
        )
    if any(1 in design.counts.values() for design in courses.designs.values()):
        log.note("A time with one value takes the mean variance of the series' other times.")


def _annotated(scores: pl.DataFrame, courses: Courses) -> pl.DataFrame:
    return scores.with_columns(
        column.alias(f"input_{column.name}" if column.name in scores.columns else column.name)
        for column in courses.annotations
    )


def _warn_of_technical_replicates(conditions: list[str], log: Log) -> None:
    if conditions:
        where = "" if conditions == [ONLY_CONDITION] else f" in {listed(conditions)}"
        log.warn(
            f"The replicates{where} look like technical duplicates: most series differ more "
            "between times than between replicates, yet follow no course in time. If they come "
            "from one culture or animal, or each time was a batch of its own, the p-values are "
            "far too small. Average such duplicates, and give biological replicates or --noise-cv."
        )


def _check_resolution(table: pl.DataFrame, permutations: int, log: Log) -> None:
    held_back = table.filter(pl.col("p_value") <= 1.5 / permutations, pl.col("q_value") > LEVEL)
    if len(held_back):
        log.warn(
            f"Scores that beat every shuffle, and yet have q > {LEVEL}: {len(held_back):,}. To "
            f"resolve smaller p-values, pass --permutations {min(10 * permutations, 10**7)}."
        )


def _account_for_unscored(table: pl.DataFrame, name: str, log: Log) -> None:
    unscored = table.filter(pl.col("score").is_null())
    reasons = unscored["flags"].str.extract("^([a-z_]+)").alias("reason")
    for condition, reason, count in (
        unscored.group_by("condition", reasons, maintain_order=True).len().iter_rows()
    ):
        tell = log.note if reason == "constant" else log.warn
        where = "" if condition == ONLY_CONDITION else f" in {condition}"
        tell(f"Series{where} that have no score, and the flag {reason}: {count:,}.")
    if len(unscored) == len(table):
        raise InputError(
            f"{name}: no series can be scored ({listed(reasons.unique().sort().to_list())}). Each "
            "needs values that vary, at three or more times, with replicates or --noise-cv."
        )
