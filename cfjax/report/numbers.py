"""A measure's values, as the pages write them."""

import math

from cfjax.circadian.measures.tables import Measure
from cfjax.circadian.signals.grid import clock_label


def number(value: float | None, measure: Measure) -> str:
    """With no unit. What is unknown is a dash."""
    if value is None or math.isnan(value):
        return "\u2013"
    if measure.is_time:
        return clock_label(value)
    return str(value) if isinstance(value, int) else amount(value)


def amount(value: float | None, sign: str = "") -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    decimals = 2 if abs(value) < 30 else 1 if abs(value) < 1000 else 0
    return f"{value:{sign}z,.{decimals}f}"


def spelled(value: float | None, measure: Measure) -> str:
    return f"{number(value, measure)} {measure.unit}".rstrip()
