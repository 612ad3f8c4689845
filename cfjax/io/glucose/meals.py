"""A meal log: times, and grams of carbohydrate for each food or meal."""

import re

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.glucose.sheets import Absent, Request, fullest, matcher, read_one, times_of
from cfjax.io.log import listed
from cfjax.io.tables import Table, read_numbers
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import words
from cfjax.io.track import Mask, Track, joined

_MOST_GRAMS = 500
_OTHER_UNITS = (
    r"servings?|exchanges?|portion(s|en)?|porti(e|es)|porcion(es)?|raci(on|ones)|porzion[ei]"
    r"|porc(ao|oes)|intercambios?|echanges?|units?|unites?|unidades|\w*einheit(en)?"
    r"|be|ke|khe|kcal|kj|mg|oz"
)
# Carbohydrate that is still being absorbed, or is planned, was not eaten at that time.
_NOT_EATEN = (
    r"\w*(ratio|verhaltnis|verhouding)|rapport|rapporto|relacion|icr|time|date|type|percent"
    r"|absorption|absorbed|insulin|bolus|activ[aeo]s?|aktive?|actifs?"
    r"|board|cob|remaining|req|required|goal|target|daily|cumulative|factor|\w*faktor"
)

_PER_UNIT = r"(?i)(/|\bper )\s*(u|ie|ui|e|units?|kg|100 ?g)\b"
_MARKED_MEAL = r"(?i)^\W*(?:meal|mahlzeit|repas|comida)\W+(\d+(?:[.,]\d+)?) ?g"
_SAME_MEAL_S = 15 * 60

_names_carbs = matcher(
    r"carbs?|ch|carb[oi]\w*|cho|kh|kohlenhydrat\w*|koolhydra\w*|glucides?|hidratos", _NOT_EATEN
)
_is_other_unit = matcher(_OTHER_UNITS, r"g|gram\w*")
_is_grams = matcher(
    r"grams?|g", rf"proteins?|fats?|fib(er|re)|sugars?|weight|amount|salt|serving|{_NOT_EATEN}"
)


def _is_carbs(name: str) -> bool:
    is_channel = words(name)[:1] == ["ch"] and words(name)[1:] not in (["g"], ["gr"], ["grams"])
    return _names_carbs(name) and not is_channel and not re.search(_PER_UNIT, name)


def read_meals(source: TableSource, request: Request) -> Track:
    """`grams` for each row of a meal log that has them."""
    return read_one(source, request, _is_carbs, lambda table: _read(table, request))


def meals_beside_readings(source: TableSource, request: Request) -> Track | None:
    """The same from the readings' own export, or None if it holds no meals."""
    if request.columns.get("carbs") == "":
        return None
    try:
        return read_one(source, request, _is_carbs, lambda table: _read(table, request, False))
    except Absent:
        return None


def _read(table: Table, request: Request, is_log: bool = True) -> Track:
    """The meals of a column of carbohydrate, and those that a pump's event markers add."""
    column = None if request.columns.get("carbs") else table.find(["event marker"])
    text = column and table.text(column).str.extract(_MARKED_MEAL).str.replace(",", ".")
    grams = text.cast(pl.Float64).to_numpy() if isinstance(text, pl.Series) else np.zeros(0)
    if not (given := (grams > 0) & (grams <= _MOST_GRAMS)).any():
        return _in_column(table, request, is_log)
    marked = Track(table.name, times_of(table, request, given, "meal_"), {"grams": grams})[given]
    try:
        entered = _in_column(table, request, is_log)
    except Absent:
        return marked
    is_twice = np.array(
        [
            np.any(entered.values["grams"][np.abs(entered.times.seconds - at) <= _SAME_MEAL_S] == g)
            for at, g in zip(marked.times.seconds, marked.values["grams"], strict=True)
        ]
    )
    table.log.note(
        f"{table.name}: meals both marked and entered, counted once: {{n}}.", is_twice.sum()
    )
    return joined([entered, marked[~is_twice]])


def _in_column(table: Table, request: Request, is_log: bool) -> Track:
    column = request.named(table, "carbs") or _column(table, is_log)
    grams = read_numbers(table, column).copy()
    impossible = (grams < 0) | (grams > _MOST_GRAMS)
    table.reject(
        column,
        impossible,
        f"from 0 to {_MOST_GRAMS} grams of carbohydrate",
        "Give grams, or name the right column with --column carbs=NAME.",
    )
    given = ~np.isnan(grams) & ~impossible
    if not (grams[given] > 0).any():
        raise Absent(
            f"{table.name}: column '{column}' holds no carbohydrate. Name the right column with "
            "--column carbs=NAME, or leave out --meals to forecast without them."
        )
    # Among readings most rows are no meal, but in a log each is a food.
    rows = sum(table.text(name).is_not_null().to_numpy().astype(int) for name in table.columns)
    unknown = np.isnan(grams) & (np.asarray(rows) > 0)
    if unknown.any() and unknown.sum() <= given.sum():
        table.log.warn(
            f"{table.place(int(unknown.argmax()))}: has no carbohydrate, so it counts as none. "
            f"Rows like it: {unknown.sum():,}."
        )
    return Track(table.name, times_of(table, request, given, "meal_"), {"grams": grams})[given]


def _column(table: Table, is_log: bool) -> str:
    carbs = [column for column in table.columns if _is_carbs(column)]
    others = [c for c in carbs if _is_other_unit(c) and _amounts(table, c).any()]
    in_grams = [column for column in carbs if not _is_other_unit(column)]
    if others and not any(_amounts(table, column).any() for column in in_grams):
        raise InputError(
            f"{table.name}: column '{others[0]}' is not in grams. Convert it to grams of "
            "carbohydrate and name it carbs, or pass --column carbs= to forecast without meals."
        )
    if in_grams:
        amounts = [column for column in in_grams if not _is_setting(table, column)]
        amounts = amounts if any(_amounts(table, column).any() for column in amounts) else in_grams
        if settings := [column for column in in_grams if column not in amounts]:
            table.log.warn(
                f"{table.name}: {listed(settings)} hardly changes, as a ratio or a goal does, and "
                "is not used. To change that, pass --column carbs=NAME."
            )
        column = fullest(table, amounts, "carbs")
        for other in others:
            table.log.warn(
                f"{table.name}: meals given only in '{other}', which is not grams, are left "
                f"out: {{n}}. Fill in '{column}' for them.",
                int(np.sum(_amounts(table, other) & ~_amounts(table, column))),
            )
        return column
    weights = [column for column in table.columns if _is_grams(column)]
    if len(weights) == 1 or (is_log and table.columns == ["1", "2"]):
        column = weights[0] if weights else "2"
        table.log.warn(
            f"{table.name}: column '{column}' is taken for grams of carbohydrate, not of food. "
            "If it is, pass --column carbs=NAME to say so."
        )
        return column
    raise Absent(
        f"{table.name}: none of its columns ({listed(table.columns)}) is named for carbohydrate "
        "that was eaten. Name it with --column carbs=NAME, or leave out --meals."
    )


def _is_setting(table: Table, column: str) -> bool:
    """Whether a column keeps to a few values, as an insulin ratio does and meals do not."""
    cells = table.text(column).filter(_amounts(table, column))
    return len(cells) >= 6 and cells.n_unique() <= min(4, len(cells) // 3)


def _amounts(table: Table, column: str) -> Mask:
    """The rows with a number above zero."""
    return table.text(column).str.contains("[1-9]").fill_null(False).to_numpy()
