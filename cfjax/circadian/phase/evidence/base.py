"""The interface that a kind of evidence is written against."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar
from numpy.typing import ArrayLike as Numbers

from cfjax.core.model import overrides
from cfjax.errors import InputError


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

    def __check_init__(self) -> None:
        if not any(overrides(self, m) for m in (AbstractEvidence.mean, AbstractEvidence.expected)):
            raise TypeError(f"{type(self).__name__} needs `mean` or `expected`.")

    def mean(self, t: Scalar, minimum: Scalar) -> Scalar:
        """The reading at time `t` of someone whose nearest temperature minimum is at `minimum`.

        Both are in hours since the record's start.
        """
        raise NotImplementedError

    def expected(
        self, t: Scalar, minimum: Scalar, clock: Float[Array, " 3"], lux: Scalar
    ) -> Scalar:
        """Write this in place of `mean` for a reading that needs more than the phase.

        Args:
            t: The time of the reading, in hours since the record's start.
            minimum: The time of the nearest temperature minimum, likewise.
            clock: The pacemaker's state, of shape `(3,)`. It has the ordinary amplitude in the
                accounts that know only the phase.
            lux: The light at the eye in that half hour.
        """
        return self.mean(t, minimum)


class Readings(NamedTuple):
    """One person's measurements of one kind.

    Attributes:
        kind: What was measured.
        times: Hours since the record's start. For a reading that is a time, give the temperature
            minimum that it suggests, since the clock is read best there.
        values: One for each time. NaN is missing.
        sds: Each reading's own error, which adds to the kind's `noise_sd` in quadrature.
        offset_scale: Multiplies the kind's `offset_sd` for this person.
        slips: For readings that are times, the chance that each has nothing to do with the clock.
        reach: For a reading that is only a range, half its width. Its value is then the middle.
    """

    kind: AbstractEvidence
    times: Numbers
    values: Numbers
    sds: Numbers = 0.0
    offset_scale: float = 1.0
    slips: Numbers = 0.0
    reach: Numbers = 0.0

    def known(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, values and sds of the readings that are not missing."""
        times, values, sds = np.broadcast_arrays(*np.atleast_1d(self.times, self.values, self.sds))
        kept = ~np.isnan(values)
        return times[kept].astype(float), values[kept].astype(float), sds[kept].astype(float)


def of_known(readings: Readings, numbers: Numbers) -> np.ndarray:
    """Of `numbers`, which are one for all or one for each, those of the known readings."""
    numbers, values = np.broadcast_arrays(*np.atleast_1d(numbers, readings.values))
    return numbers[~np.isnan(values)]


def for_everyone(
    evidence: Mapping[str, Sequence[Readings]] | None,
) -> Callable[[str], tuple[Readings, ...]]:
    """A subject's readings of every kind that anyone has, so that one model serves them all."""
    if not isinstance(evidence := evidence or {}, Mapping):
        raise InputError("Give `evidence` as a mapping from each subject to a list of `Readings`.")
    kinds: dict[str, AbstractEvidence] = {}
    for kind in (readings.kind for own in evidence.values() for readings in own):
        if not eqx.tree_equal(kinds.setdefault(kind.name, kind), kind):
            raise InputError(f"People differ in their kind of evidence {kind.name}. Give all one.")

    def of(subject: str) -> tuple[Readings, ...]:
        own = evidence.get(subject, ())
        lacking = [Readings(kinds[n], [], []) for n in kinds.keys() - {r.kind.name for r in own}]
        return tuple(sorted([*own, *lacking], key=lambda readings: readings.kind.name))

    return of
