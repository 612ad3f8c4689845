"""What the personal model's weights say of a person: their level, rhythm and response to meals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.glucose.tables import Z95, learned_table
from cfjax.io.glucose import GlucoseRecord
from cfjax.models.glucose.personal import DAY, RESPONSE, MealLog, response_terms

MEAL_GRAMS = 50
_AGES = np.arange(0.0, 361, 5)  # minutes after a meal
_SLOT = 15  # minutes of the day


class Weights(NamedTuple):
    """The model's constant weights in mg/dl, after each reading."""

    mean: Floats  # (readings, weights)
    factor: Floats  # (readings, weights, states), of their covariance

    def combined(self, terms: Floats) -> tuple[Floats, Floats]:
        """The mean and sd of a weighted sum. One reading's weights serve any number of `terms`."""
        spread = (terms[:, None] @ self.factor)[:, 0]
        return np.sum(terms * self.mean, axis=1), np.linalg.norm(spread, axis=1)


class Portrait(NamedTuple):
    """Curves in mg/dl, each with the `lower` and `upper` ends of its 95% interval.

    Attributes:
        response: The `rise` at so many `minutes` after 50 g of carbohydrate. Empty without meals.
        profile: The mean `glucose` at each `hour` of the day, with the person's usual meals, and
            what it would be `without_meals`.
    """

    response: pl.DataFrame
    profile: pl.DataFrame


class Trait(NamedTuple):
    """One thing that was learned, in words and in the person's unit."""

    name: str
    value: str
    interval: str
    timing: str


def traits(record: GlucoseRecord, learned: Mapping[str, float | None]) -> list[Trait]:
    """From a row of `weight_table`."""
    known = {name: value for name, value in learned.items() if value is not None}

    def trait(name: str, column: str, timing: str = "") -> Trait:
        interval = record.spelled_span(known[f"{column}_lower"], known[f"{column}_upper"])
        return Trait(name, record.spelled(known[column]), interval, timing)

    hour, minute = divmod(round(6 * known["rhythm_peak_h"]) * 10 % 1440, 60)
    is_clear = known["rhythm_lower"] > 0
    found = [
        trait("Level without meals" if len(record.meal_times) else "Mean level", "level"),
        trait(
            "Amplitude of the daily rhythm",
            "rhythm",
            f", highest at about {hour:02}:{minute:02}" if is_clear else "",
        ),
    ]
    if "response_50g" in known:
        timing = f", at {known['response_peak_min']:.0f} minutes"
        found.append(trait(f"Rise after {MEAL_GRAMS} g of carbohydrate", "response_50g", timing))
    return found


def clock_minutes(record: GlucoseRecord, minutes: Floats) -> Floats:
    """The local time of day at so many minutes after the first reading."""
    wall = record.clock.wall(record.instants(minutes))
    return wall.astype("datetime64[s]").astype(np.int64) / 60 % DAY


def weight_table(record: GlucoseRecord, weights: Weights) -> pl.DataFrame:
    """The level, the 24-hour rhythm and the peak response to 50 g, after each reading."""
    mean, unit = weights.mean, np.eye(weights.mean.shape[1])
    angle = np.arctan2(mean[:, 2], mean[:, 1])
    peak = np.argmax(mean @ _meal_terms(len(unit)).T, axis=1)
    fed = np.where(record.times > record.meal_times.min(initial=np.inf), 1, np.nan)
    rhythm = weights.combined(np.c_[np.cos(angle), np.sin(angle)] @ unit[1:3])
    rise, rise_sd = weights.combined(_meal_terms(len(unit))[peak])
    columns = {
        **_interval_columns("level", *weights.combined(unit[:1])),
        **{
            name: np.maximum(column, 0)
            for name, column in _interval_columns("rhythm", *rhythm).items()
        },
        "rhythm_peak_h": angle * 12 / np.pi % 24,
        **_interval_columns("response_50g", fed * rise, rise_sd),
        "response_peak_min": fed * _AGES[peak],
    }
    return learned_table(record, columns)


def portray(record: GlucoseRecord, weights: Weights) -> Portrait:
    """From the weights after the last reading."""
    last = Weights(weights.mean[-1:], weights.factor[-1:])
    rise = _curve("rise", *last.combined(_meal_terms(last.mean.shape[1])))
    response = pl.DataFrame({"minutes": _AGES} | rise)

    slots = np.arange(0, DAY, _SLOT)
    fasting = MealLog(np.zeros(0), np.zeros(0)).terms(slots, slots)
    # The meals' mean effect at each time of day, over the days that have a reading.
    days = np.unique(record.times // DAY)
    grid = (DAY * days[:, None] + slots[None]).ravel()
    grid = grid[grid <= max(record.times[-1], DAY)]
    clock = clock_minutes(record, grid)
    effects = MealLog(record.meal_times, record.meal_grams).terms(grid, clock)[:, RESPONSE]
    slot, usual = np.round(clock / _SLOT).astype(int) % len(slots), fasting.copy()
    counts = np.maximum(np.bincount(slot, minlength=len(slots)), 1)
    usual[:, RESPONSE] = np.transpose(
        [np.bincount(slot, e, len(slots)) / counts for e in effects.T]
    )
    profile = {"hour": slots / 60, **_curve("glucose", *last.combined(usual))}
    return Portrait(
        response if len(record.meal_times) else response.clear(),
        pl.DataFrame(profile | {"without_meals": last.combined(fasting)[0]}),
    )


def _meal_terms(size: int) -> Floats:
    terms = np.zeros((len(_AGES), size))
    terms[:, RESPONSE] = response_terms(_AGES, MEAL_GRAMS)
    return terms


def _curve(name: str, mean: Floats, sd: Floats) -> dict[str, Floats]:
    return {name: mean, "lower": mean - Z95 * sd, "upper": mean + Z95 * sd}


def _interval_columns(name: str, mean: Floats, sd: Floats) -> dict[str, Floats]:
    columns = name, f"{name}_lower", f"{name}_upper"
    return dict(zip(columns, _curve(name, mean, sd).values(), strict=True))
