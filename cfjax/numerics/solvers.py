"""The default Diffrax solver."""

from collections.abc import Callable
from typing import ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, Scalar, ScalarLike

from cfjax.numerics.unrolled import compute_once

RealLike = Float[Array | np.ndarray, ""] | float  # a time, as Diffrax passes it


class RelaxingTerm(diffrax.ODETerm):
    """An ODE term that knows how fast each leaf of the state decays on its own."""

    rates: PyTree[Array] | None


def _growth_terms(z: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """`(exp(z) - 1) / z` and `exp(z)`, both from the series to fourth order."""
    slope = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24)))
    return slope, 1 + z * slope


def _first_stage(z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The weight with which a step multiplies a decaying state by `1 / series of exp(z)`."""
    return (1 / 3 + z * (1 / 4 + z * (1 / 12 + z * (1 / 24)))) / _growth_terms(z)[1]


def noise_share(z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`tanh(z) / z`, where `z` is a decay rate times the step.

    Noise that is added at the two ends of a step must shrink by this to equal noise that enters,
    and decays, all through the step.
    """
    slope, growth = _growth_terms(jnp.minimum(z, 1e4))  # the square must fit float32
    return slope * (growth + 1) / (growth**2 + 1)


class AbstractFixedStepSolver(diffrax.AbstractSolver[None]):
    """A solver with no state of its own and no error estimate."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., diffrax.AbstractLocalInterpolation]] = (
        diffrax.LocalLinearInterpolation
    )

    def init(self, terms: PyTree, t0: RealLike, t1: RealLike, y0: PyTree, args: PyTree) -> None:
        """No state is kept, whatever `terms`, `t0`, `t1`, `y0` and `args` are."""
        return None

    def func(self, terms: PyTree, t0: RealLike, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)


class ExponentialRK(AbstractFixedStepSolver):
    """A three-stage Runge-Kutta method for fixed steps, fitted to fast linear decay.

    Its stages advance by 1/3, 1/2 and 1 of the step, which is of second order, and of third on
    linear problems such as an oscillator's rotation. For a state with a declared decay rate the
    first stage shortens, so that the last one sees the state's mean over the step. That keeps the
    state stable at any step, and gives the states it drives the right dose.
    """

    def order(self, terms: PyTree) -> int:
        """Two, for any `terms`."""
        return 2

    def step(
        self,
        terms: PyTree,
        t0: RealLike,
        t1: RealLike,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: ScalarLike,
    ) -> tuple[PyTree, None, dict[str, PyTree], None, diffrax.RESULTS]:
        h = terms.contr(t0, t1)

        def stage(t: RealLike, y: PyTree, lengths: PyTree) -> PyTree:
            slopes = terms.vf(t, y, args)
            return compute_once(jax.tree.map(lambda a, w, k: a + w * k, y0, lengths, slopes))

        def everywhere(length: Scalar) -> PyTree:
            return jax.tree.map(lambda _: length, y0)

        # `diffeqsolve` wraps the term that it was given.
        rates = getattr(getattr(terms, "term", terms), "rates", None)
        if rates is None:
            first = everywhere(h / 3)
        else:
            first = jax.tree.map(lambda rate: h * _first_stage(rate * h), rates)
        y = stage(t0, y0, first)
        y = stage(t0 + (t1 - t0) / 3, y, everywhere(h / 2))
        y = stage(t0 + (t1 - t0) / 2, y, everywhere(h))
        return y, None, {"y0": y0, "y1": y}, None, diffrax.RESULTS.successful
