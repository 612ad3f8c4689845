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
    words, masks = zip(*marks, strict=True)
    # Few rows differ, so each combination is spelled once.
    packed = np.ascontiguousarray(np.packbits(np.array(masks, bool), axis=0).T)
    _, firsts, rows = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    texts = [";".join(w for w, holds in zip(words, masks, strict=True) if holds[i]) for i in firsts]
    return pl.Series(texts, dtype=pl.String).gather(rows)


def flag_column(raised: Mapping[str, np.ndarray]) -> pl.Series:
    """Make a table's `flags` column.

    Args:
        raised: For each flag, the rows that have it. Shape `(rows,)`.

    Returns:
        The column.
    """
    return joined_words(raised.items()).alias("flags")
