"""Which part of each sample's name is its time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cfjax.io.courses.times import NOTATIONS, UNITS, Stamp, stamps_of

TIME = "\x00"  # stands in a name where its time was

_BARE = re.compile(r"(?<![\d.])\d+(?:[.,]\d+)?(?![^\W_]{2}|[M%])|(?<=[^\d]\.)\d+(?![^\W_]{2}|[M%])")
_ZERO = re.compile(r"(?i)(?<![^\W_])t?0+(?![^\W_]|\.\d)")
_CONTROL = re.compile(r"(?i)(?<![a-z])ct[ _.-]")
_CIRCADIAN = 0  # the number of the notation of ZT and CT

Parsed = dict[int, tuple[Stamp, str]]  # by position: the time, and the rest of the name
_Field = tuple[int, str]  # a notation's number, and the unit or the prefix that it was written with
_Found = list[tuple[_Field, re.Match[str]]]


class _Candidate(NamedTuple):
    parsed: Parsed
    sureness: float


def by_notation(names: Sequence[str]) -> list[Parsed]:
    """The likeliest choice of times, and any that is as likely. Empty if none gives three."""
    found = [_times_in(name) for name in names]
    # Beside KO_6h, the CT of CT_6h is a control, and not circadian time.
    prefixed = [any(kind[0] == _CIRCADIAN for kind, _ in each) for each in found]
    if any(prefixed) and any(each and not has for each, has in zip(found, prefixed, strict=True)):
        plain = [_times_in(name, _CIRCADIAN + 1) for name in names]
        own = [(n, p) for n, p, has in zip(names, plain, prefixed, strict=True) if has]
        if all(times and _CONTROL.search(name) for name, times in own):
            found = plain
    candidates: list[_Candidate] = []
    for field in sorted({field for each in found for field, _ in each}):
        for which in 0, -1:
            parsed = _by_field(names, found, field, which)
            stamps = {stamp for stamp, _ in parsed.values()}
            if len(stamps) >= 3 and all(parsed != other.parsed for other in candidates):
                sureness = NOTATIONS[field[0]][1]
                starts_at_zero = sureness < 2 and any(stamp.amount == 0 for stamp in stamps)
                candidates.append(_Candidate(parsed, sureness + 0.5 * starts_at_zero))
    if not candidates:
        return []
    best = max(candidates, key=lambda each: (len(each.parsed), each.sureness))

    def is_rival(other: _Candidate) -> bool:
        if len(other.parsed) == len(best.parsed):
            return other.sureness == best.sureness
        is_part = other.parsed.items() <= best.parsed.items()
        is_surer = int(other.sureness) > int(best.sureness)
        return is_surer and not is_part and 2 * len(other.parsed) > len(best.parsed)

    rivals = [other.parsed for other in candidates if other is not best and is_rival(other)]
    return [best.parsed, *rivals[:1]]


def _times_in(name: str, first: int = 0) -> _Found:
    """All that could be a time. Where two overlap, the surer notation has it."""
    found: _Found = []
    for number, (notation, _) in enumerate(NOTATIONS[first:], first):
        for match in notation.finditer(name):
            if all(match.end() <= m.start() or m.end() <= match.start() for _, m in found):
                word = "" if "seconds" in notation.groupindex else match["unit"].lower()
                found.append(((number, UNITS.get(word, word)), match))
    return found


def _by_field(names: Sequence[str], found: list[_Found], field: _Field, which: int) -> Parsed:
    """Names without the field may write their time another way, as Day1 does beside 6h."""
    own = [[match for kind, match in each if kind == field] for each in found]
    beside = {kind for each, has in zip(found, own, strict=True) if has for kind, _ in each}
    matches = {}
    for position, each in enumerate(found):
        others = [
            match
            for kind, match in each
            if kind not in beside and _may_mix(kind, field) and NOTATIONS[kind[0]][1]
        ]
        if own[position] or others:
            matches[position] = own[position][which] if own[position] else others[0]
    stamps = stamps_of(list(matches.values()))
    # Beside 30min and 2h, the start is often plain 0.
    zeros = ((position, _ZERO.search(name)) for position, name in enumerate(names))
    parsed = {
        position: (Stamp(0, None), _with_time_masked(match)) for position, match in zeros if match
    }
    for (position, match), stamp in zip(matches.items(), stamps, strict=True):
        parsed[position] = stamp, _with_time_masked(match)
    return dict(sorted(parsed.items()))


def _may_mix(first: _Field, second: _Field) -> bool:
    return all(word in ("", *UNITS) for _, word in (first, second))


def _with_time_masked(match: re.Match[str]) -> str:
    return match.string[: match.start()] + TIME + match.string[match.end() :]


def by_position(names: Sequence[str], has_marked_replicates: bool) -> list[Parsed]:
    """Names such as WT_4_1, in which one number counts replicates and so the other is the time."""
    numbers = (re.fullmatch(r"(-?\d+(?:[.,]\d+)?)[\W_]*", name) for name in names)
    plain = {i: float(match[1].replace(",", ".")) for i, match in enumerate(numbers) if match}
    if len(set(plain.values())) >= 3 and 2 * len(plain) > len(names):
        return [{i: (Stamp(amount, None), TIME) for i, amount in plain.items()}]
    found = {i: each for i, name in enumerate(names) if (each := list(_BARE.finditer(name)))}
    candidates = []
    for position in (-1, -2, 0):
        matches = {i: each[position] for i, each in found.items() if len(each) >= -position}
        if position == 0:
            matches = {i: match for i, match in matches.items() if match.start() == 0}
        amounts = {i: float(match[0].replace(",", ".")) for i, match in matches.items()}
        distinct = set(amounts.values())
        may_count = distinct == set(range(1, len(distinct) + 1)) and not has_marked_replicates
        if 3 <= len(distinct) < len(amounts) and not may_count:
            candidates.append(
                {i: (Stamp(amounts[i], None), _with_time_masked(matches[i])) for i in matches}
            )
    fullest = max(map(len, candidates), default=0)
    distinct = [each for i, each in enumerate(candidates) if each not in candidates[:i]]
    return [parsed for parsed in distinct if len(parsed) == fullest]
