"""`cfjax glucose`."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfjax import report
from cfjax.cli.groups import with_option_groups
from cfjax.cli.many import Each, Many, done_for_one, run_many
from cfjax.cli.options import (
    Clock,
    DayFirst,
    Decimal,
    Encoding,
    Since,
    Subject,
    Until,
    Zone,
    column_option,
    hint_option,
    method_option,
    named_columns,
    reading_option,
)
from cfjax.cli.output import Output
from cfjax.cli.runtime import prepare_jax, progress_bars, warn
from cfjax.glucose.settings import TABLES, FilterName, ModelName, Preset

if TYPE_CHECKING:
    from cfjax.glucose.forecasting import GlucoseResult


@dataclass(frozen=True)
class Files:
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH", help="Finger-stick or continuous glucose readings."),
    ]
    meals: Annotated[
        Path | None,
        reading_option(
            "The meal log: times, and grams of carbohydrate. By default, any that PATH has.",
            metavar="FILE",
        ),
    ] = None
    tz: Zone = None
    subject: Subject = None
    since: Since = None
    until: Until = None
    unit: Annotated[
        str | None, hint_option("Of the readings: mg/dl or mmol/l.", "--unit", metavar="UNIT")
    ] = None
    column: Annotated[
        list[str] | None, column_option("time, date, glucose, meal_time, meal_date, carbs, subject")
    ] = None
    day_first: DayFirst = None
    clock: Clock = None
    decimal: Decimal = None
    encoding: Encoding = None

    def keywords(self) -> dict[str, Any]:
        """The keywords of `read_glucose`."""
        keywords = {
            k: v for k, v in dataclasses.asdict(self).items() if k not in ("paths", "column")
        }
        return keywords | {
            "clock": self.clock and self.clock.value,
            "columns": named_columns(self.column),
        }


@dataclass(frozen=True)
class Forecasting:
    filter: Annotated[
        FilterName,
        method_option("`auto` is joint for dense readings, else dual. `state` learns nothing."),
    ] = "auto"
    model: Annotated[
        ModelName,
        method_option("`personal` is best for real people. The others are physiological."),
    ] = "ultradian"
    preset: Annotated[
        Preset, method_option("`paper` follows Albers et al. (2017), and `robust` mends it.")
    ] = "default"
    learn: Annotated[
        list[str] | None,
        method_option(
            "A parameter to track; may be repeated.",
            metavar="NAME",
            show_default="c1, c3, k; or kp1, vmx, kabs",
        ),
    ] = None
    forgetting: Annotated[
        float | None,
        method_option(
            "Below 1, parameters may drift.", metavar="FACTOR", show_default="dual 0.9975, joint 1"
        ),
    ] = None
    tune: Annotated[
        bool | None,
        method_option(
            "Tune the noise on the first half of the readings.",
            "--tune/--no-tune",
            show_default="with the default preset",
        ),
    ] = None
    noise: Annotated[
        float | None,
        method_option(
            "The states' noise in an hour, as a share of their size.",
            metavar="SHARE",
            show_default="0.02",
        ),
    ] = None
    sensor_sd: Annotated[
        float | None,
        method_option(
            "The sd of a reading.", metavar="MG/DL", show_default="5; personal 2, or 10 if sparse"
        ),
    ] = None
    horizon: Annotated[
        float, method_option("Forecast dense readings this far ahead too.", metavar="MINUTES")
    ] = 60


@with_option_groups
def glucose(
    files: Files, forecasting: Forecasting, many: Many, output: Output, each: Each = False
) -> None:
    """Forecast glucose from readings and meals. For research, not for treatment."""
    inputs, options = [*files.paths, files.meals], dataclasses.asdict(forecasting)
    output.check(*TABLES, inputs=inputs)
    prepare_jax()
    from cfjax.io.people.manifest import manifest_at

    is_many = each or many.is_asked_for or len(files.paths) > 1
    is_many = is_many or manifest_at(files.paths, files.encoding) is not None
    if not done_for_one(lambda: _one(files, options, output), is_many, files.subject):
        options |= files.keywords() | {"source": files.paths}
        run_many("glucose", options, many, output, inputs, _caution)


def _caution(_: object) -> None:
    from cfjax.glucose.remarks import RESEARCH_ONLY

    print(RESEARCH_ONLY)


def _one(files: Files, options: dict[str, Any], output: Output) -> None:
    with progress_bars() as progress:
        progress("Reading", 0)
        from cfjax.io.glucose import read_glucose

        record = read_glucose(files.paths[0], **files.keywords())
        for warning in record.warnings:
            warn(warning)
        from cfjax.glucose.forecasting import forecast_glucose

        result = forecast_glucose(record, **options, seed=output.seed, progress=progress)
        output.finish_with("glucose", result, lambda: report.glucose_report(result), progress)
    _summarise(result)
    output.announce(*TABLES)


def _summarise(result: "GlucoseResult") -> None:
    from cfjax.glucose.remarks import RESEARCH_ONLY, TRY_PERSONAL
    from cfjax.glucose.scores import RANGE

    record, settings, last = result.record, result.settings, result.parameters.row(-1, named=True)
    print(
        f"{len(record.times):,} readings in {record.unit} and {len(record.meal_times):,} meals. "
        f"The {settings.filter.replace('kalman', 'Kalman')} filter, on the {settings.model} model."
    )
    share = result.time_in_range["in_range"]
    print(f"Time in range ({record.spelled_span(*RANGE)}): {share:.0%} of the readings.")
    if len(result.scores):
        _print_scores(result)
    for name, usual in result.nominal.items():
        print(
            f"{name} = {last[name]:.4g} (95% interval {last[f'{name}_lower']:.4g} to "
            f"{last[f'{name}_upper']:.4g}; it started at {usual:.4g})"
        )
    if settings.model == "personal":
        from cfjax.glucose.portrait import traits

        for trait in traits(record, last):
            print(f"{trait.name}: {trait.value} (95% interval {trait.interval}){trait.timing}")
    else:
        print(TRY_PERSONAL)
    for warning in result.warnings[len(record.warnings) :]:
        warn(warning)
    print(RESEARCH_ONLY)


def _print_scores(result: "GlucoseResult") -> None:
    methods = result.scores["method"].unique(maintain_order=True).to_list()
    record = result.record
    print(f"RMSE on the second half, in {record.unit}:")
    print("  ".join(["Forecast of ", *map(str.capitalize, methods), "Inside 95% interval"]))
    for (horizon,), rows in result.scores.group_by("horizon", maintain_order=True):
        errors = {
            method: record.spelled(rmse, 1).split()[0]
            for method, rmse in rows["method", "rmse"].iter_rows()
        }
        cells = (errors.get(method, "").rjust(len(method)) for method in methods)
        print("  ".join([f"{horizon:<12}", *cells, f"{rows['coverage'][0]:>19.0%}"]))
