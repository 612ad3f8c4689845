"""What a recipe is given for one person, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase.data import Future
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.heart_rate import HeartRatePhases
from cfjax.circadian.signals.phases import Phases
from cfjax.circadian.signals.record import Record
from cfjax.core.results import RESULTS
from cfjax.errors import InputError
from cfjax.io.people.labels import Label
from cfjax.progress import Progress


class Case(NamedTuple):
    record: Record
    labels: tuple[Label, ...] = ()
    evidence: tuple[Readings, ...] = ()
    future: Future | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class Cycles(NamedTuple):
    """Every estimate of each cycle. `model` is None when there is no light to run it on."""

    combined: Phases
    filtered: Phases
    model: Phases | None
    onset: Floats
    onset_sd: Floats
    conflict: np.ndarray
    modes: Floats | None = None  # two times for each cycle; the second is NaN if there is one mode


class Contribution(NamedTuple):
    """The estimate once a kind of evidence has joined those before it. Figures are in hours."""

    evidence: str
    readings: int
    typical_sd_h: float
    mean_move_h: float | None

    @classmethod
    def of(cls, evidence: str, readings: int, now: Phases, before: Phases | None) -> "Contribution":
        move = before and round(float(np.mean(wrapped(now.time - before.time))), 4)
        return cls(evidence, readings, round(float(np.median(now.sd)), 4), move)


class Outcome(NamedTuple):
    cycles: Cycles
    heart_rate: HeartRatePhases
    used: np.ndarray  # which days of heart rate
    personal: dict[str, float]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    verdict: str | None = None  # on heart rate that was of little use
    contributions: tuple[Contribution, ...] = ()
    accounts: tuple[tuple[str, float], ...] = ()  # with their probabilities, the likeliest first
    masked: float = 0.0  # the chance that heart rate is lowest in sleep, wherever the clock is
    slipped: tuple[float, ...] = ()  # the measured phases that are more likely wrong than right


Recipe = Callable[[Sequence[Case], Settings, Parameters, Progress], list[Outcome | Exception]]


class _HasResult(Protocol):
    @property
    def result(self) -> RESULTS: ...


_Run = TypeVar("_Run", bound=_HasResult)


def require_success(run: _Run, record: Record) -> _Run:
    if not run.result == RESULTS.successful:
        raise InputError(f"{record.recording.name}: The filter failed. {RESULTS[run.result]}")
    return run


def require_heart_rate(
    record: Record, phases: HeartRatePhases, settings: Settings, has_more: bool = False
) -> None:
    if not phases.known.any() and (settings.method == "hr" or not (record.lit or has_more)):
        if "heart_rate" not in record.recording.signals and not record.lit:
            raise InputError(
                f"{record.recording.name}: its core temperature shows no daily rhythm over a whole "
                "day. Add steps, activity, light or sleep."
            )
        raise InputError(
            f"{record.recording.name}: no day has 20 five-minute bins of a heart rate that varies. "
            + ("Leave --method hr out." if record.lit else "Add steps, activity or light.")
        )


def reported_rows(minima: Floats, record: Record, future: Future | None = None) -> np.ndarray:
    """The cycles whose minimum lies in the record, and the next one, or those of a plan."""
    if not len(minima) or minima[-1] < record.hours:
        raise InputError(
            f"{record.recording.name}: the clock does not keep a daily rhythm on this record. "
            "Check that its times are right, and any parameters given."
        )
    return np.arange(
        np.argmax(minima >= 0), len(minima) if future else np.argmax(minima >= record.hours) + 1
    )
