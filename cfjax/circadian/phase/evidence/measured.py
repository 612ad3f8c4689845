"""Phase measured in a laboratory: the onset of melatonin, or the lowest core temperature."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np
from jaxtyping import Scalar

from cfjax.circadian.phase.evidence.base import AbstractEvidence, Readings
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.columns import iso_times
from cfjax.io import Recording
from cfjax.io.people.labels import Label

MOST_DAYS_AWAY = 3
MOST_HOURS_OFF = 8  # beyond this a label is likelier a slip of a.m. for p.m. than a person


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
    recording: Recording, labels: Iterable[Label], parameters: Parameters
) -> tuple[Readings, Readings]:
    labels, (onset, minimum) = list(labels), measured_kinds(parameters)
    onsets, minima = (
        np.unique([label.hours_into(recording) for label in labels if label.kind == kind])
        for kind in ("dlmo", "cbt_min")
    )
    return Readings(onset, onsets + float(onset.lead), onsets), Readings(minimum, minima, minima)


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
