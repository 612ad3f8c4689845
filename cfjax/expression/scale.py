"""Putting values on the linear scale of the kinetic models, and doubting those that seem off it."""

import dataclasses
import re

import numpy as np

from cfjax.errors import InputError
from cfjax.expression.settings import Scale
from cfjax.io.courses import Courses
from cfjax.io.log import Log

_BASES = {"log2": 2.0, "ln": np.e, "log10": 10.0}
_LARGEST_LOG = 35  # intensities reach 2^35, and hardly any linear table stays below 35


def on_linear_scale(courses: Courses, scale: Scale | None, log: Log) -> Courses:
    values, name = courses.values, courses.name
    is_log = scale in _BASES
    unusable = np.isposinf(values) if is_log else np.isinf(values)  # the log of zero is zero
    if unusable.any():
        log.warn(f"{name}: infinite values were taken as missing: {unusable.sum():,}.")
        values = np.where(unusable, np.nan, values)
    largest = np.nanmax(values, initial=-np.inf)
    if scale is not None and is_log:
        if largest * np.log2(_BASES[scale]) > 100:
            raise InputError(
                f"{name}: holds {largest:g}, which is too large for a {scale} value. Leave --scale "
                "out, or name the right one."
            )
        values = _BASES[scale] ** values
        log.note(f"Values were {scale}, and are filtered and reported on the linear scale.")
    elif scale is None and (sign := _sign_of_logs(values, name)):
        log.warn(
            f"{name}: looks log-transformed ({sign}), but was scored as it stands. The models "
            "describe amounts, and scores change with the scale. Pass --scale log2 (or ln, or "
            "log10) to undo the log, or --scale linear if these are the values to score."
        )
    else:
        log.note("Values are on a linear scale. Zeros are values, and empty cells are missing.")
    courses = dataclasses.replace(courses, values=values)
    _check_normalised(courses, log)
    return courses


def _sign_of_logs(values: np.ndarray, name: str) -> str | None:
    some = values[:: len(values) // 5000 + 1]
    some = some[np.isfinite(some)]
    if not some.size or np.all(some == some.round()) or np.abs(some).max() > 100:
        return None
    if re.search(r"(?i)(?<![a-z])(r?log|vst|voom|rma)(?![a-z])|logcpm", name):
        return "by its name and its range"
    if np.quantile(np.abs(some), 0.999) < _LARGEST_LOG:
        return f"its values lie between {np.nanmin(values):.3g} and {np.nanmax(values):.3g}"
    return None


def _check_normalised(courses: Courses, log: Log) -> None:
    """Samples of unequal depth would make every gene jump together."""
    some = courses.values[:: len(courses.values) // 5000 + 1]
    filled = np.flatnonzero((some > 0).any(axis=0))
    some = some[:, filled]
    logs = np.log(some[(some > 0).all(axis=1)])
    if len(logs) < 200:
        return
    depths = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    if np.ptp(depths) > np.log(1.5):
        high, low = (courses.samples[filled[i]] for i in (depths.argmax(), depths.argmin()))
        high, low = (s.name or f"{s.condition} at time {s.time:g}" for s in (high, low))
        log.warn(
            f"{courses.name}: the typical series is {np.exp(np.ptp(depths)):.1f} times as high in "
            f"{high} as in {low}. cfjax does not normalise: if these are raw counts, normalise "
            "them first."
        )
