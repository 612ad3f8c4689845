"""The way in: paths or frames to one person's Recording, or to many."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

from cfjax.errors import InputError, SeveralPeople, require_path
from cfjax.io.formats import FORMATS
from cfjax.io.loading import Found, load, name_of
from cfjax.io.log import listed
from cfjax.io.options import Keywords, Options
from cfjax.io.recording.recording import CORE, SIGNALS, TEMPERATURES, Recording
from cfjax.io.tables.frames import TableSource, is_frame
from cfjax.io.tables.table import same_form
from cfjax.progress import Progress, quietly

Data = TableSource | Sequence[TableSource] | None


class ReadKeywords(Keywords, total=False):
    """The keywords of `read`, for functions that pass them on."""

    steps: Data
    heart_rate: Data
    light: Data
    sleep: Data
    core_temperature: Data
    subject: str | int | None


def read(
    source: Data = None,
    *,
    steps: Data = None,
    heart_rate: Data = None,
    light: Data = None,
    sleep: Data = None,
    core_temperature: Data = None,
    subject: str | int | None = None,
    progress: Progress = quietly,
    **options: Unpack[Keywords],
) -> Recording:
    """Read one person's recording. Each file's format is found from its content.

    Args:
        source: A file, a folder, an archive, a pandas or Polars frame, or a list of these.
        steps: Data to take the steps from, and nothing else.
        heart_rate: The same for heart rate, in beats a minute.
        light: The same for light, in lux.
        sleep: The same for sleep, as scores or as a diary.
        core_temperature: The same for the temperature from a capsule or a rectal probe.
        subject: The person to pick from a table of many.
        progress: Is called with the name of a stage and its share done, during a long read.
        **options: What the content cannot settle. `tz` is the wearer's time zone, such as
            "Europe/Berlin". `clock` says how times without a zone run: "local", "fixed" (which
            ignores clock changes) or "utc". `since` and `until` are the first and the last local
            date to keep. `columns` names columns by role, as in `{"heart_rate": "pulse_avg"}`.
            `asleep_values` lists the values of a sleep column that mean asleep. `day_first`,
            `decimal` and `encoding` say how dates, numbers and text are written.

    Returns:
        The signals on a grid of minutes, with notes of all that was assumed.

    Raises:
        InputError: If the data cannot be used. It names the file, the cause and the cure.
    """
    by_signal = (steps, heart_rate, light, sleep, core_temperature)
    found = _load(source, by_signal, Options(**options), progress)
    people = list(found.people)
    subject = None if subject is None else same_form(str(subject))
    if subject is None and len(people) > 1:
        raise SeveralPeople(
            f"{found.name}: holds {len(people)} people ({listed(people, 40)}). "
            "Choose one with --subject."
        )
    if subject is not None and not people:
        raise InputError(
            f"{found.name}: has no subject column to find {subject} in. Leave out --subject, or "
            "name the column with --column subject=NAME."
        )
    if subject is not None and subject not in people:
        raise InputError(
            f"{found.name}: has no subject {subject}. Give --subject one of {listed(people, 40)}."
        )
    return found.recording(next(iter(people), None) if subject is None else subject)


def as_recording(source: Data | Recording, reading: dict[str, Any]) -> Recording:
    """Take a recording, or read one.

    Args:
        source: A Recording, or what `read` takes.
        reading: The keywords of `read`.

    Returns:
        The recording.

    Raises:
        InputError: If it cannot be read, or keywords are given for one that has been.
    """
    if not isinstance(source, Recording):
        return read(source, **reading)
    for name in (name for name, value in reading.items() if value is not None):
        raise InputError(f"A Recording has been read already, so `{name}` cannot apply to it.")
    return source


def read_people(
    source: Data = None,
    *,
    steps: Data = None,
    heart_rate: Data = None,
    light: Data = None,
    sleep: Data = None,
    core_temperature: Data = None,
    skipped: dict[str, InputError] | None = None,
    **options: Unpack[Keywords],
) -> Iterator[tuple[str, Recording]]:
    """Read each subject of tables that hold many, with the files read once.

    Args:
        source: A file, a folder, an archive, a pandas or Polars frame, or a list of these.
        steps: Data to take the steps from, and nothing else.
        heart_rate: The same for heart rate, in beats a minute.
        light: The same for light, in lux.
        sleep: The same for sleep, as scores or as a diary.
        core_temperature: The same for the temperature from a capsule or a rectal probe.
        skipped: If given, it collects the errors of people who have nothing usable.
        **options: As for `read`.

    Yields:
        Each subject and their recording. Data with no subject column is one person, who is named
        for the file.

    Raises:
        InputError: If a file cannot be used, or a person cannot and `skipped` is not given.
    """
    by_signal = (steps, heart_rate, light, sleep, core_temperature)
    found = _load(source, by_signal, Options(**options))
    if found.unlabelled and len(found.people) > 1:
        raise InputError(
            f"{found.unlabelled[0].source}: does not say whose rows it holds, though other files "
            "hold many people. Give it a subject column, or leave it out."
        )
    for subject in found.people or [None]:
        try:
            recording = found.recording(subject)
        except InputError as error:
            if skipped is None:
                raise
            skipped[subject or found.name] = error
        else:
            yield recording.name, recording


def _load(
    source: Data,
    by_signal: Sequence[Data],
    options: Options,
    progress: Progress = quietly,
) -> Found:
    # What is given for one signal comes first, so that it outranks the same signal elsewhere.
    given = zip(("steps", "heart_rate", "light", "asleep", CORE), by_signal, strict=True)
    items = [(item, signal) for signal, data in given for item in _items(data)]
    items += [(item, None) for item in _items(source)]
    if not items:
        raise InputError("Nothing to read. Give a file, a folder or an archive.")
    found = load(name_of((_items(source) or [items[0][0]])[0]), items, FORMATS, options, progress)
    used = {role for context in found.contexts for role in context.named_roles}
    if "other" not in used and found.copy_as_other(options.columns.get("other", "")):
        used.add("other")
    for role in options.columns.keys() - used:
        raise InputError(
            f"{found.name}: no plain table has a column '{options.columns[role]}'. "
            f"Check --column {role}=..., or leave it out."
        )
    return found


def _items(data: Data) -> list[TableSource]:
    if data is None:
        return []
    items = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    for item in items:
        require_path(item, "Nothing to read")
        if not (is_frame(item) or isinstance(item, str | os.PathLike)):
            raise InputError(
                f"Cannot read {type(item).__name__} {str(item)[:40]!r}. "
                "Give a path, or a pandas or Polars frame."
            )
    return items


def signal_for(name: str) -> str:
    """Tell which signal a user means.

    Args:
        name: A signal's name, in any case and spacing, or that of a column.

    Returns:
        The signal, which is "other" for a column of any other name. So is a temperature, since a
        column of that name may hold it in any unit, or as a deviation.
    """
    name = name.strip().lower().replace("-", "_").replace(" ", "_")
    is_signal = name in SIGNALS and name not in TEMPERATURES
    return {"sleep": "asleep"}.get(name, name if is_signal else "other")
