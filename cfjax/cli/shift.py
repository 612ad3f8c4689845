"""`cfjax shift`."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

from cfjax import report
from cfjax.circadian.settings import Transform, Tuning
from cfjax.cli.groups import with_option_groups
from cfjax.cli.many import Each, Many, done_for_one, run_many
from cfjax.cli.options import method_option
from cfjax.cli.output import Output
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import prepare_jax, progress_bars, warn


@dataclass(frozen=True)
class ShiftOptions:
    signal: Annotated[
        str | None,
        method_option(
            "activity, steps, heart_rate, light, asleep, or the name of any other column.",
            metavar="NAME",
            show_default="movement, if there is any",
        ),
    ] = None
    days: Annotated[
        tuple[int, int] | None,
        method_option(
            "The reference day and the day to report, counted from 1.",
            metavar="A B",
            show_default="7 and the last",
        ),
    ] = None
    tuning: Annotated[
        Tuning, method_option("How the filter's gain is chosen; `fixed` is the most accurate.")
    ] = "fixed"
    transform: Annotated[
        Transform, method_option("`auto` takes the logarithm of counts and light for a fixed gain.")
    ] = "auto"
    memory: Annotated[
        float | None,
        method_option(
            "The fixed gain's time constant: shorter is quicker and noisier.",
            metavar="HOURS",
            show_default="48, or less if the two days are close",
        ),
    ] = None
    harmonics: Annotated[
        int | None, method_option("Harmonics of 24 hours in the model.", show_default="1")
    ] = None
    skip_zeros: Annotated[bool, method_option("Take zeros as missing.", "--skip-zeros")] = False


@with_option_groups
def shift(
    reading: Reading, following: ShiftOptions, many: Many, output: Output, each: Each = False
) -> None:
    """Estimate how far the daily rhythm of any one signal has moved, for one person or many."""
    options = dataclasses.asdict(following) | reading.keywords()
    output.check("shift.csv", inputs=reading.inputs)
    prepare_jax()
    is_many = each or many.is_asked_for or reading.seems_many()
    if not done_for_one(lambda: _one(reading, options, output), is_many, reading.subject):
        run_many("shift", options, many, output, reading.inputs)


def _one(reading: Reading, options: dict[str, Any], output: Output) -> None:
    with progress_bars() as progress:
        progress("Reading", 0)
        from cfjax.circadian.shift.estimate import estimate_shift

        result = estimate_shift(
            **options, subject=reading.subject, seed=output.seed, progress=progress
        )
        output.finish_with("shift", result, lambda: report.shift_report(result), progress)
    for warning in result.warnings:
        warn(warning)
    reading.warn_if_joined(result.recording)
    spread = "" if result.sd_h is None else f" (sd {result.sd_h:.2f} h)"
    print(
        f"From day {result.days[0]} to day {result.days[1]}, the rhythm of {result.signal} moved "
        f"by {result.shift_h:+.2f} h{spread}. Positive is later."
    )
    output.announce("shift.csv")
