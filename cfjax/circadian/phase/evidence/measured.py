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
_LOW_SECRETORS = 0.05  # the chance that melatonin stays under the threshold after its onset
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
    onset, minimum = measured_kinds(parameters)
    rows = [
        (x.kind == "cbt_min", x.hours_into(recording), x.span, x.sd, x.profile is not None)
        for x in labels
    ]
    is_minimum, edges, spans, sds, sampled = np.unique(np.reshape(rows, (-1, 5)), axis=0).T
    implied, pulse = edges + float(onset.lead) * (1 - is_minimum), heart_rate.known()[0]
    agree = np.abs(wrapped(implied[:, None] - implied)) < _AGREEING_HOURS
    others = np.sum(agree & (spans == 0), axis=1) - (spans == 0)
    nearby = np.abs(implied[:, None] - pulse) < _NEARBY_HOURS
    agreeing = nearby & (np.abs(wrapped(implied[:, None] - pulse)) < _AGREEING_HOURS)
    slips = SLIPS * ~((others > 0) | (agreeing.sum(1) > nearby.sum(1) / 2))
    # As a share of readings that fall anywhere in the day, and not within the bound's own hours.
    hidden = 1 / (1 + (1 / _LOW_SECRETORS - 1) * np.abs(spans) / 24)
    slips = np.where((spans > 0) & (sampled > 0), hidden, slips) * (not certain)
    values, reach = edges + spans / 2, np.abs(spans) / 2
    onsets, minima = (
        Readings(kind, implied[own], values[own], sds[own], slips=slips[own], reach=reach[own])
        for kind, own in ((onset, is_minimum == 0), (minimum, is_minimum == 1))
    )
    return onsets, minima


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
