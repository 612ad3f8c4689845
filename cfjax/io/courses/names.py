"""Times and conditions from the names of samples, such as WT_ZT04_rep1."""

import re
from collections import Counter
from collections.abc import Sequence

from cfjax.io.courses.courses import ONLY_CONDITION, Sample
from cfjax.io.courses.times import NOTATIONS, Stamp, in_one_unit, stamps_of
from cfjax.io.log import Log, listed

REPLICATE = re.compile(
    r"(?i)(?:(?<![a-z])(?:bio|tech)?|(?-i:(?=R)))(?:replicate|repl?|mouse|animal)[ _.#-]?"
    r"(?:\d+|[a-z])(?![a-z0-9])|(?<![a-z])b?r\d\d?(?![a-z0-9])"
)
_WORD = re.compile(r"(?:\d\.\d|[+-]/[+-]|[^\W_]|\+)+")
_BARE = re.compile(r"(?<![\d.])\d+(?:[.,]\d+)?(?![^\W_]{2})|(?<=[^\d]\.)\d+(?![^\W_]{2})")
_SUMMARIES = {"mean", "avg", "average", "median", "sd", "std", "stdev", "se", "sem", "pval"}
_CLUTTER = {"x", "bam", "cel", "gz", "txt", "sorted", "count", "counts", "tpm", "fpkm", "rpkm"}

Parsed = dict[int, tuple[Stamp, str]]  # by position: the time, and the rest of the name


def parse_names(names: Sequence[str], place: str, log: Log) -> tuple[dict[int, Sample], str | None]:
    """The names that hold a time, by position, and the unit of time. Empty if they hold none."""
    bare = [REPLICATE.sub("_", name) for name in names]
    marked = {i for i, name in enumerate(names) if name != bare[i]}
    bare = _without_dotted_replicates(bare, marked)
    parsed = _by_notation(bare)
    guessed = not parsed
    parsed = parsed or _by_position(bare, bool(marked))
    words = {i: _WORD.findall(rest) for i, (_, rest) in parsed.items()}
    summaries = [i for i in words if _SUMMARIES & {word.lower() for word in words[i]}]
    if 0 < len(summaries) < len(words):
        log.note(f"Summaries are no samples: {listed([names[i] for i in summaries])}.")
        words = {i: words[i] for i in words if i not in summaries}
    times, unit = in_one_unit([parsed[i][0] for i in words], place)
    is_path = all(re.search(r"[/\\].*[/\\.]|\.bam$", names[i]) for i in words)
    conditions = _conditions(list(words.values()), times, [i in marked for i in words], is_path)
    if not _has_replicates(times, conditions) and not marked:
        stems = [re.sub(r"(?:(?:^|_)[A-Za-z]?|(?<=[^\W\d]))\d\d?$", "", c) for c in conditions]
        if _has_replicates(times, stems):
            log.warn(
                f"{place}: {listed(list(dict.fromkeys(conditions)))} were taken for replicates. "
                "If they are conditions, give a sample sheet with --samples."
            )
            conditions = stems
    samples = {
        i: Sample(names[i], time, condition or ONLY_CONDITION)
        for i, time, condition in zip(words, times, conditions, strict=True)
    }
    if guessed and not all(re.fullmatch(r"[-\d.,]+", s.name) for s in samples.values()):
        if not _has_replicates(times, conditions):
            return {}, None  # S1, S2, S3 only count the samples
        last = samples[max(samples)]
        log.warn(
            f"{place}: the names mark no time, so '{last.name}' was read as time {last.time:g}, "
            "and so on. If that is wrong, give a sample sheet with --samples."
        )
    return samples, unit


def _has_replicates(times: Sequence[float], conditions: Sequence[str]) -> bool:
    return len(set(zip(times, conditions, strict=True))) < len(times)


def _without_dotted_replicates(names: list[str], marked: set[int]) -> list[str]:
    """R and pandas number repeats as ZT4, ZT4.1, ZT4.2, which are not fractions of an hour."""
    endings: dict[str, set[int]] = {}
    for name in names:
        if match := re.fullmatch(r"(.*\d[a-zA-Z]*)\.(\d\d?)", name):
            endings.setdefault(match[1], set()).add(int(match[2]))
    counting = [
        ends == set(range(1, len(ends) + 1)) and len(ends) != 9 for ends in endings.values()
    ]
    if marked or sum(counting) < max(3, len(counting) / 2):
        return names
    marked.update(range(len(names)))
    return [stem if (stem := name.rpartition(".")[0]) in endings else name for name in names]


