"""Running the particle filter over the sleep events of one person."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cfjax.arrays import Floats
from cfjax.backend.devices import padded_size
from cfjax.backend.programs import PROGRAMS
from cfjax.circadian.period.chronotype import night_to_night_sd
from cfjax.circadian.period.events import Events
from cfjax.circadian.settings import PeriodSettings
from cfjax.circadian.signals.behaviour import Behaviour, behaviour
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.grid import BINS_PER_DAY, BINS_PER_HOUR
from cfjax.circadian.signals.light import EYELIDS, LEAD_HOURS, light_at_the_eye, steady_lux
from cfjax.circadian.signals.nights import Nights
from cfjax.core.constraints import Positive, Real
from cfjax.core.data import Signal
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.filters.drivers import step
from cfjax.filters.particle import ParticleFilter
from cfjax.filters.shared.base import FilterState
from cfjax.io import Recording
from cfjax.models.pacemakers import StHilaire
from cfjax.models.sleep_events import MINIMUM_TIME, Event, EventTimes, QuickSleepEvents, gave_up

PERIOD, _LIGHT = "dynamics.sleeper.clock.period", "dynamics.light_scale"
# The model once it has settled to regular days: at sleep onset, at waking, and its hours asleep.
AT_ONSET = (-0.940, -0.745, 0.240, -0.133, -6.0, 13.889)
AT_WAKING = (-0.294, 0.988, 0.010, -0.627, -2.0, 11.782)
MODEL_SLEEP_H = 7.75
_AT_MIDNIGHT = (-0.9, -0.5, 0.25, 2.5, -12.0, 13.8)
_START_SD_H, _MISSING_REACH_H, _LONGEST_WAIT_H = 0.5, 8.0, 22.0


class Sleeper(NamedTuple):
    """One person's problem. The model's times are `LEAD_HOURS` ahead of the record's."""

    model: Model
    prior_sd: dict[str, Array]
    events: Events
    wanted: Event  # one row for each; a deadline of zero marks the one that sets the start
    inferred: float  # the share of the light that comes from movement
    missing: float

    def with_fixed_period(self) -> "Sleeper":
        return self._replace(prior_sd=jax.tree.map(jnp.zeros_like, self.prior_sd))


class Trace(NamedTuple):
    """After each event. `predicted` is its time as foreseen, and NaN for the one at the start."""

    period: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    effective_size: Floats
    lost: Floats
    predicted: Floats
    predicted_sd: Floats
    minimum: Floats
    minimum_sd: Floats


def sleep_behaviour(recording: Recording, place: tuple[float, float] | None = None) -> Behaviour:
    """With no movement to put in its place, darkness is believed, as in a laboratory."""
    habits, lux = behaviour(recording, place), recording.signals.get("light")
    if lux is None or np.isfinite(habits.movement).any() or np.any(lux >= 1):
        return habits
    return dataclasses.replace(habits, lux=lux, warnings=())


def eyelids_of(settings: PeriodSettings) -> float:
    return 0.0 if settings.mask_light else 1.0 if settings.preset == "paper" else EYELIDS


