"""The command line. Commands import the library when they run, so `--help` answers at once."""

import gc
import sys
from typing import Annotated

import typer

from cfjax import __version__
from cfjax.cli.cohort import cohort
from cfjax.cli.glucose import glucose
from cfjax.cli.inspect import inspect
from cfjax.cli.pathspace import pathspace
from cfjax.cli.period import period
from cfjax.cli.phase import demo, phase
from cfjax.cli.plan import plan
from cfjax.cli.shift import shift
from cfjax.cli.simulate import simulate
from cfjax.cli.terminal import allow_any_letter, printable
from cfjax.cli.tune import tune
from cfjax.errors import InputError

__all__ = ["main"]

app = typer.Typer(
    help="Circadian phase, day by day, from a watch or an actigraph.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cfjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    show: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


for command in (
    demo,
    phase,
    plan,
    cohort,
    inspect,
    simulate,
    tune,
    shift,
    period,
    glucose,
    pathspace,
):
    app.command()(command)


def main() -> None:
    allow_any_letter()
    try:
        app(prog_name="cfjax")
    except InputError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # spares the collector a last pass over all that JAX holds
