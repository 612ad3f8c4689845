"""Sets of options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

from cfjax.cli.terminal import filtered_output
from cfjax.errors import require_path

# Paths are taken as text, since Path("") is the current folder.
_AS_TEXT = {
    Path: str,
    Path | None: str | None,
    list[Path]: list[str],
    list[Path] | None: list[str] | None,
}


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and hand the command the dataclass.

    The command is also spared empty paths, and what it prints has no control codes.
    """
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }
    flat = [
        field.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for field in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]
    paths = [p.name for p in flat if _as_text(p) is not p]
    flat = [_as_text(parameter) for parameter in flat]

    @functools.wraps(command)
    def flattened(**options: Any) -> None:
        options |= {name: _as_path(options[name], name) for name in paths}
        grouped = {
            name: group(**{f.name: options.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        with filtered_output():
            command(**grouped, **options)

    flattened.__signature__ = inspect.Signature(flat)  # pyright: ignore[reportAttributeAccessIssue]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened


def _as_text(parameter: inspect.Parameter) -> inspect.Parameter:
    kind, *details = get_args(parameter.annotation) or [None]
    if kind not in _AS_TEXT:
        return parameter
    default = parameter.default
    return parameter.replace(
        annotation=Annotated[_AS_TEXT[kind], *details],
        default=str(default) if isinstance(default, Path) else default,
    )


def _as_path(given: str | list[str] | None, name: str) -> Path | list[Any] | None:
    if isinstance(given, list):
        return [_as_path(item, name) for item in given]
    is_argument = name in ("path", "paths", "table")
    require_path(given, "PATH" if is_argument else f"--{name.replace('_', '-')}")
    return None if given is None else Path(given)
