"""Times and conditions from the names of samples, such as WT_ZT04_rep1."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cfjax.errors import InputError
from cfjax.io.courses.conditions import groupings, has_replicates, words_of
from cfjax.io.courses.courses import Sample
from cfjax.io.courses.doubt import AmbiguousSamples
from cfjax.io.courses.stamps import TIME, Parsed, by_notation, by_position
from cfjax.io.courses.times import CLOCK, Stamp, in_one_unit, in_order_given, meanings_of_m
from cfjax.io.log import Log, listed

REPLICATE = re.compile(
    r"(?i)(?:(?<![a-z])(?:(?:bio|tech)(?:logical|nical|l)?[ _.-]?)?|(?-i:(?=R)))"
    r"(?:replicate|repl?|mouse|animal)[ _.#-]?(?:\d+|[a-z])(?![a-z0-9])"
    r"|(?<![a-z])b?r\d\d?(?![a-z0-9])"
)
_MARK = "\x01"  # stands in a name where its replicate was
_SEQUENCER = re.compile(r"(?:_S\d+)?(?:_L\d{3})?_R[12]_001|_S\d+_L\d{3}")
# R joins words with dots, so MCF7.4h.1 holds no 7.4 h.
_JOINING_DOT = re.compile(r"(?i)((?<![a-z])(?!(?:zt|ct|t|d|day|time)\d)[a-z]+\d+)\.(?=\d+[a-z]*\.)")
_SUMMARIES = {"mean", "avg", "average", "median", "sd", "std", "stdev", "se", "sem", "pval"}
_NO_SAMPLE = re.compile(r"(?i)(?<![a-z])(blank|qc|pool(ed)?|input|ntc|water|std|standard)(?![a-z])")


class _Reading(NamedTuple):
    samples: dict[int, Sample]
    unit: str | None
    log: Log


def parse_names(names: Sequence[str], place: str, log: Log) -> tuple[dict[int, Sample], str | None]:
    """The names that hold a time, by position, and the unit of time. Empty if they hold none.

    Raises:
        AmbiguousSamples: If two readings are as likely, or a sample would be left out on a guess.
    """
    readings = list(_readings(names, place))
    if not readings:
        return {}, None
    if len(readings) > 1:
        sheets = [(list(reading.samples.values()), reading.unit) for reading in readings[:2]]
        raise AmbiguousSamples(f"{place}: the samples' names can be read in two ways.", sheets)
    samples, unit, remarks = readings[0]
    _require_whole(names, samples, unit, place)
    log.extend(remarks)
    marked = Counter(sample for sample in samples.values() if REPLICATE.search(sample.name))
    if repeats := [sample.name for sample, count in marked.items() if count > 1]:
        log.warn(
            f"{place}: some samples have the same name ({listed(repeats, 4)}), and were taken for "
            "further replicates. If they are of other conditions, give them names of their own."
        )
    return samples, unit


def count_timed(names: Sequence[str]) -> int:
    """How many of the names hold a time, however they are to be read."""
    try:
        return next((len(reading.samples) for reading in _readings(names, "")), 0)
    except InputError:
        return len(names)


def _readings(names: Sequence[str], place: str) -> Iterator[_Reading]:
    whole = [_JOINING_DOT.sub(r"\1_", _SEQUENCER.sub("", name)) for name in names]
    bare = [REPLICATE.sub(_MARK, name) for name in whole]
    is_marked = len({mark.lower() for name in whole for mark in REPLICATE.findall(name)}) > 1
    if not is_marked and (undotted := _without_dotted_replicates(bare)):
        bare, is_marked = undotted, True
    stated = by_notation(bare)
    for parsed in stated or by_position(bare, is_marked):
        log = Log()
        words = dict(zip(parsed, words_of([rest for _, rest in parsed.values()]), strict=True))
        summaries = [i for i in words if _SUMMARIES & {word.lower() for word in words[i]}]
        if 0 < len(summaries) < len(words):
            log.note(f"Summaries are no samples: {listed([names[i] for i in summaries])}.")
            parsed = {i: parsed[i] for i in parsed if i not in summaries}
        _refuse_lanes([names[i] for i in parsed], place)
        is_path = all(re.search(r"[/\\].*[/\\.]|\.bam$", names[i]) for i in parsed)
        for times, unit in _timings(parsed, names, is_marked, place, log):
            for conditions, merged in groupings(
                [words[i] for i in parsed], times, is_marked, is_path
            ):
                rows = zip(parsed, times, conditions, strict=True)
                samples = {i: Sample(names[i], time, condition) for i, time, condition in rows}
                if merged:
                    log.warn(
                        f"{place}: {listed(merged)} were taken for replicates. If they are "
                        "conditions, give a sample sheet with --samples."
                    )
                if not stated and not all(re.fullmatch(r"[-\d.,]+", names[i]) for i in parsed):
                    if not has_replicates(times, conditions) and not merged:
                        continue  # S1, S2, S3 only count the samples
                    last = samples[max(samples)]
                    log.warn(
                        f"{place}: the names mark no time, so '{last.name}' was read as time "
                        f"{last.time:g}, and so on. If that is wrong, give a sample sheet with "
                        "--samples."
                    )
                yield _Reading(samples, unit, log)


def _timings(
    parsed: Parsed, names: Sequence[str], is_marked: bool, place: str, log: Log
) -> list[tuple[list[float], str | None]]:
    """The times in one unit: one list of them, or two that are as likely."""
    stamps: list[Stamp] = [stamp for stamp, _ in parsed.values()]
    timings = [in_one_unit(stamps, m, place) for m in meanings_of_m(stamps)]
    hours, unit = timings[0]
    if any(stamp.unit != CLOCK for stamp in stamps):
        return timings
    later, is_plain = in_order_given(hours)
    if is_marked:  # the same replicate at the same hour again is a day later
        seen: Counter[str] = Counter()
        for row, position in enumerate(parsed):
            later[row] += 24 * seen[names[position]]
            seen[names[position]] += 1
    if later != hours:
        log.note("The times of day run past midnight, in the order of the samples.")
    return [(later, unit)] if is_plain else [(later, unit), (hours, unit)]


def _without_dotted_replicates(names: list[str]) -> list[str] | None:
    """R and pandas number repeats as ZT4, ZT4.1, ZT4.2, which are not fractions of an hour."""
    endings: dict[str, set[int]] = {}
    for name in names:
        if match := re.fullmatch(r"(.*\d[a-zA-Z]*)\.(\d\d?)", name):
            endings.setdefault(match[1], set()).add(int(match[2]))
    counting = [
        ends == set(range(1, len(ends) + 1)) and len(ends) != 9 for ends in endings.values()
    ]
    if sum(counting) < max(3, len(counting) / 2):
        return None
    return [stem if (stem := name.rpartition(".")[0]) in endings else name for name in names]


def _refuse_lanes(names: Sequence[str], place: str) -> None:
    libraries: dict[str, str] = {}
    for name in filter(_SEQUENCER.search, names):
        other = libraries.setdefault(re.sub(r"_L\d{3}|_R[12](?=_001)", "", name), name)
        if other != name:
            raise InputError(
                f"{place}: '{other}' and '{name}' are lanes or reads of one library, and no "
                "replicates. Add up each library's counts, or describe them with --samples."
            )


def _require_whole(
    names: Sequence[str], samples: dict[int, Sample], unit: str | None, place: str
) -> None:
    """Replicates with no time may be the baseline, or have a time in a notation that is unknown."""
    rest = {i: name for i, name in enumerate(names) if i not in samples}
    stems = {i: re.sub(r"[_. -]\d$", "", REPLICATE.sub("", name)) for i, name in rest.items()}
    sizes = Counter(stems.values())
    strays = [
        i
        for i, stem in stems.items()
        if stem != names[i] and sizes[stem] > 1 and stem and not _NO_SAMPLE.search(stem)
    ]
    known = list(samples.values())
    words = dict(zip(strays, map(set, words_of([stems[i] for i in strays])), strict=True))
    conditions = {sample.condition: set(sample.condition.split("_")) for sample in known}
    explained = {TIME}.union(*conditions.values())
    has_number = any(re.search(r"\d", word) for each in words.values() for word in each - explained)
    if not strays or not (has_number or all(sample.time > 0 for sample in known)):
        return
    readings = [(known, unit)]
    if not has_number:
        baseline = [
            Sample(names[i], 0.0, condition)
            for i in strays
            for condition in [c for c in conditions if conditions[c] <= words[i]] or conditions
        ]
        readings.insert(0, (baseline + known, unit))
    cause = "have no time that can be read" if has_number else "may be the baseline, at time 0"
    raise AmbiguousSamples(f"{place}: {listed([names[i] for i in strays], 4)} {cause}.", readings)
