"""A public docstring is enough to call the thing."""

import functools
import importlib
import inspect
import re

import pytest

from tests.promises.surface import MODULES, library


def unnamed(function, described):
    """The arguments that are neither an entry of a section nor quoted as code."""
    return [
        name
        for name in inspect.signature(function).parameters
        if name != "self"
        and not re.search(rf"^ +\**{name}( \(.*\))?:|`{name}`", described or "", re.MULTILINE)
    ]


def public_callables():
    for path, arguments in library().items():
        module = max((m for m in MODULES if path.startswith(f"{m}.")), key=len)
        if arguments:
            names = path.removeprefix(f"{module}.").split(".")
            yield functools.reduce(getattr, names, importlib.import_module(module))


def test_every_public_docstring_names_each_argument():
    found = {f.__qualname__: unnamed(f, inspect.getdoc(f)) for f in public_callables()}
    assert {"fit", "Forger", "Objective.value"} <= found.keys()
    assert {name: left for name, left in found.items() if left} == {}


@pytest.mark.parametrize(
    ("described", "left"),
    [
        ("Go.\n\nArgs:\n    step: Hours.\n    **more: The rest.", []),
        ("Go by `step`, and more.", ["more"]),
        ("Go a step.\n\nArgs:\n    steps: Hours.", ["step", "more"]),
        (None, ["step", "more"]),
    ],
)
def test_the_check_sees_an_argument_that_is_left_out(described, left):
    assert unnamed(lambda step, **more: 0, described) == left
