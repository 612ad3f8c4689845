"""The sleep switch of Phillips and Robinson (2007), driven by a pacemaker. Time is in hours."""

import math

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar, ScalarLike

from cfjax.core.model import AbstractDynamics
from cfjax.models.pacemaker_base import parameter
from cfjax.models.pacemakers import StHilaire
from cfjax.numerics.solvers import AbstractFixedStepSolver
from cfjax.numerics.unrolled import Unrolled, compute_once, like

_State = Float[Array, " 6"]
_NEURON_HOURS = 1 / 360
SLEEP_STEP = 2 * _NEURON_HOURS
WAKING_VOLTAGE = 10 - 3 * math.log(99)  # mV, at which the wake neurons fire once a second


def _firing(voltage: Scalar) -> Scalar:
    return 100 / (1 + jnp.exp((10 - voltage) * (1 / 3)))


class SleepWake(AbstractDynamics):
    """Sleep and waking as a switch that the clock and sleep pressure drive.

    The state has six numbers: the clock's (x, xc, n), the voltages of the sleep and the wake
    neurons in mV, and sleep pressure in nM. The person is awake while the fifth is above -3.785.
    Time is in hours, and the input is light in lux. The switch is stiff, so integrate it with
    `AlternatingSolver`.

    Args:
        clock: The pacemaker.
        pressure_hours: The time constant of sleep pressure, in hours.
        pressure_gain: The pressure that the firing of the wake neurons builds, in nM s.
        circadian_gain: How strongly the clock inhibits the sleep neurons, in mV.

    References:
        Phillips, A. J. K. and Robinson, P. A. (2007). A quantitative model of sleep-wake dynamics
        based on the physiology of the brainstem ascending arousal system. Journal of Biological
        Rhythms 22(2).
    """

    clock: StHilaire = eqx.field(default_factory=StHilaire)
    pressure_hours: Scalar = parameter(45.0)
    pressure_gain: Scalar = parameter(4.0)  # nM s
    circadian_gain: Scalar = parameter(2.9)  # mV

    def drift(self, t: Scalar, state: _State, lux: Scalar) -> _State:
        """Give the motion of the state.

        Args:
            t: The time, in hours.
            state: Shape `(6,)`.
            lux: The light, in lux. A scalar.

        Returns:
            The rates of change per hour, of shape `(6,)`.
        """
        x, xc, n, sleep, wake, pressure = (state[i] for i in range(6))
        clock = self.clock.drift(t, jnp.stack([x, xc, n]), lux)
        sleep_drive = pressure - 10.2 - self.circadian_gain * (1 + 0.75 * x - 0.66 * xc) / 2
        return jnp.stack(
            [
                *(clock[i] for i in range(3)),
                (sleep_drive - sleep - 2.1 * _firing(wake)) * (1 / _NEURON_HOURS),
                (1.3 - wake - 1.8 * _firing(sleep)) * (1 / _NEURON_HOURS),
                (self.pressure_gain * _firing(wake) - pressure) * (1 / self.pressure_hours),
            ]
        )

    def diffusion(self, t: Scalar, state: _State, lux: Scalar) -> _State:
        """Give the noise, which is the clock's alone and the same at every `t`, `state` and `lux`.

        Returns:
            The sd that each state gains per square root of an hour, of shape `(6,)`.
        """
        return jnp.pad(self.clock.diffusion(t, state[:3], lux), (0, 3))


class AlternatingSolver(AbstractFixedStepSolver):
    """For `SleepWake` alone, in steps of exactly 20 s, where explicit methods are unstable.

    The sleep neurons jump to their balance, and then the wake neurons to theirs. Near a switch one
    such sweep is worth the sum of their time constants, which fixes the step. The clock takes a
    midpoint step, and sleep pressure an Euler step.
    """

    def order(self, terms: PyTree) -> int:
        """Give 1, the order of accuracy, whatever the `terms`."""
        return 1

    def step(
        self,
        terms: PyTree,
        t0: ScalarLike,
        t1: ScalarLike,
        y0: Float[Array | Unrolled, " 6"],
        args: PyTree,
        solver_state: None,
        made_jump: ScalarLike,
    ) -> tuple[Float[Array | Unrolled, " 6"], None, dict[str, PyTree], None, diffrax.RESULTS]:
        """Take one step, as Diffrax asks of a solver.

        Args:
            terms: The term whose vector field is the drift of `SleepWake`.
            t0: The start, in hours.
            t1: The end, 20 s later.
            y0: The state at the start. Shape `(6,)`.
            args: Passed to the vector field.
            solver_state: Not used.
            made_jump: Not used.

        Returns:
            The state at the end, no error estimate, the two ends for interpolation, no solver
            state, and a result code that is always successful.
        """
        h, middle = terms.contr(t0, t1), (t0 + t1) / 2
        first = terms.vf(middle, y0, args)
        moved = [y0[i] + h / 2 * first[i] for i in range(4)]
        half = compute_once(like(y0, jnp.stack([*moved, y0[4], y0[5]])))
        second = terms.vf(middle, half, args)
        clock = [y0[i] + h * second[i] for i in range(3)]
        switch = half[3], y0[4] + h / 2 * second[4], y0[5] + h * first[5]
        y1 = compute_once(like(y0, jnp.stack([*clock, *switch])))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
