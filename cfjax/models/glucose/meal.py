"""The meal model of glucose and insulin (Dalla Man, Rizza and Cobelli 2007)."""

from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from cfjax.core.data import Signal
from cfjax.models.glucose.base import (
    AbstractGlucoseModel,
    GlucoseSensor,
    Numbers,
    parameter,
    sorted_meals,
)
from cfjax.numerics.integration import Integrator, march

_TYPE_2 = {
    **{"vg": 1.49, "k1": 0.042, "k2": 0.071, "vi": 0.04},
    **{"m1": 0.379, "m2": 0.673, "m4": 0.269, "m5": 0.0526, "m6": 0.8118},
    **{"kmax": 0.0465, "kgri": 0.0465, "kmin": 0.0076, "kabs": 0.023, "b": 0.68, "d": 0.09},
    **{"kp1": 3.09, "kp2": 0.0007, "kp3": 0.005, "kp4": 0.0786, "ki": 0.0066},
    **{"vm0": 4.65, "vmx": 0.034, "km0": 466.21, "p2u": 0.084},
    **{"k": 0.99, "alpha": 0.013, "beta": 0.05, "ke1": 0.0007, "ke2": 269},
}
_SWALLOW = 2.0**-10  # minutes in which a meal enters the stomach


class _Eating(NamedTuple):
    rate: Scalar  # mg/min
    dose: Scalar  # mg in the stomach just after the latest meal


