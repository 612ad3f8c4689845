"""The ultradian model of insulin and glucose (Sturis et al. 1991)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar
from numpy.lib.stride_tricks import sliding_window_view

from cfjax.core.data import Signal
from cfjax.models.glucose.base import (
    AbstractGlucoseModel,
    GlucoseSensor,
    Numbers,
    parameter,
    sorted_meals,
)


class _RecentMeals(NamedTuple):
    latest: Scalar
    ages: Float[Array, " m"]  # at the latest meal
    mg: Float[Array, " m"]


class Ultradian(AbstractGlucoseModel):
    """Plasma and remote insulin (mU), glucose (mg), and three stages that delay insulin (mU).

    A meal of m mg at time s adds `m k exp(-k (t - s))` mg of glucose a minute.

    The model is that of Sturis, Polonsky, Mosekilde and Van Cauter (1991), "Computer model for
    mechanisms underlying ultradian oscillations of insulin and glucose", American Journal of
    Physiology 260, E801-E809. Its keyword arguments are the parameters as Albers et al. (2017)
    name them, in lower case, and `noise`.

    They are the volumes `vp`, `vi` and `vg`; insulin's exchange rate `e`; the times `tp`, `ti` and
    `td`; the meals' rate `k`; `rm`, `a1` and `c1` for secretion; `ub` and `c2` for uptake without
    insulin; `u0`, `um`, `c3`, `c4` and `beta` for uptake with it; `rg`, `c5` and `alpha` for the
    liver's production; and a steady `infusion` of glucose.
    """

    states: ClassVar = ("Ip", "Ii", "G", "h1", "h2", "h3")
    typical: ClassVar = (82.24, 191.57, 11235.0, 82.02, 82.27, 81.86)
    lower: ClassVar = (0.0,) * 6

    vp: Scalar = parameter(3)  # l, plasma volume
    vi: Scalar = parameter(11)  # l, remote volume
    vg: Scalar = parameter(10)  # l, glucose space
    e: Scalar = parameter(0.2)  # l/min, insulin exchange
    tp: Scalar = parameter(6)  # min, life of plasma insulin
    ti: Scalar = parameter(100)  # min, life of remote insulin
    td: Scalar = parameter(12)  # min, each stage of the delay
    k: Scalar = parameter(1 / 120)  # 1/min, absorption of meals
    rm: Scalar = parameter(209)  # mU/min, most secretion
    a1: Scalar = parameter(6.6)
    c1: Scalar = parameter(300)  # mg/l, glucose scale of secretion
    c2: Scalar = parameter(144)  # mg/l, glucose scale of uptake without insulin
    c3: Scalar = parameter(100)  # mg/l, glucose scale of uptake with insulin
    c4: Scalar = parameter(80)  # mU/l, insulin scale of uptake
    c5: Scalar = parameter(26)  # mU/l, insulin scale of the liver's output
    ub: Scalar = parameter(72)  # mg/min
    u0: Scalar = parameter(4)  # mg/min
    um: Scalar = parameter(90)  # mg/min
    rg: Scalar = parameter(180)  # mg/min, most output of the liver
    alpha: Scalar = parameter(7.5)
    beta: Scalar = parameter(1.772)
    infusion: Scalar = parameter(0)  # mg/min of glucose, beside the meals
    noise: Float[Array, "..."] = parameter(0.02)

    def drift(self, t: Scalar, x: Float[Array, " 6"], u: _RecentMeals | None) -> Float[Array, " 6"]:
        plasma, remote, glucose, h1, h2, h3 = (x[i] for i in range(6))
        secretion = self.rm * jax.nn.sigmoid(glucose / (self.vg * self.c1) - self.a1)
        exchange = self.e * (plasma / self.vp - remote / self.vi)
        reach = remote * (1 / self.vi + 1 / (self.e * self.ti)) / self.c4
        # s / (1 + s) for s = reach^beta, with a derivative at and below zero.
        action = jax.nn.sigmoid(self.beta * jnp.log(jnp.where(reach > 0, reach, 1)))
        action = jnp.where(reach > 0, action, 0)
        uptake = self.ub * (1 - jnp.exp(-glucose / (self.c2 * self.vg)))
        uptake += (self.u0 + self.um * action) * glucose / (self.c3 * self.vg)
        liver = self.rg * jax.nn.sigmoid(self.alpha * (1 - h3 / (self.c5 * self.vp)))
        return jnp.stack(
            [
                secretion - exchange - plasma / self.tp,
                exchange - remote / self.ti,
                liver + self.infusion + self._absorption(t, u) - uptake,
                (plasma - h1) / self.td,
                (h1 - h2) / self.td,
                (h2 - h3) / self.td,
            ]
        )

    def _absorption(self, t: Scalar, u: _RecentMeals | None) -> ArrayLike:
        if u is None:
            return 0
        # The sum does not depend on t, so a solver's stages share it.
        unabsorbed = jnp.sum(u.mg * jnp.exp(-self.k * u.ages))
        return self.k * unabsorbed * jnp.exp(-self.k * jnp.maximum(t - u.latest, 0))

    def meals(self, times: Numbers, grams: Numbers, remembered: int = 16) -> Signal:
        """Make the model's inputs from a meal log.

        Args:
            times: The minutes at which the meals were eaten, in any order. Shape `(meals,)`.
            grams: Their grams of carbohydrate. Shape `(meals,)`.
            remembered: How many of the latest meals are kept apart, so that `k` can be learned.
                What is left of older ones, at this model's `k`, joins the oldest of them.

        Returns:
            The signal to pass to `Data` as its inputs.

        Raises:
            ValueError: If the shapes differ, or a meal is negative or not finite.
        """
        times, mg = sorted_meals(times, grams)
        left = mg.copy()
        for i, kept in enumerate(np.exp(-float(self.k) * np.diff(times))):
            left[i + 1] += kept * left[i]

        def recent(values: np.ndarray, before: float) -> np.ndarray:
            return sliding_window_view(np.r_[np.full(remembered, before), values], remembered)

        when, sizes = recent(times, times[0]), recent(mg, 0).copy()
        sizes[:, 0] = recent(left, 0)[:, 0]
        latest = when[:, -1]
        parts = latest, latest[:, None] - when, sizes
        return Signal(latest, _RecentMeals(*map(jnp.asarray, parts)))

    def sensor(self, sd: ArrayLike) -> GlucoseSensor:
        return GlucoseSensor(10 * self.vg, sd, index=2)
