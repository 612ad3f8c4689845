"""What was assumed or set aside while reading."""

from collections import Counter
from dataclasses import dataclass, field
from typing import SupportsFloat


@dataclass
class Log:
    """Sentences, each kept once. Where one holds `{n}`, the counts of its repeats are added up."""

    _notes: Counter[str] = field(default_factory=Counter)
    _warnings: Counter[str] = field(default_factory=Counter)

    def note(self, sentence: str, n: SupportsFloat = 1) -> None:
        """Record an assumption.

        Args:
            sentence: What to say. It may hold `{n}`.
            n: How many things it concerns. With 0, nothing is recorded.
        """
        if n:
            self._notes[sentence] += round(float(n))

    def warn(self, sentence: str, n: SupportsFloat = 1) -> None:
        """Record something that the user should act on.

        Args:
            sentence: The fact and its cure. It may hold `{n}`.
            n: How many things it concerns. With 0, nothing is recorded.
        """
        if n:
            self._warnings[sentence] += round(float(n))

    def extend(self, other: "Log") -> None:
        """Take over the sentences of another log.

        Args:
            other: The log, which is left as it is.
        """
        self._notes.update(other._notes)
        self._warnings.update(other._warnings)

    def include(self, other: "Log") -> None:
        """Take over what a second reading of the same file said, and count nothing twice.

        Args:
            other: The log, which is left as it is.
        """
        self._notes |= other._notes
        self._warnings |= other._warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions, with their counts filled in."""
        return _with_counts(self._notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings, with their counts filled in."""
        return _with_counts(self._warnings)


def _with_counts(sentences: Counter[str]) -> tuple[str, ...]:
    return tuple(sentence.replace("{n}", f"{n:,}") for sentence, n in sentences.items())


def listed(names: list[str], most: int = 8) -> str:
    """Join names for a message.

    Args:
        names: The names. A long one is cut short.
        most: How many to show before the rest are only counted.

    Returns:
        The names, between commas.
    """
    shown = ", ".join(name[:60] for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
