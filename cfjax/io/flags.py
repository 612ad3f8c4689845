"""The cells of a table that list words, as its `flags` do."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl


def joined_words(marks: Iterable[tuple[str, np.ndarray]]) -> pl.Series:
    """For each row, the words whose mark holds there, joined by semicolons."""
    parts = [pl.when(pl.Series(holds)).then(pl.lit(word)) for word, holds in marks]
    return pl.select(pl.concat_str(parts, separator=";", ignore_nulls=True)).to_series()


def flag_column(raised: Mapping[str, np.ndarray]) -> pl.Series:
    return joined_words(raised.items()).alias("flags")
