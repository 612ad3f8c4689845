"""Which days and which people count."""

import numpy as np
import polars as pl

from cfjax.circadian.settings import Validity
from cfjax.io import Recording

# A logger by the bed goes on reading light, so it shows wear only where nothing else can.
_SIGNS_OF_WEAR = ("steps", "activity", "heart_rate"), ("light", "core_temperature"), ("asleep",)


def worn(recording: Recording) -> np.ndarray:
    """For each minute. A sparse sample of heart rate or temperature stands for its five minutes."""
    known = np.zeros(-(-recording.minutes // 5) * 5, bool)
    for names in _SIGNS_OF_WEAR:
        for name in recording.signals.keys() & names:
            own = np.zeros_like(known)
            own[: recording.minutes] = np.isfinite(recording.signals[name])
            is_sparse = name in ("heart_rate", "core_temperature")
            known |= (own.reshape(-1, 5) @ np.ones(5, np.uint8) > 0).repeat(5) if is_sparse else own
        if known.any():
            break
    return known[: recording.minutes]


def with_validity(subjects: pl.DataFrame, validity: Validity) -> pl.DataFrame:
    """Adds `valid`, and the `invalid_reason` of someone who was estimated but does not count."""
    faults = {
        f"under {validity.valid_days} valid days": pl.col("valid_days") < validity.valid_days,
        f"worn for under {100 * validity.valid_wear:g}% of the time": (
            pl.col("wear") < validity.valid_wear
        ),
    }
    reasons = (pl.when(fault).then(pl.lit(words)) for words, fault in faults.items())
    reason = pl.concat_str(reasons, separator="; ", ignore_nulls=True)
    return subjects.with_columns(
        valid=(pl.col("status") == "ok") & (reason == ""), invalid_reason=reason.replace("", None)
    )
