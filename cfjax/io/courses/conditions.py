"""What is left of each sample's name once its time is out: a condition, and perhaps a replicate."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cfjax.io.courses.courses import ONLY_CONDITION
from cfjax.io.courses.stamps import TIME

_LETTERS = r"(?:\d\.\d|[+-]/[+-]|[^\W_]|\+)+"
# A minus that joins nothing is a sign, as in Cre-_0h and 0h_-Dox.
_WORD = re.compile(rf"{TIME}|(?:(?<![^_ ])-(?=[^\W\d_]))?{_LETTERS}(?:-(?![^_ ]))?|(?<=_)-(?=_)")
_SERIAL = re.compile(r"[A-Za-z]*\d+[a-z]?|(?=.*\d)[A-Z\d]{6,}")
_CLUTTER = {
    *("x", "bam", "cel", "fastq", "fq", "gz", "txt", "sorted"),
    *("count", "counts", "tpm", "fpkm", "rpkm"),
}
_COUNTERS = r"()(0?[1-9]|[12]\d)", r"()([a-hA-H])", r"(.*[^\W\d_])(\d\d?)"
_OF_CONDITIONS = re.compile(
    r"(?i)drug|dose|compound|cpd|treat(ment)?|trt|cond(ition)?|group|strain|line|clone|diet|type"
    r"|medium|geno(type)?|site|variant|construct|guide|(sh|si|sg)(rna)?"
)
_OF_REPLICATES = re.compile(
    r"(?i)[mnsb]|wt|ko|ctrl?|control|mock|sample|donor|patient|subject|rat|fish|plant|exp|set"
    r"|batch|run|well|flask|culture|pool"
)

Words = list[list[str]]


class Grouping(NamedTuple):
    """Each sample's condition. `merged` has the names that were taken for replicates of another."""

    conditions: list[str]
    merged: list[str]


def words_of(rests: Sequence[str]) -> Words:
    plus = {word[:-1] for rest in rests for word in _WORD.findall(rest) if word.endswith("+")}

    def signed(match: re.Match[str]) -> str:
        """In Cre-4h the hyphen is a sign only if there is a Cre+."""
        is_minus = match[0] in plus and match.string.startswith("-", match.end())
        return match[0] + "-" * is_minus

    return [[signed(m) for m in _WORD.finditer(rest.replace("\u2212", "-"))] for rest in rests]


def groupings(
    words: Words, times: Sequence[float], is_marked: bool, is_path: bool
) -> list[Grouping]:
    """One, or two if a letter or a number could as well count replicates as name conditions."""
    uses = Counter(word for name in words for word in set(name))
    common = {word for word in uses if uses[word] == len(words)} - {TIME}
    clutter = common if is_path else {word for word in common if word.lower() in _CLUTTER}
    words = _without_serials([[w for w in name if w not in clutter] for name in words], times)
    apart = _condition_names(words, times)
    if is_marked or has_replicates(times, apart):
        return [Grouping(apart, [])]
    for pattern in _COUNTERS:
        stems, is_sure = _without_counter(words, pattern)
        together = _condition_names(stems, times)
        if has_replicates(times, together):
            is_plain = pattern != _COUNTERS[-1]
            merged = Grouping(together, [] if is_plain else list(dict.fromkeys(apart)))
            return [merged] if is_sure else [Grouping(apart, []), Grouping(together, [])]
    return [Grouping(apart, [])]


def has_replicates(times: Sequence[float], conditions: Sequence[str]) -> bool:
    return len(set(zip(times, conditions, strict=True))) < len(times)


def one_spelling(conditions: Sequence[str], times: Sequence[float | None]) -> dict[str, str]:
    """A stray wt among WT is a slip. AA beside Aa, each with a course of its own, is not."""
    spans: dict[str, set[float | None]] = {}
    for condition, time in zip(conditions, times, strict=True):
        spans.setdefault(condition, set()).add(time)
    usual: dict[str, str] = {}
    for name in sorted(spans, key=lambda name: -len(spans[name])):
        usual.setdefault(name.casefold(), name)
    return {
        name: name if len(spans[name] & spans[first]) >= 3 else first
        for name in spans
        for first in [usual[name.casefold()]]
    }


def _condition_names(words: Words, times: Sequence[float]) -> list[str]:
    names = ["_".join(word for word in name if word != TIME) or ONLY_CONDITION for name in words]
    spellings = one_spelling(names, times)
    return [spellings[name] for name in names]


def _without_serials(words: Words, times: Sequence[float]) -> Words:
    """A number that never recurs at another time names a sample, and no condition."""

    def is_serial(column: Sequence[str]) -> bool:
        is_nested = len(set(zip(column, times, strict=True))) == len(set(column))
        return is_nested and all(_SERIAL.fullmatch(word) for word in column)

    for end in 1, -1:  # names of unequal length line up at one end or the other
        columns = zip(*(name[::end] for name in words), strict=False)
        serials = {place for place, column in enumerate(columns) if is_serial(column)}
        words = [
            [w for i, w in enumerate(name[::end]) if i not in serials][::end] for name in words
        ]
    uses = Counter(word for name in words for word in set(name))
    lone = {word for word in uses if uses[word] == 1 and _SERIAL.fullmatch(word)}
    return [[word for word in name if word not in lone] for name in words]


def _without_counter(words: Words, pattern: str) -> tuple[Words, bool]:
    """Drop the last count, as in _2, _B or WT2, and say whether it surely counts replicates."""
    stems, counts, follows_time, before = [], set(), True, set()
    # The m of m1 and m2 is part of the count, but A1 and B1 are of two conditions.
    letters = {m[1].lower() for name in words for w in name if (m := re.fullmatch(pattern, w))}
    letters = {stem for stem in letters if len(stem) == 1}
    for name in words:
        matches = [(i, m) for i, word in enumerate(name) if (m := re.fullmatch(pattern, word))]
        if not matches:
            stems.append(name)
            continue
        place, match = matches[-1]
        stem, count = match.groups()
        previous = stem or (name[place - 1] if place else "")
        kept = [stem] if len(stem) > 1 or len(letters) > 1 else []
        stems.append([*name[:place], *kept, *name[place + 1 :]])
        counts.add(int(count) if count.isdecimal() else ord(count.lower()) - ord("a") + 1)
        follows_time &= previous == TIME
        before.add(previous)
    counts_up = counts == set(range(1, len(counts) + 1))
    if follows_time:
        return (stems if 1 in counts else words), True
    if 1 not in counts or (pattern == _COUNTERS[-1] and not counts_up and max(counts) > 9):
        return words, True
    if not counts_up or any(_OF_CONDITIONS.fullmatch(word) for word in before):
        return stems, False
    is_shared = len(before) > 1 or all(_OF_REPLICATES.fullmatch(word) for word in before)
    return stems, is_shared or pattern == _COUNTERS[0]
