"""`cfjax period`."""

from typing import TYPE_CHECKING, Annotated, Any

from cfjax import report
from cfjax.circadian.settings import Preset
from cfjax.cli.groups import with_option_groups
from cfjax.cli.many import Each, Many, done_for_one, run_many
from cfjax.cli.options import Place, method_option
from cfjax.cli.output import Output
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import keep_programs, prepare_jax, progress_bars, warn

if TYPE_CHECKING:
    from cfjax.circadian.period.estimate import PeriodResult
    from cfjax.cohort.result import CohortResult

_MOST_PRINTED = 20


@with_option_groups
def period(
    reading: Reading,
    many: Many,
    output: Output,
    preset: Annotated[
        Preset, method_option("`paper` follows Bonarius, Papatsimpa and Linnartz (2021).")
    ] = "default",
    particles: Annotated[int, method_option("More are steadier, and slower.")] = 800,
    mask_light: Annotated[
        bool, method_option("Take measured light as darkness during sleep.", "--mask-light")
    ] = False,
    place: Place = None,
    each: Each = False,
) -> None:
    """Estimate the intrinsic period from light and sleep, for one person or many."""
    output.check("period.csv", "subjects.csv", inputs=reading.inputs)
    prepare_jax(long_vectors=True)
    options = {"preset": preset, "particles": particles, "mask_light": mask_light, "place": place}
    is_many = each or many.is_asked_for
    if not done_for_one(lambda: _one(reading, options, output), is_many, reading.subject):
        run_many("period", options | reading.keywords(), many, output, reading.inputs, _summarise)


def _one(reading: Reading, options: dict[str, Any], output: Output) -> None:
    with progress_bars() as progress:
        progress("Reading", 0)
        source = reading.only_person()
        from cfjax.cohort.applications.period import estimate_period

        keep_programs()
        result = estimate_period(source, **options, seed=output.seed, progress=progress)
        output.write_table("subjects.csv", result.subjects)
        output.finish_with("period", result, lambda: report.period_report(result), progress)
    for warning in result.warnings:
        warn(warning)
    _summarise(result)
    output.announce("period.csv", "subjects.csv")


def _summarise(result: "PeriodResult | CohortResult") -> None:
    from cfjax.circadian.signals.grid import clock_label

    for row in result.subjects.filter(status="ok").head(_MOST_PRINTED).to_dicts():
        doubted = "cannot_tell" in row["flags"]
        caveat = "this record cannot tell the period. At face value, " if doubted else ""
        print(
            f"{row['subject']}: {caveat}period {row['tau_h']:.2f} h ({row['lower_h']:.2f} to "
            f"{row['upper_h']:.2f}) from {row['nights']} nights; mid-sleep at "
            f"{clock_label(row['mid_sleep_h'])}."
        )
    errors = result.subjects.select("mae_h", "fixed_mae_h", "habit_mae_h").mean().row(0)
    print(
        "Mean error of predicted sleep and waking: {:.2f} h, against {:.2f} h with a fixed period "
        "and {:.2f} h from the last week's clock times.".format(*errors)
    )
