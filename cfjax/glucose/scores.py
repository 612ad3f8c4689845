"""Forecasts beside plain baselines, and the time that was spent in range."""

from typing import TypedDict

import numpy as np

from cfjax.arrays import Floats
from cfjax.glucose.passes import Indices
from cfjax.glucose.settings import DENSE_MINUTES
from cfjax.glucose.tables import Z95
from cfjax.io.glucose import GlucoseRecord

MODEL, LAST, MEAN, LINEAR = "filter", "last reading", "running mean", "autoregression"
NEXT = "next reading"
RANGE = 70, 180  # mg/dl
_LAGS = np.array([0, 5, 10, 15, 30, 60])  # minutes before the origin
_ROWS_A_TERM = 4


class Score(TypedDict):
    horizon: str
    method: str
    readings: int
    rmse: float
    mard: float
    coverage: float | None


def score_rows(
    record: GlucoseRecord, horizon: str, origins: Indices, mean: Floats, sd: Floats
) -> list[Score]:
    """The filter and the baselines on the same readings of the second half, from the same past."""
    glucose, index = record.glucose, np.arange(len(record.glucose))
    scored = (index >= len(index) // 2) & (origins >= 0) & (record.beyond == 0)
    if not scored.any():
        return []
    running = np.cumsum(glucose) / (index + 1)
    forecasts = {MODEL: mean, LAST: glucose[origins], MEAN: running[origins]}
    if (linear := autoregression(record, origins)) is not None:
        forecasts[LINEAR] = linear
    rows = []
    for method, forecast in forecasts.items():
        errors = np.abs(forecast - glucose)[scored]
        rows.append(
            Score(
                horizon=horizon,
                method=method,
                readings=len(errors),
                rmse=float(np.sqrt(np.mean(errors**2))),
                mard=float(np.mean(errors / glucose[scored])),
                coverage=float(np.mean(errors <= Z95 * sd[scored])) if method == MODEL else None,
            )
        )
    return rows


def autoregression(record: GlucoseRecord, origins: Indices) -> Floats | None:
    """Least squares on the hour up to each origin, fitted to the first half; None if that is short.

    Sparse readings have no such hour, and are regressed on the last one alone.
    """
    times, glucose, spacing = record.times, record.glucose, record.spacing
    fitted = (origins >= 0) & (np.arange(len(times)) < len(times) // 2) & (record.beyond == 0)
    lags = np.zeros(1)
    if spacing <= DENSE_MINUTES:
        lags = spacing * np.unique(np.r_[np.round(_LAGS / spacing), np.arange(4)])
        lags = lags[lags <= _LAGS[-1] + spacing / 2]
        # A forecast across a gap is another task, and would bend the weights.
        spans = times - times[origins]
        fitted &= spans <= np.median(spans[origins >= 0]) + spacing / 2
    past = [np.interp(times[origins] - lag, times, glucose) for lag in lags]
    terms = np.column_stack([np.ones(len(times)), *past])
    if fitted.sum() < _ROWS_A_TERM * terms.shape[1]:
        return None
    return terms @ np.linalg.lstsq(terms[fitted], glucose[fitted])[0]


def time_in_range(record: GlucoseRecord) -> dict[str, float]:
    """The share of the readings in each band of the consensus (Battelino et al. 2019)."""
    # Rounded, so that 10.0 mmol/l is in range, as 180 mg/dl is.
    bands = np.digitize(record.glucose.round(), [54, RANGE[0], RANGE[1] + 1, 251])
    shares = np.bincount(bands, minlength=5) / len(bands)
    return dict(
        zip(("very_low", "low", "in_range", "high", "very_high"), shares.tolist(), strict=True)
    )
