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
_LEAST_CYCLES, _MOST_CYCLES, _MOST_TARGETS = 12, 60, 400  # of a qPCR plate


def on_linear_scale(courses: Courses, scale: Scale | None, log: Log) -> Courses:
    values, name = courses.values, courses.name
    if scale == "ct" or (courses.cycles and scale != "linear"):
        return _from_cycles(courses, scale, log)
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
        if scale == "log2" and np.nanmin(values) > _LEAST_CYCLES and len(values) < _MOST_TARGETS:
            log.warn(
                f"{name}: if these are qPCR cycle thresholds, --scale log2 turns every change "
                "upside down. Pass --scale ct for them."
            )
        values = _BASES[scale] ** values
        log.note(f"Values were {scale}, and are filtered and reported on the linear scale.")
    elif scale is None and (sign := _sign_of_logs(values, name)):
        log.warn(
            f"{name}: looks log-transformed ({sign}), but was scored as it stands. The models "
            "describe amounts, and scores change with the scale. Pass --scale log2 (or ln, or "
            "log10) to undo the log, --scale ct if they are qPCR cycle thresholds, or --scale "
            "linear if these are the values to score."
        )
    else:
        log.note("Values are on a linear scale. Zeros are values, and empty cells are missing.")
    courses = dataclasses.replace(courses, values=values)
    _check_normalised(courses, log)
    return courses


def _from_cycles(courses: Courses, scale: Scale | None, log: Log) -> Courses:
    """Each cycle doubles the product, so a threshold one cycle sooner is twice the amount."""
    cycles, name = np.where(np.isinf(courses.values), np.nan, courses.values), courses.name
    if (largest := np.nanmax(np.abs(cycles), initial=0)) > _MOST_CYCLES:
        raise InputError(
            f"{name}: holds {largest:g}, which is too large for a cycle threshold. Empty the cells "
            "of wells that failed, or pass --scale linear if the values are amounts."
        )
    if scale in _BASES:
        log.warn(
            f"{name}: holds cycle thresholds, which --scale {scale} would invert. It was ignored."
        )
    if np.nanmedian(cycles) > _LEAST_CYCLES and (failed := cycles == 0).any():
        log.warn(f"{name}: cycle thresholds of 0 were taken as missing: {failed.sum():,}.")
        cycles[failed] = np.nan
    log.note(
        "Values were qPCR cycle thresholds, and are filtered and reported as amounts of 2^-Ct. "
        "cfjax does not divide them by a reference gene."
    )
    return dataclasses.replace(courses, values=2.0**-cycles, cycles=True)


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
