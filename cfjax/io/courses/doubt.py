"""The refusal of samples whose names can be read in more than one way."""

from collections.abc import Sequence

import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.courses import Sample, spell_design


class AmbiguousSamples(InputError):
    """The names of the samples can be read in more than one way.

    Attributes:
        readings: The cause, and each reading's count of samples by condition and time.
        sheets: For each reading, the sample sheet that would choose it.
    """

    def __init__(
        self, cause: str, readings: Sequence[tuple[Sequence[Sample], str | None]] = ()
    ) -> None:
        self.sheets = [_sheet(samples, unit) for samples, unit in readings]
        shown = (f"Reading {n}:\n{spell_design(*each)}" for n, each in enumerate(readings, 1))
        self.readings = "\n".join([cause, *shown])
        super().__init__(
            f"{self.readings}\nCheck the sheet of the right reading, in this error's `sheets`, and "
            "pass it as `samples`."
        )


def _sheet(samples: Sequence[Sample], unit: str | None) -> pl.DataFrame:
    sheet = pl.DataFrame(samples, ["sample", "time", "condition"], orient="row")
    return sheet if unit is None else sheet.insert_column(2, pl.lit(unit).alias("unit"))
