"""The daily minimum of heart rate, on the days that can tell it."""

from typing import ClassVar

import numpy as np
from jaxtyping import Scalar

from cfjax.circadian.phase.evidence.base import AbstractEvidence, Readings
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.heart_rate import HEART_RATE_LEAD, DailyWindows, HeartRatePhases
from cfjax.circadian.signals.record import Record

_WHOLE_DAY, _FEWEST_HOURS, _SD_PER_HOUR = 22, 19, 0.4
_WIDEST_SD = 8.0
# Further offsets, in hours: where no sleep record explains heart rate, and for days seen in part.
_UNEXPLAINED_SD, _PARTIAL_SD = 1.5, 4.0
_STRAYS = 0.05  # the share of days whose minimum may lie anywhere


class HeartRateMinimum(AbstractEvidence):
    """It comes about an hour before the temperature minimum, and differs between people."""

    name: ClassVar[str] = "heart rate"
    is_time: ClassVar[bool] = True
    noise_sd: Scalar
    offset_sd: Scalar

    @classmethod
    def of(cls, parameters: Parameters) -> "HeartRateMinimum":
        return cls(parameters.hr_noise_sd, parameters.hr_offset_sd)

    def mean(self, t: Scalar, minimum: Scalar) -> Scalar:
        return minimum - HEART_RATE_LEAD


def whole_days(daily: DailyWindows, phases: HeartRatePhases) -> np.ndarray:
    """The days that were seen both at rest and awake, with no long gap.

    Part of a day cannot tell the clock from meals, posture and exercise. It errs the same way day
    after day, so no number of such days helps.
    """
    resting = (
        np.asarray(daily.windows.covariates)[..., -1].reshape(*phases.seen.shape, -1).mean(axis=2)
    )
    rest_seen = np.sum(resting * phases.seen, axis=1) >= 0.6 * np.sum(resting, axis=1)
    # Without its own record of rest, a day is taken to rest at its centre.
    centre_seen = phases.seen[:, 9:15].sum(axis=1) >= 4
    return (phases.seen.sum(axis=1) >= _FEWEST_HOURS) & np.where(
        resting.sum(axis=1) > 3, rest_seen, centre_seen
    )


def heart_rate_readings(
    record: Record, phases: HeartRatePhases, whole: np.ndarray, parameters: Parameters
) -> Readings:
    """Days seen in part count only where there is nothing else, and then for little."""
    minimum, sds = phases.minimum, phases.normal_sd
    usable, extra = whole & (sds < _WIDEST_SD), 0.0
    if "asleep" not in record.recording.signals:
        extra = _UNEXPLAINED_SD
    if not record.lit and not usable.any():
        usable, extra = phases.known, _PARTIAL_SD
    lacking = np.clip(_WHOLE_DAY - phases.seen.sum(axis=1), 0, _WHOLE_DAY - _FEWEST_HOURS + 2)
    minimum, sds = minimum[usable], np.hypot(sds, _SD_PER_HOUR * lacking)[usable]
    scale = float(np.hypot(1, extra / max(float(parameters.hr_offset_sd), 0.01)))
    kind = HeartRateMinimum.of(parameters)
    return Readings(kind, minimum + HEART_RATE_LEAD, minimum, sds, scale, _STRAYS)


def heart_rate_verdict(
    phases: HeartRatePhases, whole: np.ndarray, used: int, lit: bool
) -> str | None:
    """In plain words, why heart rate was of no use, or of use on few days."""
    worn = phases.seen.sum(axis=1) >= 2
    if used > worn.sum() / 2 and (lit or whole.any()):
        return None
    rest, waking = phases.seen[worn, 9:15], np.delete(phases.seen[worn], np.s_[7:17], axis=1)
    if not worn.any():
        cause = "there was too little of it"
    elif whole.sum() > worn.sum() / 2:
        cause = "it showed no clear daily rhythm"
    elif rest.mean() < 0.5 and waking.mean() > 1.5 * rest.mean():
        cause = "it was recorded by day, and seldom during sleep"
    elif waking.mean() < 0.5 and rest.mean() > 1.5 * waking.mean():
        cause = "it was recorded during sleep, and seldom by day"
    else:
        cause = "the days had long gaps"
    if "rhythm" not in cause:
        cause += (
            ". Part of a day cannot tell the body clock from meals, posture and exercise, so it "
            f"needs at least {_FEWEST_HOURS} hours of the 24, sleep among them"
        )
    if not lit and not whole.any():
        return f"Heart rate says little here, because {cause}."
    days = "was of no use" if used == 0 else f"was of use on only {used} of {worn.sum()} days"
    return f"Heart rate {days}, because {cause}."
