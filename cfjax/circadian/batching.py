"""Answering the bank runs of many people in batches of one shape."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import numpy as np

from cfjax.circadian.bank import Asking, BankRun, run_banks
from cfjax.circadian.tracker import Track
from cfjax.core.results import RESULTS
from cfjax.errors import InputError

_Result = TypeVar("_Result")
_BYTES_PER_BIN = 160  # for each member: its light, its noise and XLA's copies of them


def run_together(
    people: Sequence[Asking[_Result]], paper: bool, most_members: int = 1, memory: float = np.inf
) -> list[_Result | Exception]:
    """Each person's result, or the error that stopped them.

    A device takes as many people as fit `most_members` and `memory` bytes, and one at least.
    """
    outcomes: dict[int, _Result | Exception] = {}
    waiting: dict[int, BankRun] = {}

    def resume(person: int, tracks: Track | None) -> None:
        try:
            waiting[person] = people[person].send(_checked(tracks))  # pyright: ignore[reportArgumentType]
        except StopIteration as finished:
            outcomes[person] = finished.value
        except Exception as error:
            outcomes[person] = error

    for person in range(len(people)):
        resume(person, None)
    while waiting:
        first = next(iter(waiting.values()))
        members, bins = _shape(first)
        fits = min(memory / (_BYTES_PER_BIN * bins), most_members) / members
        # A power of two, so that a small change in free memory compiles nothing new.
        per_device = 2 ** int(np.log2(max(fits, 1)))
        alike = [person for person, run in waiting.items() if _shape(run) == (members, bins)]
        batch = alike[: per_device * jax.local_device_count()]
        answers = run_banks([waiting.pop(person) for person in batch], paper, per_device)
        for person, tracks in zip(batch, answers, strict=True):
            resume(person, tracks)
    return [outcomes[person] for person in range(len(people))]


def _shape(run: BankRun) -> tuple[int, int]:
    return len(run.bank.blind), len(run.evidence.light.lux)


def _checked(tracks: Track | None) -> Track | None:
    failed = np.zeros(0) if tracks is None else np.asarray(tracks.result != RESULTS.successful)
    if tracks is not None and failed.any():
        cause = RESULTS[jax.tree.map(lambda leaf: leaf[failed.argmax()], tracks.result)]
        raise FilterFailed(f"The filter failed. {cause}")
    return tracks


class FilterFailed(InputError):
    """The numbers of one person's filter broke down."""
