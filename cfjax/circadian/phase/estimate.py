"""One person's circadian phase, from a recording to the table."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl

from cfjax.circadian.phase import person, remarks
from cfjax.circadian.phase.accounts import ACCOUNTS
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.evidence.measured import why_too_far
from cfjax.circadian.phase.outcome import Case, Outcome, Recipe
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.problem import Account, PhaseProblem
from cfjax.circadian.phase.solve import filter_for, run_with_journeys
from cfjax.circadian.phase.stored import Params, configure, retired_warnings
from cfjax.circadian.phase.table import NO_ONE_TIME, Reported, phase_table
from cfjax.circadian.settings import Method, PacemakerName, Posterior, Preset, Settings, Where
from cfjax.circadian.signals.grid import mean_hour
from cfjax.circadian.signals.record import Record
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.people.labels import Label, Moment, labels_of
from cfjax.io.reading import Data as Source
from cfjax.io.reading import as_recording
from cfjax.io.tables import Style
from cfjax.progress import Progress, quietly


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

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should act on."""
        return *self.recording.warnings, *retired_warnings(self.parameters), *self.outcome.warnings

    @property
    def mean_phase_h(self) -> float:
        """The circular mean of `phase_h` over the record. NaN if no one time can stand for it."""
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


def estimate_phase(
    source: Source | Recording,
    *,
    method: Method = "lskf",
    pacemaker: PacemakerName | None = None,
    hr_posterior: Posterior = "ensemble",
    preset: Preset = "default",
    params: Params | None = None,
    personalise: bool = True,
    float32: bool = False,
    seed: int = 0,
    progress: Progress = quietly,
    dlmo: Moment | Sequence[Moment] | None = None,
    cbt_min: Moment | Sequence[Moment] | None = None,
    evidence: Sequence[Readings] = (),
    certain: bool = False,
    blind: bool = False,
    place: Where | None = None,
    **reading: Any,
) -> PhaseResult:
    """Estimate the core body temperature minimum of each cycle, and of the coming one.

    Args:
        source: A `Recording`, or anything that `cfjax.read` takes: paths or a data frame.
        method: `lskf` uses all the evidence, `model` leaves heart rate out, and `hr` gives each
            day's heart-rate phase by itself.
        pacemaker: The model of the clock. The default is `forger`, or that of `params`.
        hr_posterior: Whether each day's heart-rate phase is sampled or integrated.
        preset: `paper` follows Kim, Lee and Forger (2023).
        params: The path of a params.json from `tune`, or its content.
        personalise: If false, the period and the light gains stay at their given values, and the
            days share nothing of their heart-rate models.
        float32: Whether to compute in float32, which suits GPUs and TPUs.
        seed: Of the sampler.
        progress: Called with the name of a stage and its share done.
        dlmo: One or more measured melatonin onsets, such as `"2021-03-04 21:30"`. A time with no
            offset is on the wearer's clock. Each may lie up to 3 days from the record.
        cbt_min: The same for measured temperature minima.
        evidence: Readings of further kinds, of your own.
        certain: Whether a measured phase is right, even if nothing else bears it out.
        blind: Whether light does not reach the clock.
        place: Degrees north and east, for the sun. The default is the time zone's own city.
        **reading: The options of `cfjax.read`.

    Returns:
        The table of cycles, and what was read, assumed and learned.

    Raises:
        InputError: If the record cannot be read or cannot show a daily rhythm, or if a measured
            phase is too far from it. One that the record contradicts gives a warning.
    """
    options = {"method": method, "hr_posterior": hr_posterior, "preset": preset, "seed": seed}
    options |= {"certain": certain, "blind": blind, "place": place}
    settings, parameters = configure(
        params, pacemaker, personalise=personalise, float32=float32, **options
    )
    case = case_of(source, settings, dlmo, cbt_min, evidence, reading)
    (result,) = estimate_cases([case], settings, parameters, progress)
    if isinstance(result, Exception):
        raise result
    return result


