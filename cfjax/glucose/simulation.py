"""A simulated person, whose glucose follows the ultradian model exactly."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

import jax
import numpy as np
import polars as pl

from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.errors import InputError
from cfjax.filters.simulation import simulate
from cfjax.models.glucose import Ultradian
from cfjax.numerics.integration import Integrator

_START = datetime(2024, 1, 1)
_MEAL_MINUTES, _SENSOR_SD = np.array([480, 750, 1140]), 5


class SimulatedGlucose(NamedTuple):
    """A simulated person, ready for `forecast_glucose`.

    Attributes:
        readings: The time and the glucose of each reading, in mg/dl.
        meals: The time of each meal, and its grams of carbohydrate.
        truth: The value of each parameter that was changed.
    """

    readings: pl.DataFrame
    meals: pl.DataFrame
    truth: dict[str, float]


def simulate_glucose(
    scenario: Literal["finger-stick", "cgm"] = "finger-stick",
    *,
    days: int = 28,
    factors: Mapping[str, float] | None = None,
    seed: int = 0,
) -> SimulatedGlucose:
    """Simulate a person who follows the ultradian model, with three meals a day of 30 to 90 g.

    Args:
        scenario: A "finger-stick" is taken at each meal and two hours later, and a "cgm" reads
            every five minutes. Either has an sd of 5 mg/dl.
        days: The length of the record.
        factors: What multiplies the model's parameters: by default c1, c3 and k by 1.3, 1.5 and
            0.7.
        seed: The seed of the meals and of the noise.

    Returns:
        The `readings` and `meals` as data frames, and the `truth` of the changed parameters.

    Raises:
        InputError: If there is no such scenario, or less than a day.
    """
    if scenario not in ("finger-stick", "cgm") or days < 1:
        raise InputError("Simulate a 'finger-stick' or a 'cgm', for at least one day.")
    factors = {"c1": 1.3, "c3": 1.5, "k": 0.7} if factors is None else factors
    rng = np.random.default_rng(seed)
    usual = 1440.0 * np.arange(days)[:, None] + _MEAL_MINUTES
    meals, grams = (usual + rng.integers(-45, 46, (days, 3))).ravel(), rng.uniform(30, 90, 3 * days)
    times = 5.0 * np.arange(1, 288 * days + 1)
    if scenario == "finger-stick":
        times = np.sort(np.r_[meals, meals + 120])
    with jax.enable_x64(True):
        truth = {name: by * float(getattr(Ultradian(), name)) for name, by in factors.items()}
        body = Ultradian(noise=0.0, **truth)  # pyright: ignore[reportArgumentType]
        model = Model(body, body.sensor(0), Gaussian(body.typical, 0))
        drawn = simulate(
            *(model, times, body.meals(meals, grams)),
            key=jax.random.key(0),  # nothing in this model is random
            integrator=Integrator(step=0.5),
            start=0.0,
        )
    glucose = np.asarray(drawn.data.values)[:, 0] + _SENSOR_SD * rng.standard_normal(len(times))

    def stamps(minutes: np.ndarray) -> np.ndarray:
        return np.datetime64(_START, "ms") + minutes.astype("timedelta64[m]")

    return SimulatedGlucose(
        pl.DataFrame({"time": stamps(times), "glucose (mg/dl)": glucose}),
        pl.DataFrame({"time": stamps(meals), "carbs (g)": grams}),
        truth,
    )