def prepare(
    recording: Recording, nights: Nights, events: Events, settings: PeriodSettings
) -> Sleeper:
    habits, paper = sleep_behaviour(recording, settings.place), settings.preset == "paper"
    bins = padded_size(recording.minutes // 1440 + 3) * BINS_PER_DAY
    light = light_at_the_eye(recording, habits, StHilaire(), bins, eyelids_of(settings))
    span = slice(*((events.times[[0, -1]] + LEAD_HOURS) * BINS_PER_HOUR).astype(int))
    inferred = float(light.inferred[span].mean())

    # How long a person sleeps says nothing of their period, so only the timing is compared.
    extra = 0.0 if paper else float(np.median(np.diff(nights.whole)) - MODEL_SLEEP_H) / 2
    events, prior = _paper_start(recording, events) if paper else (events, _start_at(events, extra))
    direction = np.where(events.waking, 1.0, -1.0)
    reach = np.where(events.seen, 3.0 if paper else 6.0, _MISSING_REACH_H)
    deadlines = events.times + LEAD_HOURS - direction * extra + reach
    if not paper:  # so that an early event does not cut short the search for its prediction
        deadlines[1:] = np.maximum(deadlines[1:], events.times[:-1] + LEAD_HOURS + _LONGEST_WAIT_H)
    deadlines[0] *= paper
    scatter = max(night_to_night_sd(nights), 0.5)
    observation = EventTimes() if paper else EventTimes(jnp.array(scatter), degrees=5.0)
    offset_lux = jnp.array(0.0 if paper else 1.0)
    dynamics = QuickSleepEvents(
        steady_lux(StHilaire(), light.response), 1 / BINS_PER_HOUR, offset_sd=offset_lux
    )
    sds = {PERIOD: 0.13 if paper else 0.2, _LIGHT: 0.0 if paper else 0.7 * inferred}
    return Sleeper(
        Model(dynamics, observation, prior),
        {name: jnp.asarray(sd, float) for name, sd in sds.items()},
        events,
        Event(direction, deadlines, direction * extra),  # pyright: ignore[reportArgumentType]
        inferred,
        float(light.missing[span].mean()),
    )


def _start_at(events: Events, extra: float) -> Gaussian:
    """Just after the first event, whatever its clock time, and at a phase that is unsure."""
    state, late = (AT_WAKING, extra) if events.waking[0] else (AT_ONSET, -extra)
    mean = [*state, events.times[0] + LEAD_HOURS - late, 0, 0]
    return Gaussian(mean, np.r_[np.zeros(6), _START_SD_H, 0, 0])


def _paper_start(recording: Recording, events: Events) -> tuple[Events, Gaussian]:
    """Asleep at the midnight before the first waking."""
    events = events.since(int(np.argmax(events.waking)))
    midnight = events.times[0] - clock_hours(recording, events.times[:1])[0]
    return events, Gaussian([*_AT_MIDNIGHT, midnight + LEAD_HOURS, 0, 0], np.zeros(9))


def run_filter(
    person: Sleeper, settings: PeriodSettings, progress: Callable[[float], None]
) -> Trace:
    rows, found = np.column_stack([_observed(person), *person.wanted]), []
    method = ParticleFilter(
        settings.particles,
        key=jax.random.key(settings.seed),
        threshold=1,
        learn={PERIOD: Real(), _LIGHT: Positive()},
        prior_sd=person.prior_sd,
        discount=0.91,
    )
    state = PROGRAMS.call(_initial_state, method, person.model)
    for row in rows:
        state, expected = PROGRAMS.call(_take_event, method, person.model, state, row)
        found.append(_summary(state, expected, foreseen=row[2] > 0))
        progress(len(found) / len(rows))
    own = Trace(*np.array(found).T)
    return own._replace(predicted=own.predicted - LEAD_HOURS, minimum=own.minimum - LEAD_HOURS)


def _observed(person: Sleeper) -> Floats:
    weighed = person.events.seen & (np.asarray(person.wanted.deadline) > 0)
    return np.where(weighed, person.events.times + LEAD_HOURS, np.nan)


def _without_moments(state: FilterState) -> FilterState:
    """The next event reads only the particles, and XLA need not compile what is not returned."""
    return eqx.tree_at(
        lambda s: (s.estimate, s.learned.position),
        state,
        replace_fn=lambda moments: jax.tree.map(jnp.zeros_like, moments),
    )


def _initial_state(method: ParticleFilter, model: Model) -> FilterState:
    return _without_moments(method.init(model))


def _take_event(
    method: ParticleFilter, model: Model, state: FilterState, row: Float[Array, " 4"]
) -> tuple[FilterState, Gaussian]:
    wanted = Signal(jnp.zeros(1), Event(*row[1:, None]))
    state, info = step(method, model, state, state.time + 1, row[0], wanted)
    return _without_moments(state), info.expected


def _summary(state: FilterState, expected: Gaussian, foreseen: bool) -> Floats:
    """A row of `Trace`. NumPy takes less time over all events than XLA would take to compile it."""
    cloud, names = state.memory, state.learned.selection.names  # pyright: ignore
    states, weights = np.asarray(cloud.states), np.exp(np.asarray(cloud.log_weights))
    if not np.isfinite(np.asarray(state.log_likelihood)):  # the filter has failed
        return np.full(len(Trace._fields), np.nan)

    def mean_and_sd(values: Floats) -> tuple[float, float]:
        mean = np.average(values, weights=weights)
        return mean, np.average((values - mean) ** 2, weights=weights) ** 0.5

    periods = np.asarray(cloud.positions)[:, names.index(PERIOD)]
    order = np.argsort(periods)
    bounds = np.interp([0.025, 0.975], weights[order].cumsum() - weights[order] / 2, periods[order])
    lost = np.mean(gave_up(states))  # pyright: ignore[reportArgumentType]
    forecast = lost, np.asarray(expected.mean).item(), abs(np.asarray(expected.factor).item())
    return np.r_[
        *mean_and_sd(periods),
        bounds,
        np.asarray(cloud.effective_size),
        np.where(foreseen, forecast, np.nan),
        *mean_and_sd(states[:, MINIMUM_TIME]),
    ]
