"""`cfjax simulate`."""

from typing import Annotated, Any

import typer

from cfjax.circadian.settings import Scenario
from cfjax.cli.groups import with_option_groups
from cfjax.cli.output import Output
from cfjax.cli.runtime import prepare_jax, progress_bars
from cfjax.errors import InputError


@with_option_groups
def simulate(
    scenario: Annotated[Scenario, typer.Option(help="The schedule and the noise.")],
    output: Output,
    days: Annotated[
        int | None, typer.Option(help="Days to record.", show_default="20 for paper-N, else 30")
    ] = None,
    people: Annotated[int, typer.Option(help="People to simulate.", min=1)] = 1,
) -> None:
    """Write simulated recordings whose true phase is known."""
    output.check("truth.csv")
    prepare_jax()
    with progress_bars() as progress:
        progress("Simulating", 0)
        import polars as pl

        from cfjax.circadian.simulation.scenarios import person_name, simulate_person

        names = {f"{person_name(index)}.csv" for index in range(people)}
        output.check(*(f"people/{name}" for name in sorted(names)))
        others = {path.name for path in (output.out / "people").glob("*.csv")} - names
        if others:
            raise InputError(
                f"{output.out / 'people'}: already holds {min(others)}, which the new truth.csv "
                "would not describe. Remove the folder, or change --out."
            )
        truths, first = [], None
        for index in range(people):
            person = simulate_person(scenario, days=days, seed=output.seed, person=index)
            output.write(
                f"people/{person_name(index)}.csv", person.recording.to_table().write_csv()
            )
            truths.append(person.truth)
            first = first or person
            progress("Simulating", (index + 1) / people)
        assert first is not None
        output.write("truth.csv", pl.concat(truths).write_csv())
        settings = {"scenario": scenario, "days": first.recording.minutes // 1440, "people": people}

        def page() -> Any:
            from cfjax.report.simulation_page import simulation_report

            return simulation_report(first, settings)

        output.finish("simulate", {"settings": settings}, page)
    output.announce("people", "truth.csv")
