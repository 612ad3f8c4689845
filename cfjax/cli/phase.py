"""`cfjax phase` and `cfjax demo`."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cfjax import report
from cfjax.circadian.settings import (
    SALIVA_THRESHOLD,
    Method,
    PacemakerName,
    Posterior,
    Preset,
    Validity,
)
from cfjax.cli.groups import with_option_groups
from cfjax.cli.many import Each, Labels, Many, require_no_subject, run_many
from cfjax.cli.options import Place, method_option, option
from cfjax.cli.output import Output
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import keep_programs, prepare_jax, progress_bars, warn
from cfjax.errors import InputError
from cfjax.progress import Progress

if TYPE_CHECKING:
    from cfjax.circadian.phase.result import PhaseResult
    from cfjax.cohort.result import CohortResult
    from cfjax.io import Recording

_TABLES = "phase.csv", "days.csv", "subjects.csv"


@dataclass(frozen=True)
class Estimation:
    method: Annotated[
        Method,
        method_option("All the evidence, the model of light alone, or heart rate alone."),
    ] = "lskf"
    pacemaker: Annotated[
        PacemakerName | None, method_option("The model of the clock.", show_default="forger")
    ] = None
    hr_posterior: Annotated[
        Posterior,
        method_option("Sample each day's heart-rate phase, or integrate it, which is faster."),
    ] = "ensemble"
    preset: Annotated[Preset, method_option("`paper` follows Kim, Lee and Forger (2023).")] = (
        "default"
    )
    params: Annotated[
        Path | None, method_option("A params.json from `cfjax tune`.", metavar="FILE")
    ] = None
    personalise: Annotated[
        bool,
        method_option("Learn heart-rate parameters, period and light sensitivity from the record."),
    ] = True
    float32: Annotated[
        bool, method_option("Compute in float32, which suits GPUs and TPUs.", "--float32")
    ] = False
    blind: Annotated[bool, method_option("Light does not reach the clock.", "--blind")] = False
    place: Place = None
    certain: Annotated[
        bool,
        option("Measured phase", "Trust measured phases that the record contradicts.", "--certain"),
    ] = False


@dataclass(frozen=True)
class Measured:
    dlmo: Annotated[
        list[str] | None,
        option(
            "Measured phase",
            "A melatonin onset, as 2021-03-04T21:30, or after one if '>' leads; may be repeated.",
            metavar="TIME",
            show_default=False,
        ),
    ] = None
    cbt_min: Annotated[
        list[str] | None,
        option(
            "Measured phase",
            "A core temperature minimum; may be repeated.",
            metavar="TIME",
            show_default=False,
        ),
    ] = None

    def require_none(self) -> None:
        if self.dlmo or self.cbt_min:
            raise InputError(
                "--dlmo and --cbt-min are one person's, and there are many people. Give --labels "
                "a table of subject and dlmo."
            )


@dataclass(frozen=True)
class Sampled:
    melatonin: Annotated[
        Path | None,
        option("Measured phase", "Raw samples: time, melatonin, perhaps subject.", metavar="FILE"),
    ] = None
    melatonin_threshold: Annotated[
        float, option("Measured phase", "Of the onset; 10 for plasma.", metavar="PG/ML")
    ] = SALIVA_THRESHOLD


def _counting(help: str, metavar: str) -> Any:
    return option("Who counts", help, metavar=metavar)


@dataclass(frozen=True)
class Counting:
    valid_hours: Annotated[float, _counting("The wear that makes a day valid.", "HOURS")] = (
        Validity.valid_hours
    )
    valid_days: Annotated[int, _counting("The valid days that a person needs.", "DAYS")] = (
        Validity.valid_days
    )
    valid_wear: Annotated[
        float, _counting("The share of the record that a person must have worn.", "SHARE")
    ] = Validity.valid_wear
    free_days: Annotated[str, _counting("Days without work, for social jet lag.", "NAMES")] = (
        Validity.free_days
    )


@with_option_groups
def phase(
    reading: Reading,
    measured: Measured,
    sampled: Sampled,
    estimation: Estimation,
    counting: Counting,
    many: Many,
    output: Output,
    each: Each = False,
    labels: Labels = None,
) -> None:
    """Estimate one person's circadian phase, with their sleep, rhythm and light."""
    options = {}
    for group in sampled, estimation, counting:
        options |= dataclasses.asdict(group)
    if each or labels or many.is_asked_for:
        measured.require_none()
        require_no_subject(reading.subject)
        return phase_of_many(reading, options | {"labels": labels}, many, output)
    output.check(*_TABLES, inputs=[*reading.inputs, estimation.params, sampled.melatonin])
    prepare_jax()
    with progress_bars() as progress:
        progress("Reading", 0)
        recording = reading.read()
        for warning in recording.warnings:
            warn(warning)
        if measured.dlmo or measured.cbt_min or sampled.melatonin:
            options |= {"day_first": reading.day_first, "encoding": reading.encoding}
        options |= dataclasses.asdict(measured)
        result = _estimate_and_write("phase", recording, options, output, progress)
    _summarise(result)
    output.announce(*_TABLES)


