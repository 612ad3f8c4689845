"""Phase measured in a laboratory: the onset of melatonin, or the lowest core temperature."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np
from jaxtyping import Scalar

from cfjax.circadian.phase.evidence.base import AbstractEvidence, Readings
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.columns import iso_times
from cfjax.circadian.signals.grid import wrapped
from cfjax.io import Recording
from cfjax.io.people.labels import Label

MOST_DAYS_AWAY = 3
SLIPS = 0.03  # the share of lone measurements that are mistyped, as a.m. for p.m.
_AGREEING_HOURS, _NEARBY_HOURS = 2.5, 84


class MelatoninOnset(AbstractEvidence):
    """The dim-light melatonin onset, `lead` hours before the temperature minimum on average."""

    name: ClassVar[str] = "melatonin onset"
    is_time: ClassVar[bool] = True
    lead: Scalar
    noise_sd: Scalar
    offset_sd: Scalar

    def mean(self, t: Scalar, minimum: Scalar) -> Scalar:
        return minimum - self.lead


class TemperatureMinimum(AbstractEvidence):
    """The very thing that is estimated, so it has no offset."""

    name: ClassVar[str] = "temperature minimum"
    is_time: ClassVar[bool] = True
    offset_sd: ClassVar[None] = None
    noise_sd: Scalar

    def mean(self, t: Scalar, minimum: Scalar) -> Scalar:
        return minimum


def measured_kinds(parameters: Parameters) -> tuple[MelatoninOnset, TemperatureMinimum]:
    onset = MelatoninOnset(parameters.dlmo_offset, parameters.dlmo_noise_sd, parameters.dlmo_sd)
    return onset, TemperatureMinimum(parameters.cbt_noise_sd)


def measured_readings(
    recording: Recording,
    labels: Iterable[Label],
    parameters: Parameters,
    heart_rate: Readings,
    certain: bool,
) -> tuple[Readings, Readings]:
    """A measurement that another, or that week's heart rate, bears out is no slip."""
    labels, (onset, minimum) = list(labels), measured_kinds(parameters)
    onsets, minima = (
        np.unique([label.hours_into(recording) for label in labels if label.kind == kind])
        for kind in ("dlmo", "cbt_min")
    )
    implied, pulse = np.r_[onsets + float(onset.lead), minima], heart_rate.known()[0]
    others = np.sum(np.abs(wrapped(implied[:, None] - implied)) < _AGREEING_HOURS, axis=1) - 1
    nearby = np.abs(implied[:, None] - pulse) < _NEARBY_HOURS
    agreeing = nearby & (np.abs(wrapped(implied[:, None] - pulse)) < _AGREEING_HOURS)
    slips = SLIPS * ~(certain | (others > 0) | (agreeing.sum(1) > nearby.sum(1) / 2))
    return (
        Readings(onset, implied[: len(onsets)], onsets, slips=slips[: len(onsets)]),
        Readings(minimum, minima, minima, slips=slips[len(onsets) :]),
    )


def why_too_far(recording: Recording, label: Label) -> str | None:
    hours, end = label.hours_into(recording), recording.minutes / 60
    days = max(-hours, hours - end) / 24
    if days <= MOST_DAYS_AWAY:
        return None
    first, last = (stamp[:10] for stamp in iso_times(recording, np.array([0, end - 1 / 60]), ""))
    return (
        f"{label} is {days:.1f} days {'before' if hours < 0 else 'after'} the record, which runs "
        f"from {first} to {last}. It may lie up to {MOST_DAYS_AWAY} days away. Check its date."
    )
