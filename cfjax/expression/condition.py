"""Scoring every series in one condition."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.core.results import RESULTS
from cfjax.expression.batches import Runner, in_threads
from cfjax.expression.null import Real, Shuffled, kinds_of, permutation_null, spacing_of
from cfjax.expression.response import find_responses
from cfjax.expression.settings import LEVEL
from cfjax.expression.statistics import (
    false_discovery_rates,
    is_interior,
    mean_of,
    measure,
    percentiles,
)
from cfjax.io.courses import Courses
from cfjax.io.flags import flag_column, joined_words

# In the order of 2 * (the data is noisy) + (the process uncertainty is high).
REGIMES = {
    "explained": "Clear changes, which the model follows: a good model and good data.",
    "model_fails": "Clear changes, which the model does not follow: a wrong model and good data.",
    "noisy": "No change stands out from the replicates' scatter, so nothing contradicts the model.",
    "undecided": "The model misses, but the replicates scatter as much as the series changes.",
}
FLAGS = {
    "constant": "All values are the same, as for a gene that is never detected. Not scored.",
    "too_few_times": "Fewer than three times have a value. Not scored.",
    "no_replicates": "No time has two values, so the noise is unknown. Not scored.",
    "failed": "The values are too large or too small to square. Not scored.",
    "missing_times": "Some times have no value, and were left out.",
    "mostly_zero": "More than half of the values are zero.",
    "identical_replicates": "Replicates agree exactly at some time, which raises the score. "
    "Trust the p-value, which allows for it, more than the rank.",
    "end_point": "The peak is at the first or last time, where the model has to extrapolate.",
}
_PATH_COLUMNS = (
    *("data_mean", "data_variance", "path", "process_uncertainty", "model_mean"),
    *("data_weight", "model_weight", "path_weight"),
)


class Scored(NamedTuple):
    """`scores` has a row for each series, in the table's order."""

    scores: pl.DataFrame
    paths: pl.DataFrame
    shuffled: Shuffled
    is_technical: bool


def score_condition(
    courses: Courses,
    condition: str,
    runner: Runner,
    permutations: int,
    seed: int,
    progress: Callable[[str, float], None],
) -> Scored:
    replicates, times = partial(courses.replicates, condition), runner.times
    found = _filter_all(runner, replicates, len(courses.series), partial(progress, "Filtering"))
    score, uncertainty = found["score"], found["process_uncertainty"]
    real = Real(score, found["peak_misfit"].max(axis=1), found["kind"], found["spacing"])
    null, shuffled = permutation_null(
        runner, replicates, real, permutations, seed, partial(progress, "Shuffling")
    )
    scored, observed = np.isfinite(score), found["replicates"] > 0
    peak = np.nan_to_num(uncertainty, nan=-1).argmax(axis=1)
    found["end_point"] = scored & ~is_interior(observed)[np.arange(len(score)), peak]
    changes = found["peak_misfit"] > null.high_change[:, None]
    misses = (null.p_value <= LEVEL) | changes.any(axis=1)

    def where_scored(values: np.ndarray) -> Floats:
        return np.where(scored, values, np.nan)

    noisy = found["noise_share"] >= null.low_noise_share
    scores = pl.DataFrame(
        {
            "series": courses.series,
            "condition": pl.repeat(condition, len(score), eager=True),
            "score": score,
            "peak_time": where_scored(times[peak]),
            "flags": flag_column({flag: found[flag] for flag in FLAGS}),
            "rank": pl.Series(score, nan_to_null=True).rank("min", descending=True).cast(pl.Int64),
            "percentile": percentiles(score),
            "p_value": null.p_value,
            "q_value": false_discovery_rates(null.p_value),
            "null_median": null.median_score,
            "null_95": null.high_score,
            "regime": _regimes(noisy, misses, scored).cast(pl.String),
            "change_points": joined_words(
                (f"{t:.10g}", changes[:, i]) for i, t in enumerate(times)
            ),
            "change_size": where_scored(real.change),
            "change_p_value": null.change_p_value,
            "change_q_value": false_discovery_rates(null.change_p_value),
            "mean": found["mean"],
            "mean_process_uncertainty": where_scored(mean_of(uncertainty)),
            "noise_share": where_scored(found["noise_share"]),
            "variance_percentile": percentiles(where_scored(found["variance"])),
        },
        nan_to_null=True,
    )
    keep = observed & np.isfinite(found["path"])
    rows, columns = np.nonzero(keep)
    noisy = found["local_noise_share"] >= null.low_noise_share[:, None]
    paths = pl.DataFrame(
        {
            "series": courses.series.gather(rows),
            "condition": pl.repeat(condition, len(rows), eager=True),
            "time": times[columns],
            "replicates": found["replicates"][keep],
            **{name: found.pop(name)[keep] for name in _PATH_COLUMNS},
            "regime": _regimes(
                noisy[keep], (found["misfit"] > null.high_misfit)[keep], scored[rows]
            ),
            "change_point": changes[keep],
        }
    )
    responses = find_responses(replicates, times, scored, runner.noise_cv)
    return Scored(scores.hstack(responses.table), paths, shuffled, responses.is_technical)


def _filter_all(
    runner: Runner,
    replicates: Callable[[slice], Floats],
    count: int,
    progress: Callable[[float], None],
) -> dict[str, np.ndarray]:
    """Paths, statistics and flags, each with a row for each series."""

    def batch(rows: slice) -> dict[str, np.ndarray]:
        values = replicates(rows)
        solution, flat = runner(values), values.reshape(len(values), -1)
        counts = (~np.isnan(values)).sum(axis=2, dtype=np.int32)
        statistics = measure(values, solution)
        few = (counts > 0).sum(axis=1) < 3
        constant = ~few & (np.fmax.reduce(flat, axis=1) == np.fmin.reduce(flat, axis=1))
        unusable = np.asarray(solution.result == RESULTS.unusable_replicates)
        tied = (np.fmax.reduce(values, axis=2) == np.fmin.reduce(values, axis=2)) & (counts > 1)
        score = np.where(constant | ~np.isfinite(statistics.noise_share), np.nan, statistics.score)
        scored = np.isfinite(score)
        return {
            **{name: getattr(solution, name) for name in _PATH_COLUMNS},
            **statistics._asdict(),
            "score": score,
            "replicates": counts,
            "mean": mean_of(flat),
            "kind": kinds_of(values),
            "spacing": spacing_of(values),
            "constant": constant,
            "too_few_times": few,
            "no_replicates": unusable & ~few & ~constant,
            "failed": ~(scored | constant | unusable),
            "missing_times": ~few & (counts == 0).any(axis=1),
            "mostly_zero": scored & (2 * (flat == 0).sum(axis=1) > counts.sum(axis=1)),
            "identical_replicates": scored & tied.any(axis=1) & (runner.noise_cv is None),
        }

    found: dict[str, np.ndarray] = {}
    batches = [slice(i, i + runner.batch_size) for i in range(0, count, runner.batch_size)]
    for rows, parts in zip(batches, in_threads(batch, batches), strict=True):
        for name, part in parts.items():
            if name not in found:
                found[name] = np.empty((count, *part.shape[1:]), part.dtype)
            found[name][rows] = part
        progress(min(rows.stop / count, 1))
    return found


def _regimes(noisy: np.ndarray, misses: np.ndarray, scored: np.ndarray) -> pl.Series:
    names = pl.Series([*REGIMES, None], dtype=pl.Enum(list(REGIMES)))
    return names.gather(np.where(scored, 2 * noisy + misses, len(REGIMES)))
