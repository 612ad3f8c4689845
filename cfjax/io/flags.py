"""The cells of a table that list words, as its `flags` do."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl


def joined_words(marks: Iterable[tuple[str, np.ndarray]]) -> pl.Series:
    """List the words that hold for each row.

    Args:
        marks: Pairs of a word and where it holds. Each mask has shape `(rows,)`.

    Returns:
        The words of each row, joined by semicolons.
    """
    parts = [pl.when(pl.Series(holds)).then(pl.lit(word)) for word, holds in marks]
    return pl.select(pl.concat_str(parts, separator=";", ignore_nulls=True)).to_series()


def flag_column(raised: Mapping[str, np.ndarray]) -> pl.Series:
    """Make a table's `flags` column.

    Args:
        raised: For each flag, the rows that have it. Shape `(rows,)`.

    Returns:
        The column.
    """
    return joined_words(raised.items()).alias("flags")
