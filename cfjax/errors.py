"""The error that bad input raises."""

from collections.abc import Sequence
from typing import get_args


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the cure."""


class SeveralPeople(InputError):
    """A source that was read as one person's, and holds more. `people` are any names it gives."""

    def __init__(self, message: str, people: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.people = tuple(people)


def require_path(path: object, place: str) -> None:
    """An unset variable gives an empty path, which would stand for the current folder."""
    if isinstance(path, str) and not path.strip():
        raise InputError(f"{place}: the path is empty. Name a file, or write . for this folder.")


def check_choice(name: str, value: str, kind: object) -> None:
    if value not in get_args(kind):
        raise InputError(f"There is no {name} {value!r}. Choose from {', '.join(get_args(kind))}.")
