"""The interface that a kind of evidence is written against."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Scalar
from numpy.typing import ArrayLike as Numbers


class AbstractEvidence(eqx.Module):
    """A kind of measurement that bears on the clock: `reading = mean + offset + noise`.

    Attributes:
        name: What reports call it.
        is_time: Whether a reading is itself a time, so that it is compared modulo 24 hours.
        noise_sd: The sd of one reading about what the clock implies.
        offset_sd: The sd between people of a steady offset, which becomes a state. None for none.
    """

    name: eqx.AbstractClassVar[str]
    is_time: ClassVar[bool] = False
    noise_sd: eqx.AbstractVar[ArrayLike]
    offset_sd: eqx.AbstractVar[ArrayLike | None]

    @abc.abstractmethod
    def mean(self, t: Scalar, minimum: Scalar) -> Scalar:
        """The reading at time `t` of someone whose nearest temperature minimum is at `minimum`.

        Both are in hours since the record's start.
        """


class Readings(NamedTuple):
    """One person's measurements of one kind.

    Attributes:
        kind: What was measured.
        times: Hours since the record's start. For a reading that is a time, give the temperature
            minimum that it suggests, since the clock is read best there.
        values: One for each time. NaN is missing.
        sds: Each reading's own error, which adds to the kind's `noise_sd` in quadrature.
        offset_scale: Multiplies the kind's `offset_sd` for this person.
    """

    kind: AbstractEvidence
    times: Numbers
    values: Numbers
    sds: Numbers = 0.0
    offset_scale: float = 1.0

    def known(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, values and sds of the readings that are not missing."""
        times, values, sds = np.broadcast_arrays(*np.atleast_1d(self.times, self.values, self.sds))
        kept = ~np.isnan(values)
        return times[kept].astype(float), values[kept].astype(float), sds[kept].astype(float)