def _by_notation(names: Sequence[str]) -> Parsed:
    for notation in NOTATIONS:
        found = [list(notation.finditer(name)) for name in names]
        for which in (0, -1):
            matches = {i: each[which] for i, each in enumerate(found) if each}
            stamps = stamps_of(list(matches.values()))
            if len(set(stamps)) >= 3:
                parsed = {
                    i: (stamp, _without(match))
                    for (i, match), stamp in zip(matches.items(), stamps, strict=True)
                }
                return dict(sorted((_unitless_zeros(names) | parsed).items()))
    return {}


def _unitless_zeros(names: Sequence[str]) -> Parsed:
    """Beside 30min and 2h, the start is often plain 0."""
    zeros = (re.search(r"(?i)(?<![^\W_])t?0+(?![^\W_]|\.\d)", name) for name in names)
    return {i: (Stamp(0, None), _without(match)) for i, match in enumerate(zeros) if match}


def _without(match: re.Match[str]) -> str:
    return f"{match.string[: match.start()]}_{match.string[match.end() :]}"


def _by_position(names: Sequence[str], has_marked_replicates: bool) -> Parsed:
    """Names such as WT_4_1, in which one number counts replicates and so the other is the time."""
    plain = {i: n for i, n in enumerate(names) if re.fullmatch(r"-?\d+([.,]\d+)?_*", n)}
    if len(set(plain.values())) >= 3 and 2 * len(plain) > len(names):
        amounts = {i: float(name.rstrip("_").replace(",", ".")) for i, name in plain.items()}
        return {i: (Stamp(amount, None), "") for i, amount in amounts.items()}
    found = {i: each for i, name in enumerate(names) if (each := list(_BARE.finditer(name)))}
    candidates = []
    for position in (-1, -2):
        matches = {i: each[position] for i, each in found.items() if len(each) >= -position}
        amounts = {i: float(match[0].replace(",", ".")) for i, match in matches.items()}
        distinct = set(amounts.values())
        may_count = distinct == set(range(1, len(distinct) + 1)) and not has_marked_replicates
        if 3 <= len(distinct) < len(amounts) and not may_count:
            candidates.append({i: (Stamp(amounts[i], None), _without(matches[i])) for i in matches})
    return candidates[0] if len(candidates) == 1 else {}


def _conditions(
    words: list[list[str]], times: Sequence[float], marked: Sequence[bool], is_path: bool
) -> list[str]:
    """What is left of each name without its replicate, its serial numbers and its file type."""
    uses = Counter(word for name in words for word in set(name))
    common = {word for word in uses if uses[word] == len(words)}
    clutter = common if is_path else {word for word in common if word.lower() in _CLUTTER}
    serials = {w for w in uses if uses[w] == 1 and re.search(r"\d", w)}
    words = [[w for w in name if w not in clutter and w not in serials] for name in words]
    if not any(marked) and not _has_replicates(times, ["_".join(name) for name in words]):
        words = _without_bare_replicates(words, common)
    spellings: dict[str, str] = {}
    return [spellings.setdefault("_".join(name).casefold(), "_".join(name)) for name in words]


def _without_bare_replicates(words: list[list[str]], common: set[str]) -> list[list[str]]:
    """Drop the last word that counts 1, 2, 3 or A, B, C."""
    for pattern, start in ((r"0?[1-9]|[12]\d", "1"), ("[a-hA-H]", "a")):
        places = [
            max((i for i, w in enumerate(name) if re.fullmatch(pattern, w)), default=-1)
            for name in words
        ]
        found = {name[i] for name, i in zip(words, places, strict=True) if i >= 0}
        if start in {word.lower().lstrip("0") for word in found} and not found <= common:
            return [
                [word for i, word in enumerate(name) if i != place]
                for name, place in zip(words, places, strict=True)
            ]
    return words