def phase_problem(
    source: Source | Recording,
    *,
    pacemaker: PacemakerName | None = None,
    hr_posterior: Posterior = "ensemble",
    params: Params | None = None,
    personalise: bool = True,
    seed: int = 0,
    dlmo: Moment | Sequence[Moment] | None = None,
    cbt_min: Moment | Sequence[Moment] | None = None,
    evidence: Sequence[Readings] = (),
    certain: bool = False,
    blind: bool = False,
    place: Where | None = None,
    **reading: Any,
) -> PhaseProblem:
    """The accounts of a recording that `estimate_phase` weighs, each as a filter, model and data.

    Pass them to `filter`, `smooth`, `weigh`, `fit` or `Objective`, or differentiate them.

    Args:
        source: A `Recording`, or anything that `cfjax.read` takes.
        pacemaker: The model of the clock.
        hr_posterior: Whether each day's heart-rate phase is sampled or integrated.
        params: The path of a params.json from `tune`, or its content.
        personalise: If false, the period and the light gains stay at their given values.
        seed: Of the sampler.
        dlmo: Measured melatonin onsets, as for `estimate_phase`.
        cbt_min: Measured temperature minima.
        evidence: Readings of further kinds, of your own.
        certain: Whether a measured phase is right, even if nothing else bears it out.
        blind: Whether light does not reach the clock.
        place: Degrees north and east, for the sun. The default is the time zone's own city.
        **reading: The options of `cfjax.read`.

    Returns:
        The problem, in JAX's default float type.

    Raises:
        InputError: As `estimate_phase` does.
    """
    options = {"hr_posterior": hr_posterior, "certain": certain, "blind": blind, "place": place}
    settings, parameters = configure(
        params, pacemaker, personalise=personalise, seed=seed, **options
    )
    with jax.enable_x64(True):
        prepared = person.prepare_person(
            case_of(source, settings, dlmo, cbt_min, evidence, reading), settings, parameters
        )
        models = person.models_for(prepared, settings, parameters)
        rivals = [run.rival for run in run_with_journeys(models, [prepared.rivals])[0]]
    accounts, total = [], sum(rival.prior for rival in rivals)
    for rival in rivals:
        both = jax.tree.map(lambda x: jnp.asarray(x, float), (models.serving(rival), rival.data))
        accounts.append(Account(rival.name, float(rival.prior / total), filter_for(both[0]), *both))
    return PhaseProblem(accounts[0].method, accounts[0].model, accounts[0].data, tuple(accounts))


def case_of(
    source: Source | Recording,
    settings: Settings,
    dlmo: Moment | Sequence[Moment] | None,
    cbt_min: Moment | Sequence[Moment] | None,
    evidence: Sequence[Readings],
    reading: dict[str, Any],
) -> Case:
    style = Style(reading.get("day_first"))
    labels = *labels_of("dlmo", dlmo, style), *labels_of("cbt_min", cbt_min, style)
    if labels or evidence:
        require_room_for_labels(settings)
    if labels and isinstance(source, Recording):  # the order of dates still serves the labels
        reading = reading | {"day_first": None}
    record = Record.of(as_recording(source, reading), settings.method, settings.place)
    for label in labels:
        if reason := why_too_far(record.recording, label):
            raise InputError(f"{record.recording.name}: {reason}")
    return Case(record, labels, tuple(evidence))


def require_room_for_labels(settings: Settings) -> None:
    if settings.is_paper or settings.method == "hr":
        option = "--preset paper" if settings.is_paper else "--method hr"
        raise InputError(f"{option} cannot use a measured phase. Leave one of the two out.")


def estimate_cases(
    cases: Sequence[Case], settings: Settings, parameters: Parameters, progress: Progress = quietly
) -> list[PhaseResult | Exception]:
    """Each person's result, or the error that stopped them."""
    progress("Heart-rate phase", 0)
    with jax.enable_x64(not settings.float32):
        outcomes = _recipe(settings.preset)(cases, settings, parameters, progress)
    progress("Filtering", 1)
    return [
        outcome
        if isinstance(outcome, Exception)
        else result_of(case, outcome, settings, parameters)
        for case, outcome in zip(cases, outcomes, strict=True)
    ]


def _recipe(preset: Preset) -> Recipe:
    if preset == "default":
        return person.estimate_people
    from cfjax.circadian.phase.paper.recipe import estimate_people  # slow to import

    return estimate_people


def result_of(
    case: Case, outcome: Outcome, settings: Settings, parameters: Parameters
) -> PhaseResult:
    recording, notes = case.record.recording, (*filter(None, [outcome.verdict]), *outcome.notes)
    reported = Reported.of(outcome, recording, settings.method, float(parameters.dlmo_sd))
    table = phase_table(recording, outcome, reported, settings.method)
    outcome = outcome._replace(warnings=(*case.record.habits.warnings, *outcome.warnings))
    return PhaseResult(
        table,
        recording,
        settings,
        parameters,
        outcome.personal,
        notes,
        outcome,
        reported,
        case.labels,
    )
