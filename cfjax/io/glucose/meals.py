"""A meal log: times, and grams of carbohydrate for each food or meal."""

from typing import Any

import numpy as np

from cfjax.errors import InputError
from cfjax.io.glucose.sheets import Request, fullest, matcher, read_one, times_of
from cfjax.io.log import listed
from cfjax.io.tables import Table, Unrecognised, read_numbers
from cfjax.io.tables.table import words
from cfjax.io.track import Track

_MOST_GRAMS = 500
_NOT_GRAMS = {"serving", "servings", "exchange", "exchanges", "portions", "be", "ke", "kcal", "mg"}

_is_carbs = matcher(
    r"carbs?|carb[oi]\w*|cho|kh|kohlenhydrat\w*|koolhydra\w*|glucides?|hidratos",
    r"ratio|time|date|type|percent|absorption|insulin|bolus",
)
_is_grams = matcher(r"grams?|g", r"proteins?|fats?|fib(er|re)|sugars?|weight|amount|salt|serving")


def read_meals(source: Any, request: Request) -> Track:
    """`grams` for each row that has them."""
    return read_one(source, request, _is_carbs, lambda table: _read(table, request))


def _read(table: Table, request: Request) -> Track:
    column = request.named(table, "carbs") or _column(table)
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
        raise Unrecognised(
            f"{table.name}: column '{column}' holds no carbohydrate. Give a meal log as --meals, "
            "or name the right column with --column carbs=NAME."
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


def _column(table: Table) -> str:
    carbs = [column for column in table.columns if _is_carbs(column)]
    if in_grams := [column for column in carbs if not _NOT_GRAMS & set(words(column))]:
        return fullest(table, in_grams, "carbs")
    if carbs:
        raise InputError(
            f"{table.name}: column '{carbs[0]}' is not in grams. Convert it to grams of "
            "carbohydrate, and name it carbs."
        )
    weights = [column for column in table.columns if _is_grams(column)]
    if len(weights) == 1 or table.columns == ["1", "2"]:
        column = weights[0] if weights else "2"
        table.log.warn(
            f"{table.name}: column '{column}' is taken for grams of carbohydrate, not of food. "
            "If it is, pass --column carbs=NAME to say so."
        )
        return column
    raise Unrecognised(
        f"{table.name}: none of its columns ({listed(table.columns)}) is named for carbohydrate. "
        "Give a meal log as --meals, or name the column with --column carbs=NAME."
    )
