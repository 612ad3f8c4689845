"""The result of scoring a table of time courses."""

import dataclasses
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import TypedDict

import jax
import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.expression.batches import Runner
from cfjax.expression.null import Shuffled
from cfjax.expression.settings import LEVEL
from cfjax.filters.pathspace import PathspaceSolution
from cfjax.io.courses import Courses
from cfjax.io.log import listed
from cfjax.io.tables import key

_SYMBOLS = ("symbol", "genesymbol", "genename", "externalgenename", "hgncsymbol", "mgisymbol")


class Summary(TypedDict):
    """One condition's counts of series. Every threshold is 5%.

    Attributes:
        scored: Those that have a score.
        responding: Those that change over time, by their false discovery rate.
        up: Of those, the ones that rise.
        down: Of those, the ones that fall.
        mean_score: The mean of the scores.
        mean_null_score: The same for shuffled series.
        above_null: Those whose score has a low p-value.
        expected_by_chance: How many of pure noise would.
        discoveries: Those whose score has a low q-value.
        with_change_point: Those that have a change point.
        change_discoveries: Those whose sharpest change has a low q-value.
    """

    scored: int
    responding: int
    up: int
    down: int
    mean_score: float | None
    mean_null_score: float | None
    above_null: int
    expected_by_chance: float
    discoveries: int
    with_change_point: int
    change_discoveries: int


@dataclass(frozen=True, eq=False)
class ExpressionResult:
    """What `score_expression` found.

    Attributes:
        table: scores.csv, with a row for each series and condition.
        paths: paths.parquet, with a row for each series, condition and time.
        comparison: comparison.csv, which sets each condition's scores beside the reference's.
        conditions: Their names. The reference comes first.
        settings: The options that were used.
        warnings: What the user should check.
        notes: What was assumed.
        courses: What was read, with the values on the linear scale.
        shuffled: The scores of each condition's shuffled series.
        runners: The filter of each condition, which `solution` runs.
    """

    table: pl.DataFrame
    paths: pl.DataFrame = field(repr=False)
    comparison: pl.DataFrame = field(repr=False)
    conditions: tuple[str, ...]
    settings: dict[str, str | float | None]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    courses: Courses = field(repr=False)
    shuffled: dict[str, Shuffled] = field(repr=False)
    runners: dict[str, Runner] = field(repr=False)

    def scores(self, condition: str | None = None) -> pl.DataFrame:
        """The series that have a score in one condition.

        Args:
            condition: Its name. By default, the reference.

        Returns:
            Their rows of `table`, with the highest scores first.

        Raises:
            InputError: If there is no such condition.
        """
        return self.table.filter(condition=self._condition(condition)).drop_nulls("score")

    def responses(self, condition: str | None = None) -> pl.DataFrame:
        """The series that change over time in one condition, at a false discovery rate of 5%.

        Args:
            condition: Its name. By default, the reference.

        Returns:
            Their rows of `table`, with the largest changes that are assured first.

        Raises:
            InputError: If there is no such condition.
        """
        return (
            self.scores(condition).filter(pl.col("response_q_value") <= LEVEL).sort("response_rank")
        )

    def solution(self, series: str, condition: str | None = None) -> PathspaceSolution:
        """Run the filter again on one series.

        Args:
            series: Its name, or its gene symbol.
            condition: Its name. By default, the reference.

        Returns:
            Its whole solution, with the history of its passes.

        Raises:
            InputError: If there is no such series or condition.
        """
        condition = self._condition(condition)
        runner = self.runners[condition]
        solved = runner(self.courses.replicates(condition, [self.row(series)]))
        return dataclasses.replace(jax.tree.map(lambda leaf: leaf[0], solved), times=runner.times)

    def row(self, series: str) -> int:
        """Find a series in the input.

        Args:
            series: Its name, or its gene symbol.

        Returns:
            Its row of `courses.values`.

        Raises:
            InputError: If there is no such series.
        """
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
        """Name a series for a reader.

        Args:
            series: Its name, or its gene symbol.

        Returns:
            Its name, with its gene symbol if the table has one.

        Raises:
            InputError: If there is no such series.
        """
        row = self.row(series)
        name = self.courses.series[row]
        symbol = next((names[row] for names in self._symbols()), None)
        return name if symbol in (None, name, "NA") else f"{symbol} ({name})"

    def summary(self) -> dict[str, Summary]:
        """Count what was found.

        Returns:
            For each condition, counts and means over the series that have a score.
        """
        summaries: dict[str, Summary] = {}
        for condition in self.conditions:
            scores, null = self.scores(condition), self.shuffled[condition].score
            null, directions = null[np.isfinite(null)], self.responses(condition)["direction"]
            summaries[condition] = {
                "scored": len(scores),
                "responding": len(directions),
                "up": int((directions == "up").sum()),
                "down": int((directions == "down").sum()),
                "mean_score": scores.select(pl.mean("score")).item(),
                "mean_null_score": float(null.mean()) if len(null) else None,
                "above_null": int((scores["p_value"] <= LEVEL).sum()),
                "expected_by_chance": round(LEVEL * len(scores), None if len(scores) >= 200 else 2),
                "discoveries": int((scores["q_value"] <= LEVEL).sum()),
                "with_change_point": int((scores["change_points"] != "").sum()),
                "change_discoveries": int((scores["change_q_value"] <= LEVEL).sum()),
            }
        return summaries

    def describe(self) -> dict[str, object]:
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
