"""`cfjax plan`."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cfjax import report
from cfjax.cli.groups import with_option_groups
from cfjax.cli.many import Each, Labels, Many, done_for_one, run_many
from cfjax.cli.options import option
from cfjax.cli.output import Output
from cfjax.cli.phase import Estimation, Measured, Sampled
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import keep_programs, prepare_jax, progress_bars, warn

_TABLES = "forecast.csv", "schedule.csv", "sampling.csv", "shifts.csv", "advice.csv"


def _ahead(help: str, *names: str, **more: Any) -> Any:
    return option("The days ahead", help, *names, **more)


@dataclass(frozen=True)
class Ahead:
    schedule: Annotated[
        list[Path] | None,
        _ahead(
            "A table of start, end and kind; may be repeated.", metavar="FILE", show_default=False
        ),
    ] = None
    fly: Annotated[
        tuple[str, str] | None,
        _ahead("From this time, live in that zone.", metavar="TIME ZONE", show_default=False),
    ] = None
    days: Annotated[int | None, _ahead("How far to look.", show_default="14")] = None
    bedtime: Annotated[
        str | None, _ahead("A wanted bedtime, such as 22:30.", metavar="TIME", show_default=False)
    ] = None
    advise: Annotated[bool, _ahead("Choose light and dark that help.", "--advise")] = False
    light_hours: Annotated[float, _ahead("The most bright light to advise in a day.")] = 4.0
    dark_hours: Annotated[float, _ahead("The most dark to advise in a day.")] = 6.0
    lux: Annotated[float, _ahead("How bright the advised light is.")] = 5000.0


@with_option_groups
def plan(
    reading: Reading,
    ahead: Ahead,
    measured: Measured,
    sampled: Sampled,
    estimation: Estimation,
    many: Many,
    output: Output,
    each: Each = False,
    labels: Labels = None,
) -> None:
    """Forecast the clock under a rota or a flight, and advise on light."""
    inputs = [
        *reading.inputs,
        estimation.params,
        sampled.melatonin,
        labels,
        *(ahead.schedule or ()),
    ]
    output.check(*_TABLES[: 4 + ahead.advise], *["advice.ics"] * ahead.advise, inputs=inputs)
    prepare_jax()
    options = dataclasses.asdict(ahead) | {"fly": ahead.fly or ()}
    options |= dataclasses.asdict(sampled) | dataclasses.asdict(estimation)
    is_many = each or many.is_asked_for or bool(labels) or reading.seems_many()
    own = options | dataclasses.asdict(measured)
    if not done_for_one(lambda: _one(reading, own, output), is_many, reading.subject):
        measured.require_none()
        run_many("plan", options | reading.keywords() | {"labels": labels}, many, output, inputs)


def _one(reading: Reading, options: dict[str, Any], output: Output) -> None:
    with progress_bars() as progress:
        progress("Reading", 0)
        recording = reading.read()
        from cfjax.circadian.plan import estimate

        keep_programs()
        options = options | {"day_first": reading.day_first, "encoding": reading.encoding}
        result = estimate.plan(recording, **options, seed=output.seed, progress=progress)
        calendar = ["advice.ics"] * (result.advice is not None)
        for name in calendar:
            output.write(name, result.calendar())
        output.finish_with("plan", result, lambda: report.plan_report(result), progress)
    for warning in result.warnings:
        warn(warning)
    reading.warn_if_joined(recording)
    print(f"{len(result.table)} cycles ahead. {result.verdict or ''}".rstrip())
    output.announce(*result.tables, *calendar)