def phase_of_many(reading: Reading, options: dict[str, Any], many: Many, output: Output) -> None:
    def summarise(result: "CohortResult") -> None:
        if left_out := len(result.subjects) - result.failed - len(result.analysed):
            print(
                f"{left_out} left out of the study's means: see `invalid_reason` in subjects.csv."
            )

    inputs = [*reading.inputs, *(options.get(name) for name in ("params", "labels", "melatonin"))]
    output.check("phase.csv", "phase.parquet", "days.csv", "days.parquet", inputs=inputs)
    run_many("phase", reading.keywords() | options, many, output, inputs, summarise)


@with_option_groups
def demo(estimation: Estimation, output: Output) -> None:
    """Simulate a shift worker, estimate the phase, and compare it with the truth."""
    output.check(*_TABLES, "truth.csv", inputs=[estimation.params])
    prepare_jax()
    with progress_bars() as progress:
        progress("Simulating 30 days of shift work", 0)
        from cfjax.circadian.simulation.scenarios import simulate_person
        from cfjax.circadian.simulation.scores import score

        person = simulate_person("shift-work", seed=output.seed)
        output.write("truth.csv", person.truth.write_csv())
        result = _estimate_and_write(
            "demo",
            person.recording,
            dataclasses.asdict(estimation),
            output,
            progress,
            person.minima,
        )
    print(f"{'Method':<17}{'RMSE':>7}   Truth inside the 95% interval")
    for name, scored in score(result, person.minima).items():
        print(f"{name:<17}{scored.rmse:>5.2f} h   {scored.coverage:.0%}")
    output.announce(*_TABLES, "truth.csv")


def _estimate_and_write(
    command: str,
    recording: "Recording",
    options: dict[str, Any],
    output: Output,
    progress: Progress,
    truth: Any = None,
) -> "PhaseResult":
    from cfjax.circadian.phase.estimate import estimate_phase
    from cfjax.cohort.applications.phase import Phase
    from cfjax.cohort.worker import subjects_table, summary_of

    keep_programs()
    result = estimate_phase(recording, **options, seed=output.seed, progress=progress)
    for warning in result.warnings[len(recording.warnings) :]:
        warn(warning)
    application = Phase(dataclasses.asdict(result.validity))
    row = summary_of(application, recording.name, result)
    output.write_table("subjects.csv", subjects_table(application, [row]))
    output.finish_with(command, result, lambda: report.phase_report(result, truth), progress)
    return result


def _summarise(result: "PhaseResult") -> None:
    table = result.table
    known = table.drop_nulls("cbt_min")
    latest = known.row(max(len(known) - 2, 0), named=True)
    headline = (
        f" Latest temperature minimum: {_minute(latest['cbt_min'])} (sd {latest['sd_h']:.1f} h), "
        f"after a melatonin onset at {_minute(latest['dlmo'])}."
    )
    doubted = {"two_modes", "unknown_phase"} & set(latest["flags"].split(";"))
    print(f"{len(table) - 1} cycles and a forecast.{'' if doubted else headline}")
    if result.summary:
        print(result.summary)
    if result.outcome.verdict:
        print(result.outcome.verdict)
    flags = Counter(
        f for row in table["flags"] for f in row.split(";") if f not in ("", "forecast")
    )
    if flags:
        print("Flagged cycles: " + ", ".join(f"{count} {flag}" for flag, count in flags.items()))


def _minute(stamp: str) -> str:
    return stamp[:16].replace("T", " ")
