"""The error that bad input raises."""

from typing import get_args


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the cure."""


def check_choice(name: str, value: str, kind: object) -> None:
    if value not in get_args(kind):
        raise InputError(f"There is no {name} {value!r}. Choose from {', '.join(get_args(kind))}.")