class MealModel(AbstractGlucoseModel):
    """Twelve states, with a stomach and a gut. The defaults are the normal subject's.

    Glucose in plasma and tissue (mg/kg); insulin in liver and plasma (pmol/kg), and delayed twice
    (pmol/l); solid and liquid food in the stomach, and food in the gut (mg); insulin action
    (pmol/l); portal insulin (pmol/kg); and its provision (pmol/kg/min).

    The basal levels follow from the parameters, so they move when those are learned.

    The model is that of Dalla Man, Rizza and Cobelli (2007), "Meal simulation model of the
    glucose-insulin system", IEEE Transactions on Biomedical Engineering 54, 1740-1749. Its keyword
    arguments are that paper's parameters, in lower case and in its units, and `noise`.

    They are `weight`, `vg`, `k1` and `k2` for glucose; `vi`, `m1`, `m2`, `m4`, `m5`, `m6` and `heb`
    for insulin; `kmax`, `kmin`, `kgri`, `kabs`, `f`, `b` and `d` for absorption; `kp1`, `kp2`,
    `kp3`, `kp4` and `ki` for the liver's production; `fcns`, `vm0`, `vmx`, `km0` and `p2u` for
    uptake; `k`, `alpha`, `beta` and `gamma` for secretion; and `ke1` and `ke2` for the kidneys.
    """

    states: ClassVar = ("Gp", "Gt", "Il", "Ip", "I1", "Id", "Q1", "Q2", "Qg", "X", "Ipo", "Y")
    typical: ClassVar = (
        *(219.85, 164.08, 8.88, 2.46, 39.26, 37.0),
        *(6307.52, 7914.55, 3103.47, 19.08, 5.413, 0.85),
    )
    lower: ClassVar = (*(0.0,) * 9, -np.inf, 0.0, -np.inf)  # X and Y are measured from basal

    weight: Scalar = parameter(78)  # kg
    vg: Scalar = parameter(1.88)  # dl/kg
    k1: Scalar = parameter(0.065)  # 1/min, as are all rates below
    k2: Scalar = parameter(0.079)
    vi: Scalar = parameter(0.05)  # l/kg
    m1: Scalar = parameter(0.19)
    m2: Scalar = parameter(0.484)
    m4: Scalar = parameter(0.194)
    m5: Scalar = parameter(0.0304)  # min kg/pmol
    m6: Scalar = parameter(0.6471)
    heb: Scalar = parameter(0.6)  # basal share of insulin that the liver extracts
    kmax: Scalar = parameter(0.0558)  # fastest emptying of the stomach
    kmin: Scalar = parameter(0.008)
    kgri: Scalar = parameter(0.0558)  # grinding
    kabs: Scalar = parameter(0.057)  # absorption from the gut
    f: Scalar = parameter(0.9)  # share of a meal that reaches the plasma
    b: Scalar = parameter(0.82)
    d: Scalar = parameter(0.01)
    kp1: Scalar = parameter(2.7)  # mg/kg/min, the liver's output with no glucose or insulin
    kp2: Scalar = parameter(0.0021)
    kp3: Scalar = parameter(0.009)  # mg/kg/min per pmol/l
    kp4: Scalar = parameter(0.0618)  # mg/kg/min per pmol/kg
    ki: Scalar = parameter(0.0079)
    fcns: Scalar = parameter(1)  # mg/kg/min, uptake by the brain
    vm0: Scalar = parameter(2.5)  # mg/kg/min
    vmx: Scalar = parameter(0.047)  # mg/kg/min per pmol/l, insulin sensitivity
    km0: Scalar = parameter(225.59)  # mg/kg
    p2u: Scalar = parameter(0.0331)
    k: Scalar = parameter(2.3)  # pmol/kg per mg/dl, secretion as glucose rises
    alpha: Scalar = parameter(0.05)
    beta: Scalar = parameter(0.11)  # pmol/kg/min per mg/dl, secretion while glucose is high
    gamma: Scalar = parameter(0.5)
    ke1: Scalar = parameter(0.0005)
    ke2: Scalar = parameter(339)  # mg/kg, the kidneys' threshold
    noise: Float[Array, "..."] = parameter(0.02)

    @classmethod
    def type2(cls, **changes: ArrayLike) -> Self:
        """Make the paper's subject with type 2 diabetes.

        Args:
            **changes: Parameters to give other values.

        Returns:
            The model.
        """
        return cls(**_TYPE_2 | changes)  # pyright: ignore[reportArgumentType]

    @property
    def basal(self) -> Float[Array, " 12"]:
        """The fasting steady state."""
        secretion, ip, gp, gt = self._basal()
        liver, insulin, zero = ip * (self.m2 + self.m4) / self.m1, ip / self.vi, jnp.zeros_like(ip)
        portal = secretion / self.gamma
        return jnp.stack([gp, gt, liver, ip, insulin, insulin, *[zero] * 4, portal, zero])

    def _basal(self) -> tuple[Scalar, Scalar, Scalar, Scalar]:
        secretion = (self.m6 - self.heb) / self.m5
        ip = secretion / ((self.m2 + self.m4) / (1 - self.heb) - self.m2)
        net = self.kp1 - self.kp3 * ip / self.vi - self.kp4 * secretion / self.gamma - self.fcns

        def balance(supply: Scalar, loss: Scalar) -> tuple[Scalar, Scalar]:
            """Where `supply - loss Gp` equals the tissues' uptake, which is a quadratic in Gt."""
            a, c = loss * self.k2 / (loss + self.k1), supply * self.k1 / (loss + self.k1)
            b = self.vm0 + a * self.km0 - c
            gt = 2 * c * self.km0 / (b + jnp.sqrt(b**2 + 4 * a * c * self.km0))
            return (supply + self.k2 * gt) / (loss + self.k1), gt

        below = balance(net, self.kp2)
        above = balance(net + self.ke1 * self.ke2, self.kp2 + self.ke1)
        gp, gt = (jnp.where(below[0] > self.ke2, *pair) for pair in zip(above, below, strict=True))
        return secretion, ip, gp, gt

    def drift(self, t: Scalar, x: Float[Array, " 12"], u: _Eating | None) -> Float[Array, " 12"]:
        gp, gt, il, ip, i1, delayed, q1, q2, gut, action, portal, provision = (
            x[i] for i in range(12)
        )
        basal_secretion, basal_ip, basal_gp, _ = self._basal()
        eaten, dose = (0, jnp.zeros_like(q1)) if u is None else u
        emptied, secretion = self._emptying(q1 + q2, dose) * q2, self.gamma * portal
        liver = jnp.maximum(self.kp1 - self.kp2 * gp - self.kp3 * delayed - self.kp4 * portal, 0)
        to_tissue = self.k1 * gp - self.k2 * gt
        rise = liver + self.f * self.kabs * gut / self.weight - self.fcns - to_tissue
        rise -= self.ke1 * jnp.maximum(gp - self.ke2, 0)
        extracted = jnp.clip(self.m6 - self.m5 * secretion, 0, 0.99)
        wanted = jnp.maximum(self.beta * (gp - basal_gp) / self.vg, -basal_secretion)
        return jnp.stack(
            [
                rise,
                to_tissue - (self.vm0 + self.vmx * action) * gt / (self.km0 + gt),
                self.m2 * ip + secretion - self.m1 / (1 - extracted) * il,
                self.m1 * il - (self.m2 + self.m4) * ip,
                self.ki * (ip / self.vi - i1),
                self.ki * (i1 - delayed),
                eaten - self.kgri * q1,
                self.kgri * q1 - emptied,
                emptied - self.kabs * gut,
                self.p2u * ((ip - basal_ip) / self.vi - action),
                provision + basal_secretion + self.k * jnp.maximum(rise / self.vg, 0) - secretion,
                self.alpha * (wanted - provision),
            ]
        )

    def decay_rates(self, t: Scalar, u: _Eating | None) -> Float[Array, " 12"]:
        """Rates that hold at any `t` and `u`, for insulin, which turns over in a minute or two.

        The liver's rate is that at no secretion.
        """
        zero, liver = jnp.zeros_like(self.m1), self.m1 / (1 - jnp.minimum(self.m6, 0.99))
        return jnp.stack([zero, zero, liver, self.m2 + self.m4, *[zero] * 6, self.gamma, zero])

    def _emptying(self, stomach: Scalar, dose: Scalar) -> Scalar:
        full = stomach / jnp.where(dose > 0, dose, 1)
        dip = jnp.tanh(2.5 * (full - self.b) / (1 - self.b)) - jnp.tanh(2.5 * (full / self.d - 1))
        return self.kmax + jnp.where(dose > 0, dip, 0) * (self.kmax - self.kmin) / 2

    def meals(self, times: Numbers, grams: Numbers) -> Signal:
        """Make the model's inputs, in which each meal enters the stomach in a short pulse.

        The stomach empties at a rate set by how full it was just after the latest meal. That
        amount is worked out here, with this model's `kgri`, `kmin`, `kmax`, `b` and `d`.

        Args:
            times: The minutes at which the meals were eaten, in any order. Shape `(meals,)`.
            grams: Their grams of carbohydrate. Shape `(meals,)`.

        Returns:
            The signal to pass to `Data` as its inputs.

        Raises:
            ValueError: If the shapes differ, a meal is negative or not finite, or two meals are
                too close for the dtype to tell apart.
        """
        times, mg = sorted_meals(times, grams)
        starts = times.astype(self.kgri.dtype)
        # In float32 a pulse must last long enough for its ends to differ.
        ends = starts + np.maximum(_SWALLOW, 2 * np.spacing(np.abs(starts)))
        if np.any(ends[:-1] > starts[1:]):
            raise ValueError("Two meals are too close in time to tell apart. Join them.")
        doses = np.asarray(_doses(self, jnp.asarray(starts), jnp.asarray(mg, starts.dtype)))
        knots = np.r_[starts[0], np.column_stack([starts, ends]).ravel()]
        rates = np.r_[0, np.column_stack([mg / (ends - starts), 0 * mg]).ravel()]
        values = _Eating(*(v.astype(starts.dtype) for v in (rates, np.r_[0, doses.repeat(2)])))
        return Signal(knots, values)

    def sensor(self, sd: ArrayLike) -> GlucoseSensor:
        return GlucoseSensor(self.vg, sd, index=0)


@eqx.filter_jit
def _doses(model: MealModel, times: Float[Array, " m"], mg: Float[Array, " m"]) -> Array:
    integrator = Integrator(step=0.5)

    def eat(stomach: Array, meal: tuple[Scalar, Scalar]) -> tuple[Array, Scalar]:
        stomach = stomach.at[0].add(meal[0])
        dose = stomach.sum()

        def change(t: Scalar, q: Array) -> Array:
            ground = model.kgri * q[0]
            return jnp.stack([-ground, ground - model._emptying(q.sum(), dose) * q[1]])

        def advance(q: Array, t: Scalar, t_next: Scalar, _: None) -> Array:
            return integrator.flow(change, q, t, t_next)[0]

        span = jnp.minimum(meal[1], 2880)  # by then it is empty
        return march(advance, stomach, jnp.zeros_like(span), span, None, integrator.step)[0], dose

    return jax.lax.scan(eat, jnp.zeros(2, mg.dtype), (mg, jnp.diff(times, append=times[-1:])))[1]
