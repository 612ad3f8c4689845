"""Written dates and clock readings, one distinct string at a time."""

import math
import re
from datetime import date
from itertools import pairwise

from cfjax.errors import InputError
from cfjax.io.tables.table import Table, words

# How the months begin in English, German, French, Dutch, Spanish, Italian and Portuguese.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "m(ar|rz|rt|aa|ae)", "a[pvb]r", "m(a[iyg]|ei)", "jun|juin|giu"),
    *("jul|juil|lug", "a(ug|ou|go)", "se[pt]", "o[ckut]t", "nov", "d(e[cz]|ic)"),
)
_CLOCK = re.compile(
    r"(?:(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"|(?P<packed>\d{4}(?:\d\d)?))\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?:uhr)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"\s*(?:\[.*\]|(?(sign)\(?[a-z ]*\)?))",
    re.IGNORECASE | re.ASCII,
)
_USUAL_CLOCK = re.compile(r"(?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d)?", re.ASCII)
_USUAL_HALVES = re.compile(r"(0?\d|1[0-2]):([0-5]\d)(?::([0-5]\d))? ([AP])M", re.ASCII)
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_LAYOUT = re.compile(r"(?i)\b(dd?|tt|jj|mm?|yy|yyyy)([-/.])(dd?|mm?m?)\2(dd?|[yja]{2,4})\b")
_EPOCH = date(1970, 1, 1).toordinal()


def read_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and minutes east of UTC. Each is NaN if the text gives none."""
    if _USUAL_CLOCK.fullmatch(text):
        return 3600 * int(text[:2]) + 60 * int(text[3:5]) + float(text[6:] or 0), math.nan
    if usual := _USUAL_HALVES.fullmatch(text):
        hour = int(usual[1]) % 12 + 12 * (usual[4] == "P")
        return 3600 * hour + 60 * int(usual[2]) + float(usual[3] or 0), math.nan
    match = _CLOCK.fullmatch(" ".join(text.split()))
    if not match or not (match["minute"] or match["packed"] or match["half"]):
        return math.nan, math.nan
    hour, minute, second = match["hour"], match["minute"], match["second"]
    if packed := match["packed"]:
        hour, minute, second = packed[:2], packed[2:4], packed[4:]
    hour, minute, second = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * hour + 60 * minute + second
    offset = 0 if match["utc"] else math.nan
    if match["sign"]:
        offset = int(match["sign"] + "1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))
    if minute > 59 or second >= 61 or seconds > 86400 or abs(offset) > 15 * 60:
        return math.nan, math.nan
    return seconds, offset


def read_dates(table: Table, texts: list[str]) -> list[float]:
    """Days since 1970 for each of a column's distinct dates, NaN where the text is no date."""
    texts = [text.strip() for text in texts]
    fields = [_fields(text) for text in texts]
    open_dates = {t: f[0] for t, f in zip(texts, fields, strict=True) if f and not f[1]}
    order = _order(table, open_dates) if open_dates else "year first"
    return [_day(f[0], f[1] or order) if f else math.nan for f in fields]


def stated_order(text: str) -> str | None:
    """The order of dates that a header spells out, as in `Date (dd/mm/yyyy)`."""
    layout = _LAYOUT.search(text)
    return layout and {"m": "month first", "y": "year first"}.get(layout[1][0].lower(), "day first")


def _fields(text: str) -> tuple[tuple[int, ...], str | None] | None:
    """A date's three numbers, and their order where its spelling settles that."""
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return tuple(map(int, packed.groups())), "year first"
    digits = re.findall(r"\d+", text[:80])
    if any(len(number) > 4 or (len(number) > 2 and int(number) < 1000) for number in digits):
        return None
    numbers = tuple(map(int, digits))
    if len(numbers) == 3:
        return numbers, "year first" if len(digits[0]) == 4 else None
    months = [
        month
        for word in words(re.sub(r"\d", " ", text))
        for month, start in enumerate(_MONTHS, 1)
        if re.match(start, word)
    ]
    if len(numbers) == 2 and months:  # the last, since "mardi" and "martes" begin as March does
        order = "year first" if len(digits[0]) == 4 else "day first"
        return (numbers[0], months[-1], numbers[1]), order
    return None


def _day(numbers: tuple[int, ...], order: str) -> float:
    year, month, day = (numbers[position] for position in _ORDERS[order])
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def _order(table: Table, dates: dict[str, tuple[int, ...]]) -> str:
    """Whether day or month comes first: by the rows, the header, the user, or the days' run."""
    days = {order: [_day(numbers, order) for numbers in dates.values()] for order in _ORDERS}
    valid = {order: sum(map(math.isfinite, days[order])) for order in _ORDERS}
    if (stated := table.style.stated_order) and valid[stated] == max(valid.values()):
        is_overruled = table.style.day_first not in (None, stated == "day first")
        report = table.log.warn if is_overruled else table.log.note
        report(f"{table.name}: dates are read {stated}, as its header states.")
        return stated
    running = [order for order in _ORDERS if _are_consecutive(days[order])]
    if running == ["year first"]:
        table.log.note(f"{table.name}: dates are read year first, which makes the days follow on.")
        return "year first"
    only_day_first, only_month_first = (
        [
            text
            for text, one, other in zip(dates, *pair, strict=True)
            if one == one and other != other
        ]
        for pair in (
            (days["day first"], days["month first"]),
            (days["month first"], days["day first"]),
        )
    )
    if only_day_first and only_month_first:
        raise InputError(
            f"{table.name}: {only_day_first[0]} has the day first and {only_month_first[0]} has "
            "the month first. Write all its dates one way."
        )
    if only_day_first or only_month_first:
        order, reason = ("day first" if only_day_first else "month first"), "as its rows show"
    elif days["day first"] == days["month first"] or not valid["day first"]:
        return "day first"
    elif table.style.day_first is not None:
        order, reason = ("day first" if table.style.day_first else "month first"), "as stated"
    elif len(running) == 1:
        order, reason = running[0], "which makes the days follow on"
    elif (habit := table.style.usually_day_first) is not None:
        order, reason = ("day first" if habit else "month first"), "as this format writes them"
    elif all(re.search(r"\d\. ?\d+\. ?\d", text) for text in dates):
        order, reason = "day first", "as is usual with dots"
    else:
        raise _ambiguous(table, dates)
    table.log.note(f"{table.name}: dates are read {order}, {reason}.")
    return order


def _are_consecutive(days: list[float]) -> bool:
    """Whether most of the days follow one another."""
    steps = [b - a for a, b in pairwise(sorted(set(filter(math.isfinite, days))))]
    return all(map(math.isfinite, days)) and 2 * steps.count(1) > len(steps)


def _ambiguous(table: Table, dates: dict[str, tuple[int, ...]]) -> InputError:
    text, (a, b, _) = next(
        (text, numbers)
        for text, numbers in dates.items()
        if numbers[0] != numbers[1] and math.isfinite(_day(numbers, "day first"))
    )
    return InputError(
        f"{table.name}: {text} could be {a} {date(2000, b, 1):%B} or {b} {date(2000, a, 1):%B}, "
        "and no row settles it. Pass --day-first or --month-first."
    )
