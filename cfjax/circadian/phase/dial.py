"""A clock that does not answer to the light as read, so that only its phase matters.

The state is how far the phase has wandered and how fast it drifts, each in sds, and then the
offsets of the evidence.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.circadian.phase.evidence.base import AbstractEvidence
from cfjax.circadian.phase.model import AbstractClockObservation, Exposure, ReadingErrors
from cfjax.circadian.phase.parameters import Parameters
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics, Model, wrap

STARTS = 6  # round the day, each as wide as half their spacing, so that together they are even
START_SD = 12 / STARTS
DRIFT = 1


class Course(NamedTuple):
    """In hours and days."""

    start: Scalar  # the time of a minimum at the record's start
    drift: Scalar
    drift_sd: Scalar
    walk_sd: Scalar


class DialInputs(NamedTuple):
    light: Exposure
    errors: ReadingErrors
    course: Course


class DialDynamics(AbstractDynamics):
    def drift(self, t: Scalar, x: Float[Array, " d"], u: DialInputs) -> Float[Array, " d"]:
        return jnp.zeros_like(x)

    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: DialInputs) -> Float[Array, " d"]:
        return jnp.zeros_like(x).at[0].set(u.course.walk_sd / (START_SD * 24**0.5))


class DialObservation(AbstractClockObservation):
    def phase(self, t: Scalar, x: Float[Array, " d"], u: DialInputs) -> Scalar:
        drift = u.course.drift + u.course.drift_sd * x[DRIFT]
        return u.course.start + START_SD * x[0] + drift * t / 24

    def minimum(self, t: Scalar, x: Float[Array, " d"], u: DialInputs) -> Scalar:
        return t + wrap(self.phase(t, x, u) - t, 24)

    def as_read(self, t: Scalar, x: Float[Array, " d"], u: DialInputs) -> tuple[Scalar, Array]:
        minimum = self.minimum(t, x, u)
        since = t - minimum + self.pacemaker.marker_delay
        return minimum, self.pacemaker.state_at(math.pi * (1 + since / 12))

    def clarity(self, state: Gaussian) -> Scalar:
        return jnp.array(jnp.inf)


def dial_model(parameters: Parameters, kinds: Sequence[AbstractEvidence]) -> Model:
    observation = DialObservation(parameters.pacemaker, tuple(kinds))
    zeros = jnp.zeros(2 + len(observation.offset_states()))
    return Model(DialDynamics(), observation, Gaussian(zeros, zeros + 1))
