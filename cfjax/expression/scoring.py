"""Where a kinetic model fails each series of a table, such as one of gene expression."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, get_args

import jax
import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.expression.batches import Runner
from cfjax.expression.comparison import choose_reference, compare
from cfjax.expression.condition import score_condition
from cfjax.expression.null import Shuffled
from cfjax.expression.scale import on_linear_scale
from cfjax.expression.settings import LEVEL, PERMUTATIONS, ModelName, Scale, VarianceOf
from cfjax.filters.pathspace import (
    AbstractLocalModel,
    PathspaceFilter,
    PathspaceSolution,
    squared_error,
)
from cfjax.io.courses import ONLY_CONDITION, Courses, read_courses
from cfjax.io.log import Log, listed
from cfjax.io.tables import Style, key
from cfjax.models.kinetics import BirthDeath, ConstantRegulation
from cfjax.progress import Progress, quietly

_MODELS = {"constant-regulation": ConstantRegulation, "birth-death": BirthDeath}
_SYMBOLS = ("symbol", "genesymbol", "genename", "externalgenename", "hgncsymbol", "mgisymbol")


@dataclass(frozen=True, eq=False)
class ExpressionResult:
    """`table` is scores.csv, `paths` is paths.parquet and `comparison` is comparison.csv."""

    table: pl.DataFrame
    paths: pl.DataFrame = field(repr=False)
    comparison: pl.DataFrame = field(repr=False)
    conditions: tuple[str, ...]  # the reference comes first
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    courses: Courses = field(repr=False)
    shuffled: dict[str, Shuffled] = field(repr=False)
    runners: dict[str, Runner] = field(repr=False)

    def scores(self, condition: str | None = None) -> pl.DataFrame:
        """The rows of `table` that have a score in one condition, by default the reference."""
        return self.table.filter(condition=self._condition(condition)).drop_nulls("score")

    def solution(self, series: str, condition: str | None = None) -> PathspaceSolution:
        """The filter's whole solution for one series, with the history of its passes."""
        condition = self._condition(condition)
        runner = self.runners[condition]
        solved = runner(self.courses.replicates(condition, [self.row(series)]))
        return dataclasses.replace(jax.tree.map(lambda leaf: leaf[0], solved), times=runner.times)

    def row(self, series: str) -> int:
        """Where a series stands in the input, by its name or its gene symbol."""
        wanted, known = str(series), [self.courses.series, *self._symbols()]
        for names in known:
            for matches in (names == wanted, names.str.to_lowercase() == wanted.lower()):
                if matches.any():
                    return matches.arg_true()[0]
        near = get_close_matches(wanted, pl.concat(known).drop_nulls().to_list(), 3)
        raise InputError(
            f"{self.courses.name}: has no series '{wanted}'. Use a name such as "
            f"{listed(near or self.courses.series.head(3).to_list())}."
        )

    def label(self, series: str) -> str:
        """A series' name, with its gene symbol if the table has one."""
        row = self.row(series)
        name = self.courses.series[row]
        symbol = next((names[row] for names in self._symbols()), None)
        return name if symbol in (None, name, "NA") else f"{symbol} ({name})"

    def summary(self) -> dict[str, dict[str, Any]]:
        """For each condition, counts and means over the series that have a score."""
        summaries = {}
        for condition in self.conditions:
            scores, null = self.scores(condition), self.shuffled[condition].score
            null = null[np.isfinite(null)]
            summaries[condition] = {
                "scored": len(scores),
                "mean_score": scores["score"].mean(),
                "mean_null_score": float(null.mean()) if len(null) else None,
                "above_null": (scores["p_value"] <= LEVEL).sum(),
                "expected_by_chance": round(LEVEL * len(scores), None if len(scores) >= 200 else 2),
                "discoveries": (scores["q_value"] <= LEVEL).sum(),
                "with_change_point": (scores["change_points"] != "").sum(),
                "change_discoveries": (scores["change_q_value"] <= LEVEL).sum(),
            }
        return summaries

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read, assumed and found, ready for JSON."""
        return {
            "settings": self.settings,
            "read": self.courses.describe(),
            "summary": self.summary(),
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _symbols(self) -> list[pl.Series]:
        return [column for column in self.courses.annotations if key(column.name) in _SYMBOLS]

    def _condition(self, condition: str | None) -> str:
        if condition is not None and condition not in self.conditions:
            raise InputError(
                f"There is no condition '{condition}'. Use one of {listed(list(self.conditions))}."
            )
        return condition or self.conditions[0]


def score_expression(
    source: Any,
    *,
    samples: Any = None,
    scale: Scale | None = None,
    model: ModelName | AbstractLocalModel = "constant-regulation",
    loss: Callable[[Any, Any, Any], Any] = squared_error,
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
) -> ExpressionResult:
    """Run the pathspace filter on every series and condition, and rank them against a null.

    `source` and `samples` are paths or data frames. `model` may be a local model of your own,
    which sees time from the condition's first sample, and `loss` is `PathspaceFilter`'s. The
    other arguments are the options of `cfjax pathspace`.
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


def _check(settings: dict[str, Any], model: Any) -> None:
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
    single = [name for name, design in courses.designs.items() if design.columns.shape[1] == 1]
    if len(single) == len(courses.designs):
        raise InputError(
            f"{courses.name}: no time has replicates in {listed(single, 4)}, so the noise is "
            "unknown. If the samples were misread, describe them with --samples. Otherwise give "
            "the noise as a share of the mean, as in --noise-cv 0.2."
        )
    if any((design.columns >= 0).sum(axis=1).min() == 1 for design in courses.designs.values()):
        log.note("A time with one value takes the mean variance of the series' other times.")


def _annotated(scores: pl.DataFrame, courses: Courses) -> pl.DataFrame:
    return scores.with_columns(
        column.alias(f"input_{column.name}" if column.name in scores.columns else column.name)
        for column in courses.annotations
    )


def _check_resolution(table: pl.DataFrame, permutations: int, log: Log) -> None:
    held_back = table.filter(pl.col("p_value") <= 1.5 / permutations, pl.col("q_value") > LEVEL)
    if len(held_back):
        log.warn(
            f"Series that beat every shuffle, and yet have q > {LEVEL}: {len(held_back):,}. To "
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
