"""A linear model that learns one person's level, daily rhythm and response to meals."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Scalar
from numpy.typing import ArrayLike

from cfjax.core.data import Signal
from cfjax.core.gaussian import Gaussian, as_float
from cfjax.core.model import AbstractObservation, AbstractTransition, Model

DAY = 1440.0
_LEVEL, _LEVEL_SD = 120.0, 100.0
# The priors of the weights, in units of the person's spread.
_HARMONIC_SDS = 0.2, 0.15, 0.1, 0.1
_BY_GRAMS = {30: 0.1, 60: 0.25, 120: 0.1, 240: 0.0}  # the minutes to a kernel's peak, and its mean
_BY_MEAL = {30: 0.1, 60: 0.2}
_SIZE_SD = 1.5  # of a factor that multiplies all of those means

RHYTHM = slice(1, 1 + 2 * len(_HARMONIC_SDS))
RESPONSE = slice(RHYTHM.stop, RHYTHM.stop + len(_BY_GRAMS) + len(_BY_MEAL))
WEIGHTS = RESPONSE.stop

_SLOW_MINUTES = 720.0
_PEAK_OF_THREE_LAGS = 2 * np.exp(-2)
_SEEN = np.array([0, 0, 1 / _PEAK_OF_THREE_LAGS, 1, 0, 1])  # of the six residual states
_RECENT_MEALS = 4  # in one step; the errors of earlier ones have died away
_BUSIEST_MINUTE = 900.0  # where the daily swing of the noise starts from


class Step(NamedTuple):
    """The inputs that carry the state from one time to another, and read glucose there."""

    minutes: Float[Array | np.ndarray, "*n"]
    clock: Float[Array | np.ndarray, "*n"]  # minutes since midnight, halfway through
    meal_ages: Float[Array | np.ndarray, "*n meals"]  # at its end, of the meals within it
    meal_sizes: Float[Array | np.ndarray, "*n meals"]


class Inputs(NamedTuple):
    """At one reading: the terms that the weights multiply, and the step to the next reading."""

    terms: Float[Array | np.ndarray, "*n weights"]
    step: Step


def rhythm_terms(clock: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n harmonics"]:
    """The cosine and the sine of each harmonic, at so many minutes after midnight."""
    angles = 2 * np.pi / DAY * np.outer(clock, np.arange(1, len(_HARMONIC_SDS) + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(clock), -1)


def response_terms(ages: Float[np.ndarray, " n"], grams: float) -> Float[np.ndarray, "n kernels"]:
    """Each kernel of the response, so many minutes after one meal."""
    scaled = np.maximum(ages, 0)[:, None] / np.array([*_BY_GRAMS, *_BY_MEAL])[None]
    sizes = np.repeat([grams / 50, min(grams / 15, 1)], [len(_BY_GRAMS), len(_BY_MEAL)])
    return sizes * (scaled * np.exp(1 - scaled)) ** 2


class MealLog(NamedTuple):
    """Increasing times in minutes, and grams of carbohydrate."""

    times: Float[np.ndarray, " meals"]
    grams: Float[np.ndarray, " meals"]

    def terms(
        self, times: Float[np.ndarray, " n"], clock: Float[np.ndarray, " n"]
    ) -> Float[np.ndarray, "n weights"]:
        """What the weights multiply at increasing `times`, whose clock times are `clock`."""
        terms = np.zeros((len(times), WEIGHTS))
        terms[:, 0], terms[:, RHYTHM] = 1, rhythm_terms(clock)
        for time, grams in zip(self.times, self.grams, strict=True):
            felt = slice(*np.searchsorted(times, [time, time + 2 * DAY]))
            terms[felt, RESPONSE] += response_terms(times[felt] - time, grams)
        return terms

    def steps(
        self,
        starts: Float[np.ndarray, " n"],
        ends: Float[np.ndarray, " n"],
        clock: Float[np.ndarray, " n"],
    ) -> Step:
        """From each start to its end, whose clock time is `clock`."""
        times, grams = np.r_[-np.inf, self.times], np.r_[0, self.grams]
        latest = np.searchsorted(times, ends, "right") - 1
        recent = np.maximum(latest[:, None] - np.arange(_RECENT_MEALS)[None], 0)
        within = times[recent] > starts[:, None]
        ages = np.where(within, ends[:, None] - times[recent], 0)
        sizes = within * np.minimum(grams[recent] / 50, 1.5)
        return Step(ends - starts, clock - (ends - starts) / 2, ages, sizes)


class PersonalModel(AbstractTransition):
    """Glucose as a level, a daily rhythm, a response to meals, and three residuals.

    The model is linear, so `KalmanFilter` is exact for it. Its time counts readings, which may
    come at any spacing: `inputs` gives the minutes between them. The first 15 states are constant
    weights in mg/dl: the level, four harmonics and six kernels of the response. The last six are
    the meals' error (three), the fast residual (two) and the slow residual.

    Args:
        spread: The sd of the person's readings, in mg/dl. The other sds are shares of it.
        response_sd: The prior sd of each kernel's weight.
        meal_sd: The sd by which the effect of one 50 g meal departs from the usual response.
        meal_minutes: When that departure peaks.
        fast_sd: The sd of the fast residual, which is white noise through two lags.
        fast_minutes: The two lags. Shape `(2,)`.
        fast_swing: How the logarithm of the fast residual's noise swings over the day: the
            weights of a cosine that peaks at 15:00, and of its sine. Shape `(2,)`.
        slow_sd: The sd of the slow residual, whose time constant is 12 hours.
        sensor_sd: The sd of a reading, in mg/dl.
    """

    spread: Scalar = eqx.field(default=25.0, converter=as_float)
    response_sd: Scalar = eqx.field(default=0.2, converter=as_float)
    meal_sd: Scalar = eqx.field(default=0.5, converter=as_float)
    meal_minutes: Scalar = eqx.field(default=40.0, converter=as_float)
    fast_sd: Scalar = eqx.field(default=0.7, converter=as_float)
    fast_minutes: Float[Array, " 2"] = eqx.field(default=(40.0, 15.0), converter=as_float)
    fast_swing: Float[Array, " 2"] = eqx.field(default=(0.3, 0.0), converter=as_float)
    slow_sd: Scalar = eqx.field(default=0.3, converter=as_float)
    sensor_sd: Scalar = eqx.field(default=2.0, converter=as_float)

    def model(self) -> Model:
        """Add the sensor and the prior.

        Returns:
            A model for `KalmanFilter`. Its prior holds at step -1, a day before the first reading.
        """
        means = np.r_[np.zeros(RHYTHM.stop), [*_BY_GRAMS.values(), *_BY_MEAL.values()], np.zeros(6)]
        shares = jnp.concatenate(
            [
                jnp.array(np.r_[0, np.repeat(_HARMONIC_SDS, 2)]),
                jnp.full(RESPONSE.stop - RESPONSE.start, self.response_sd),
                jnp.zeros(6).at[-1].set(self.slow_sd),
            ]
        )
        usual = self.spread * means
        # People differ more in the size of their response than in its shape.
        factor = jnp.c_[jnp.diag((self.spread * shares).at[0].set(_LEVEL_SD)), _SIZE_SD * usual]
        return Model(self, _Sensor(self.sensor_sd), Gaussian(usual.at[0].set(_LEVEL), factor))

    def residuals(self) -> Model:
        """Make the model of readings from which known weights have been taken out.

        Returns:
            A model of the last six states alone. The `terms` of its inputs have no columns.
        """
        whole = self.model()
        prior = Gaussian(whole.prior.mean[WEIGHTS:], whole.prior.sd[WEIGHTS:])
        return Model(self, whole.observation, prior)

    @staticmethod
    def inputs(
        times: ArrayLike, clock: ArrayLike, meal_times: ArrayLike = (), meal_grams: ArrayLike = ()
    ) -> Signal:
        """The inputs for `Data(np.arange(n), glucose, inputs, start=-1)`.

        Args:
            times: The increasing times of the readings, in minutes. Shape `(n,)`.
            clock: Their local clock times, in minutes since any midnight. Shape `(n,)`.
            meal_times: The increasing times of the meals, in minutes. Shape `(meals,)`.
            meal_grams: Their grams of carbohydrate. Shape `(meals,)`.

        Returns:
            A signal over the steps from -1 to `n - 1`.
        """
        times, clock = np.asarray(times, float), np.asarray(clock, float)
        meals = MealLog(np.asarray(meal_times, float), np.asarray(meal_grams, float))
        steps = meals.steps(np.r_[times[0] - DAY, times[:-1]], times, clock)
        steps = Step(*(np.concatenate([part, np.asarray(part)[-1:]]) for part in steps))
        terms = np.pad(meals.terms(times, clock), ((1, 0), (0, 0)))
        return Signal(np.arange(-1.0, len(times)), Inputs(terms, steps))

    def transition(self, t: Scalar, x: Float[Array, " d"], u: Inputs) -> Float[Array, " d"]:
        return jnp.concatenate([x[:-6], self._decay(u.step) @ x[-6:]])

    def noise(self, t: Scalar, x: Float[Array, " d"], u: Inputs) -> Float[Array, "d k"]:
        return jnp.pad(self._shocks(u.step), ((len(x) - 6, 0), (0, 0)))

    def ahead(
        self, state: Gaussian, step: Step, terms: Float[Array, " weights"]
    ) -> tuple[Scalar, Scalar]:
        """Forecast one reading, in a single step of any length.

        Args:
            state: The filtered state to start from.
            step: The minutes to the reading, and the meals on the way.
            terms: What the weights multiply at the reading. Shape `(15,)`.

        Returns:
            The mean and the sd of the reading, in mg/dl.
        """
        row = jnp.concatenate([terms, _SEEN @ self._decay(step)])
        parts = row @ state.factor, _SEEN @ self._shocks(step), self.sensor_sd
        return row @ state.mean, jnp.sqrt(sum(jnp.sum(part**2) for part in parts))

    def _decay(self, step: Step) -> Float[Array, "6 6"]:
        first, second, third = self._three_lags(step.minutes)
        meal = jnp.array([[first, 0, 0], [second, first, 0], [third, second, first]])
        return block_diag(
            meal, self._two_lags(step.minutes), jnp.exp(-step.minutes / _SLOW_MINUTES)
        )

    def _shocks(self, step: Step) -> Float[Array, "6 k"]:
        """A factor of the noise that a step adds to the residuals."""
        meal = self.meal_sd * jnp.sqrt(step.meal_sizes)[None] * self._three_lags(step.meal_ages)
        angle = 2 * np.pi / DAY * (step.clock - _BUSIEST_MINUTE)
        swing = jnp.exp(self.fast_swing @ jnp.stack([jnp.cos(angle), jnp.sin(angle)]))
        settled = jnp.ones((2, 2)).at[1, 1].add(self.fast_minutes[0] / self.fast_minutes[1])
        decay = self._two_lags(step.minutes)
        (outer, shared), (_, inner) = settled - decay @ settled @ decay.T
        # Over a very short step the covariance is all but singular.
        root = jnp.sqrt(jnp.maximum(inner, 1e-12))
        rest = jnp.sqrt(jnp.maximum(outer - (shared / root) ** 2, 1e-12))
        fast = self.fast_sd * swing * jnp.array([[rest, shared / root], [0, root]])
        slow = self.slow_sd * jnp.sqrt(-jnp.expm1(-2 * step.minutes / _SLOW_MINUTES))
        return self.spread * block_diag(meal, fast, slow)

    def _three_lags(self, minutes: Float[Array | np.ndarray, "*n"]) -> Float[Array, "3 *n"]:
        """What a unit in the first of three equal lags has become."""
        scaled = 2 * minutes / self.meal_minutes
        return jnp.stack([jnp.exp(-scaled) * part for part in (1.0, scaled, scaled**2 / 2)])

    def _two_lags(self, minutes: Float[Array | np.ndarray, ""]) -> Float[Array, "2 2"]:
        outer, inner = minutes / self.fast_minutes
        # Written so that it holds for equal lags too, and cannot overflow over a long gap.
        apart = jnp.maximum(jnp.abs(outer - inner), 1e-9)
        passed = outer * jnp.exp(-jnp.minimum(outer, inner)) * -jnp.expm1(-apart) / apart
        return jnp.array([[jnp.exp(-outer), passed], [0, jnp.exp(-inner)]])


class _Sensor(AbstractObservation):
    sd: Scalar

    def mean(self, t: Scalar, x: Float[Array, " d"], u: Inputs) -> Float[Array, " 1"]:
        return (jnp.concatenate([u.terms, _SEEN.astype(x.dtype)]) @ x)[None]

    def noise(self, t: Scalar, x: Float[Array, " d"], u: Inputs) -> Scalar:
        return self.sd
