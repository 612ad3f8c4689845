"""One person's circadian phase, from a recording to the table."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.bank import Asking, Weighed, follow, personal_traits
from cfjax.circadian.batching import FilterFailed, run_together
from cfjax.circadian.behaviour import Behaviour, behaviour
from cfjax.circadian.evidence import gather_evidence, has_light, require_enough, without_idle_ends
from cfjax.circadian.grid import Floats, mean_hour, wrapped
from cfjax.circadian.heart_rate import HeartRatePhases, heart_rate_phases
from cfjax.circadian.light import LUX_PER_STEP
from cfjax.circadian.mixture import Phases, combine, widened
from cfjax.circadian.parameters import Parameters
from cfjax.circadian.settings import Method, PacemakerName, Posterior, Preset, Settings
from cfjax.circadian.stored import configure
from cfjax.circadian.table import Cycles, heart_rate_only, normal_phases, phase_table, windows_of
from cfjax.circadian.tracker import HEART_RATE_LEAD, Evidence
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.reading import as_recording
from cfjax.progress import Progress, quietly


@dataclass(frozen=True, eq=False)
class PhaseResult:
    """One person's phase. `table` is phase.csv.

    `personal` holds the period and light sensitivity that the record suggests, each with its sd.
    """

    table: pl.DataFrame
    recording: Recording
    settings: Settings
    parameters: Parameters
    personal: dict[str, float]
    notes: tuple[str, ...]
    cycles: Cycles = dataclasses.field(repr=False)
    heart_rate: HeartRatePhases = dataclasses.field(repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.recording.warnings

    @property
    def mean_phase_h(self) -> float:
        """The circular mean of `phase_h`."""
        return mean_hour(self.table["phase_h"].to_numpy())

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read, assumed and learned, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "parameters": self.parameters.as_numbers(),
            "personal": self.personal,
            "read": self.recording.describe(),
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def estimate_phase(
    source: Any,
    *,
    method: Method = "lskf",
    pacemaker: PacemakerName | None = None,
    hr_posterior: Posterior = "ensemble",
    preset: Preset = "default",
    params: Any = None,
    personalise: bool = True,
    float32: bool = False,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Any,
) -> PhaseResult:
    """Estimate the core body temperature minimum of each cycle, and of the coming one.

    `source` is a `Recording`, or anything that `cfjax.read` takes: paths or a data frame. The
    named arguments are the options of `cfjax phase`, and the others those of `cfjax.read`.
    """
    settings, parameters = configure(
        params,
        pacemaker,
        method=method,
        hr_posterior=hr_posterior,
        preset=preset,
        personalise=personalise,
        float32=float32,
        seed=seed,
    )
    return estimate_with(as_recording(source, reading), settings, parameters, progress)


def estimate_with(
    recording: Recording,
    settings: Settings,
    parameters: Parameters,
    progress: Progress = quietly,
) -> PhaseResult:
    with jax.enable_x64(not settings.float32):
        steps = estimation(recording, settings, parameters, progress)
        (outcome,) = run_together([steps], settings.is_paper)
    if isinstance(outcome, FilterFailed):
        raise InputError(f"{recording.name}: {outcome}")
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def estimation(
    recording: Recording,
    settings: Settings,
    parameters: Parameters,
    progress: Progress = quietly,
) -> Asking[PhaseResult]:
    """The whole estimate of one person, for `run_together` to drive."""
    recording = without_idle_ends(recording)
    habits = behaviour(recording)
    require_enough(recording, habits, settings.method)
    progress("Heart-rate phase", 0)
    heart_rate = heart_rate_phases(
        recording, habits, settings, lambda done: progress("Heart-rate phase", done)
    )
    lit, measured = has_light(habits), bool(np.isfinite(heart_rate.minimum).any())
    if not measured and (settings.method == "hr" or not lit):
        raise InputError(
            f"{recording.name}: no day has 20 five-minute bins of a heart rate that varies. "
            + ("Leave --method hr out." if lit else "Add steps, activity or light.")
        )

    progress("Filtering", 0)
    pacemaker, paper = parameters.pacemaker, settings.is_paper
    evidence = gather_evidence(recording, habits, heart_rate, pacemaker, paper)
    learning = settings.personalise and not paper
    aided, unaided, shift = yield from follow(parameters, evidence, learning)

    def phases(bank: Weighed, smoothed: bool, rows: Floats) -> Phases:
        return combine(pacemaker, bank.tracks, bank.log_prior, smoothed, rows)

    times = np.asarray(aided.tracks.times[np.argmax(aided.log_prior + aided.totals)])
    everything = phases(aided, measured and not paper, times)
    rows = _reported(everything.time, recording.minutes / 60)
    combined = filtered = model = Phases(*(part[rows] for part in everything))
    if measured:
        filtered = phases(aided, False, times[rows])
        model = phases(unaided, False, combined.time) if lit else None
    if measured and not paper:
        sd = _steady_error(recording, heart_rate, lit)
        combined, filtered = widened(combined, sd), widened(filtered, sd)
    windows = windows_of(combined.time, heart_rate)
    final = combined
    if settings.method == "hr":
        final = _heart_rate_alone(heart_rate, windows, combined.time)
    forecast = combined.time >= recording.minutes / 60
    cycles = Cycles(final, combined, filtered, model, windows, forecast)
    table = phase_table(recording, cycles, heart_rate, parameters, settings.method)
    progress("Filtering", 1)
    personal = personal_traits(parameters, aided.totals) if measured and learning else {}
    notes = _notes(recording, habits, evidence, settings, parameters)
    if shift:
        notes += (
            f"Heart rate moved the clock's start by {shift:+.1f} h from the first week's habits.",
        )
    return PhaseResult(table, recording, settings, parameters, personal, notes, cycles, heart_rate)


def _steady_error(recording: Recording, heart_rate: HeartRatePhases, lit: bool) -> float:
    """The sd of what more days of heart rate would not average away, in hours.

    Sleep and movement mask the rhythm, unless the record shows them. With no light, the start
    too comes from heart rate, and cannot be surer than all of it together.
    """
    has_sleep = "asleep" in recording.signals
    if lit:
        return 0.0 if has_sleep else 0.3
    return float(np.hypot(0.8 if has_sleep else 1.8, np.nansum(heart_rate.filter_sd**-2) ** -0.5))


def _reported(times: Floats, end: float) -> np.ndarray:
    """The cycles whose minimum lies in the record, and the first one after it."""
    if times[-1] < end:
        raise InputError(
            "The clock runs more than 8% fast on this record, which no person's does. Check "
            "that its times are right, and any parameters given."
        )
    return np.arange(np.argmax(times >= 0), np.argmax(times >= end) + 1)


def _heart_rate_alone(heart_rate: HeartRatePhases, windows: np.ndarray, near: Floats) -> Phases:
    """Each cycle's own window; the forecast repeats the last one, widened by 1 h a day."""
    time, sd, *_ = heart_rate_only(heart_rate, windows)
    if windows[-1] < 0:
        last = np.flatnonzero(np.isfinite(heart_rate.minimum))[-1]
        time[-1] = heart_rate.minimum[last] + HEART_RATE_LEAD
        sd[-1] = np.sqrt(heart_rate.sd[last] ** 2 + abs(near[-1] - time[-1]) / 24)
    return normal_phases(near + wrapped(time - near), sd)


def _notes(
    recording: Recording,
    habits: Behaviour,
    evidence: Evidence,
    settings: Settings,
    parameters: Parameters,
) -> tuple[str, ...]:
    notes = [] if settings.is_paper else list(habits.notes)
    if not has_light(habits):
        notes.append(
            "With no light or movement, the clock runs free and heart rate alone steers it."
        )
    elif evidence.light.inferred.any():
        scale = LUX_PER_STEP * float(parameters.light_scale)
        rule = f"at {scale:.0f} lux for each step a minute, and is dark during rest"
        rule = "by five levels" if settings.is_paper else rule
        notes.append(f"Where light was not measured it comes from movement, {rule}.")
    if not settings.is_paper:
        notes.append("Gaps hold the person's usual light at that time of day, with more noise.")
    notes.append(
        f"Melatonin onset is taken to be {float(parameters.dlmo_offset):.1f} h before the "
        f"temperature minimum, with an sd of {float(parameters.dlmo_sd):.1f} h between people."
    )
    return tuple(notes)
