"""One person's circadian phase, from a recording to the table."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.circadian.phase import person
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.given import Given, case_of
from cfjax.circadian.phase.outcome import Case, Recipe
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.problem import Account, PhaseProblem
from cfjax.circadian.phase.result import PhaseResult, result_of
from cfjax.circadian.phase.solve import filter_for, run_with_journeys
from cfjax.circadian.phase.stored import Params, configure
from cfjax.circadian.settings import (
    SALIVA_THRESHOLD,
    Method,
    PacemakerName,
    Posterior,
    Preset,
    Settings,
    Validity,
    Where,
)
from cfjax.io import Recording
from cfjax.io.people.labels import Moment
from cfjax.io.reading import Data as Source
from cfjax.io.tables.frames import TableSource
from cfjax.progress import Progress, quietly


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
    melatonin: TableSource | None = None,
    melatonin_threshold: float = SALIVA_THRESHOLD,
    valid_hours: float = Validity.valid_hours,
    valid_days: int = Validity.valid_days,
    valid_wear: float = Validity.valid_wear,
    free_days: str = Validity.free_days,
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
            offset is on the wearer's clock. Each may lie up to 3 days from the record. One that
            starts with `>` or `<` is a bound.
        cbt_min: The same for measured temperature minima.
        evidence: Readings of further kinds, of your own.
        certain: Whether a measured phase is right, even if nothing else bears it out.
        blind: Whether light does not reach the clock.
        place: Degrees north and east, for the sun. The default is the time zone's own city.
        melatonin: Raw samples, as a path or a data frame with `time` and `melatonin` in pg/mL.
        melatonin_threshold: The level in pg/mL whose crossing is the onset.
        valid_hours: The hours of wear that make a day count towards the measures.
        valid_days: The valid days that make a person count in a study.
        valid_wear: The share of the record that such a person must have worn, from 0 to 1.
        free_days: The days of the week without work, for social jet lag.
        **reading: The options of `cfjax.read`.

    Returns:
        The table of cycles, the measures of each day, and what was read, assumed and learned.

    Raises:
        InputError: If the record cannot be read or cannot show a daily rhythm, or if a measured
            phase is too far from it. One that the record contradicts gives a warning.
    """
    options = {"method": method, "hr_posterior": hr_posterior, "preset": preset, "seed": seed}
    options |= {"certain": certain, "blind": blind, "place": place}
    settings, parameters = configure(
        params, pacemaker, personalise=personalise, float32=float32, **options
    )
    validity = Validity(valid_hours, valid_days, valid_wear, free_days)
    given = Given(dlmo, cbt_min, evidence, melatonin, melatonin_threshold)
    case = case_of(source, settings, given, reading)
    (result,) = estimate_cases([case], settings, parameters, progress, validity)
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
    melatonin: TableSource | None = None,
    melatonin_threshold: float = SALIVA_THRESHOLD,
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
        melatonin: Raw melatonin samples, as for `estimate_phase`.
        melatonin_threshold: The level in pg/mL whose crossing is the onset.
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
    given = Given(dlmo, cbt_min, evidence, melatonin, melatonin_threshold)
    with jax.enable_x64(True):
        case = case_of(source, settings, given, reading)
        prepared = person.prepare_person(case, settings, parameters)
        models = person.models_for(prepared, settings, parameters)
        rivals = [run.rival for run in run_with_journeys(models, [prepared.rivals])[0]]
    accounts, total = [], sum(rival.prior for rival in rivals)
    for rival in rivals:
        both = jax.tree.map(lambda x: jnp.asarray(x, float), (models.serving(rival), rival.data))
        accounts.append(Account(rival.name, float(rival.prior / total), filter_for(both[0]), *both))
    return PhaseProblem(accounts[0].method, accounts[0].model, accounts[0].data, tuple(accounts))


def estimate_cases(
    cases: Sequence[Case],
    settings: Settings,
    parameters: Parameters,
    progress: Progress = quietly,
    validity: Validity = Validity(),  # noqa: B008
) -> list[PhaseResult | Exception]:
    """Each person's result, or the error that stopped them."""
    progress("Heart-rate phase", 0)
    with jax.enable_x64(not settings.float32):
        outcomes = _recipe(settings.preset)(cases, settings, parameters, progress)
    progress("Filtering", 1)
    return [
        outcome
        if isinstance(outcome, Exception)
        else result_of(case, outcome, settings, parameters, validity)
        for case, outcome in zip(cases, outcomes, strict=True)
    ]


def _recipe(preset: Preset) -> Recipe:
    if preset == "default":
        return person.estimate_people
    from cfjax.circadian.phase.paper.recipe import estimate_people  # slow to import

    return estimate_people
