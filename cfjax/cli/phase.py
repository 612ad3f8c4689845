"""`cfjax phase` and `cfjax demo`."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cfjax import report
from cfjax.circadian.settings import Method, PacemakerName, Posterior, Preset
from cfjax.cli.groups import with_option_groups
from cfjax.cli.options import Place, method_option, option
from cfjax.cli.output import Output
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import keep_programs, prepare_jax, progress_bars, warn
from cfjax.progress import Progress

if TYPE_CHECKING:
    from cfjax.circadian.phase.estimate import PhaseResult
    from cfjax.io import Recording


@dataclass(frozen=True)
class Estimation:
    method: Annotated[
        Method,
        method_option("The filter on light and heart rate, the model alone, or heart rate alone."),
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
        option("Measured phase", "Use it even if nothing else bears it out.", "--certain"),
    ] = False


@dataclass(frozen=True)
class Measured:
    dlmo: Annotated[
        list[str] | None,
        option(
            "Measured phase",
            "A melatonin onset, such as 2021-03-04T21:30; may be repeated.",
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


@with_option_groups
def phase(reading: Reading, measured: Measured, estimation: Estimation, output: Output) -> None:
    """Estimate one person's circadian phase, cycle by cycle."""
    output.check("phase.csv", inputs=[*reading.inputs, estimation.params])
    prepare_jax()
    with progress_bars() as progress:
        progress("Reading", 0)
        recording = reading.read()
        for warning in recording.warnings:
            warn(warning)
        options = dataclasses.asdict(estimation) | dataclasses.asdict(measured)
        if measured.dlmo or measured.cbt_min:
            options["day_first"] = reading.day_first
        result = _estimate_and_write("phase", recording, options, output, progress)
    _summarise(result)
    output.announce("phase.csv")


@with_option_groups
def demo(estimation: Estimation, output: Output) -> None:
    """Simulate a shift worker, estimate the phase, and compare it with the truth."""
    output.check("phase.csv", "truth.csv", inputs=[estimation.params])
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
    output.announce("phase.csv", "truth.csv")


def _estimate_and_write(
    command: str,
    recording: "Recording",
    options: dict[str, Any],
    output: Output,
    progress: Progress,
    truth: Any = None,
) -> "PhaseResult":
    from cfjax.circadian.phase.estimate import estimate_phase

    keep_programs()
    result = estimate_phase(recording, **options, seed=output.seed, progress=progress)
    for warning in result.warnings[len(recording.warnings) :]:
        warn(warning)
    output.write("phase.csv", result.table.write_csv())
    output.finish(command, result.describe(), lambda: report.phase_report(result, truth), progress)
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
