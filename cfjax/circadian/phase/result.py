"""One person's phase and measures, as users get them."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cfjax.circadian.measures.tables import PERSON, Clocked, Measured, measure
from cfjax.circadian.phase import remarks
from cfjax.circadian.phase.accounts import ACCOUNTS
from cfjax.circadian.phase.evidence.capsule import CapsuleMinimum
from cfjax.circadian.phase.outcome import Case, Outcome
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.stored import retired_warnings
from cfjax.circadian.phase.table import NO_ONE_TIME, Reported, drift_sd, phase_table
from cfjax.circadian.settings import Settings, Validity
from cfjax.circadian.signals.grid import mean_hour
from cfjax.io import Recording
from cfjax.io.people.labels import Label

FINDINGS = {
    "days": pl.Float64,
    "cycles": pl.Int64,
    "heart_rate_cycles": pl.Int64,
    "mean_phase_h": pl.Float64,
    "median_sd_h": pl.Float64,
    "coverage": pl.Float64,
    "period_h": pl.Float64,
    "period_h_sd": pl.Float64,
    "signals": pl.String,
    "zone": pl.String,
    "flags": pl.String,
    "warnings": pl.String,
    "account": pl.String,
    "account_probability": pl.Float64,
    "drift_h_per_day": pl.Float64,
    "drift_h_per_day_sd": pl.Float64,
    "heart_rate_days_used": pl.Int64,
    "capsule_days_used": pl.Int64,
    "labels_used": pl.Int64,
    "bounds_used": pl.Int64,
    "profiles_used": pl.Int64,
} | PERSON


@dataclass(frozen=True, eq=False)
class PhaseResult:
    """One person's phase.

    Attributes:
        table: phase.csv: a row for each cycle, and one for the coming cycle.
        recording: What was read.
        settings: The options of the run.
        parameters: The numbers of the model.
        personal: The period and log light sensitivity that the evidence suggests, each with its sd.
            It is empty if there was only light.
        notes: What was assumed.
    """

    table: pl.DataFrame
    recording: Recording
    settings: Settings
    parameters: Parameters
    personal: dict[str, float]
    notes: tuple[str, ...]
    outcome: Outcome = dataclasses.field(repr=False)
    reported: Reported = dataclasses.field(repr=False)
    labels: tuple[Label, ...] = dataclasses.field(repr=False)
    validity: Validity = dataclasses.field(default=Validity(), repr=False)

    @property
    def days(self) -> pl.DataFrame:
        """days.csv: a row for each date, with its night, its cycle and its measures."""
        return self._measured.days.select(pl.lit(self.recording.name).alias("subject"), pl.all())

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """`table` and `days`, by the names of their files."""
        return {"phase.csv": self.table, "days.csv": self.days}

    @property
    def findings(self) -> dict[str, Any]:
        """The person's cells of subjects.csv. None is a measure that cannot be told."""
        table, recording, mean = self.table, self.recording, self.mean_phase_h
        seen = table[:-1] if len(table) > 1 else table  # without the forecast
        flags = {flag for row in seen["flags"] for flag in row.split(";")} - {""}
        counts = {step.evidence: step.readings for step in self.outcome.contributions}
        slipped = self.outcome.slipped
        used = [x for x in self.labels if x.hours_into(recording) + x.span / 2 not in slipped]
        pulse = self.outcome.heart_rate.known if self.settings.method == "hr" else self.outcome.used
        found = {
            "days": recording.minutes / 1440,
            "cycles": len(table) - 1,
            "heart_rate_cycles": table["hr_phase_h"].count(),
            "mean_phase_h": mean,
            "median_sd_h": seen["sd_h"].median(),
            "coverage": seen["coverage"].mean(),
            "period_h": self.personal.get("period_h"),
            "period_h_sd": self.personal.get("period_h_sd"),
            "signals": ";".join(recording.signals),
            "zone": str(recording.clock),
            "flags": ";".join(sorted(flags)) or None,
            **{n: table[n][0] for n in ("account", "account_probability", "drift_h_per_day")},
            "drift_h_per_day_sd": drift_sd(self.outcome.cycles.combined),
            "heart_rate_days_used": int(pulse.sum()),
            "capsule_days_used": counts.get(CapsuleMinimum.name, 0),
            "labels_used": len(used),
            "bounds_used": sum(bool(label.span) for label in used),
            "profiles_used": sum(bool(label.profile) for label in used),
        } | self._measured.person
        return {
            name: (None if np.isnan(x) else round(float(x), 4)) if isinstance(x, float) else x
            for name, x in found.items()
        }

    @cached_property
    def _measured(self) -> Measured:
        final, onsets = self.reported.final, (self.reported.onset, self.reported.onset_sd)
        doubted = self.table["flags"].str.contains("two_modes|unknown_phase").to_numpy()
        clear, has_mean = ~doubted & np.isfinite(final.time), np.isfinite(self.mean_phase_h)
        cycles = Clocked(final.time, final.sd, *onsets, clear, bool(has_mean))
        return measure(self.recording, cycles, self.validity)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should act on."""
        return *self.recording.warnings, *retired_warnings(self.parameters), *self.outcome.warnings

    @property
    def mean_phase_h(self) -> float:
        """The circular mean of `phase_h` over the record. NaN if no one time can stand for it."""
        return self._mean_phase

    @cached_property
    def _mean_phase(self) -> float:
        seen = self.table[self.reported.seen]
        hours = seen.filter(~pl.col("flags").str.contains(NO_ONE_TIME))["phase_h"].drop_nulls()
        return mean_hour(hours.to_numpy()) if len(hours) > seen["phase_h"].count() / 2 else np.nan

    @property
    def summary(self) -> str:
        """In plain words: which account of the clock won, how surely, and what cannot be told."""
        return remarks.summary(self.outcome, self.table[self.reported.seen], self.recording)

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read, assumed and learned, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "validity": dataclasses.asdict(self.validity),
            "parameters": self.parameters.as_numbers(),
            "personal": self.personal,
            "summary": self.summary,
            "accounts": [
                {"name": name, "probability": round(chance, 4), "meaning": ACCOUNTS[name]}
                for name, chance in self.outcome.accounts
            ],
            "heart_rate_masked_probability": round(self.outcome.masked, 4),
            "measured": list(map(str, self.labels)),
            "evidence": [contribution._asdict() for contribution in self.outcome.contributions],
            "read": self.recording.describe(),
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def sketch_of(result: PhaseResult) -> bytes:
    return result._measured.sketch.tobytes()


def result_of(
    case: Case, outcome: Outcome, settings: Settings, parameters: Parameters, validity: Validity
) -> PhaseResult:
    recording = case.record.recording
    outcome = outcome._replace(
        warnings=(*case.warnings, *case.record.habits.warnings, *outcome.warnings),
        notes=(*outcome.notes, *case.notes),
    )
    reported = Reported.of(outcome, recording, settings.method, float(parameters.dlmo_sd))
    return PhaseResult(
        phase_table(recording, outcome, reported, settings.method),
        recording,
        settings,
        parameters,
        outcome.personal,
        (*filter(None, [outcome.verdict]), *outcome.notes),
        outcome,
        reported,
        case.labels,
        validity,
    )
