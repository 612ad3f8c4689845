"""Learning the parameters of the person's model from its marginal likelihood."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from cfjax.circadian.phase.evidence.heart_rate import HeartRateMinimum
from cfjax.circadian.phase.evidence.measured import measured_kinds
from cfjax.circadian.phase.model import LIGHT_GAIN, PERIOD, person_filter, person_model
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.solve import solve_all
from cfjax.core.constraints import AbstractConstraint, Positive, Real
from cfjax.core.data import Data
from cfjax.core.model import Model
from cfjax.core.results import RESULTS
from cfjax.core.selection import Selection
from cfjax.filters.drivers import filter
from cfjax.learning.batches import stack_series
from cfjax.learning.fitting import Fit, fit
from cfjax.learning.population import CohortFit, fit_cohort

_PERIOD, _PERIOD_SCALE = "pacemaker.period", 0.3
# Weak normal priors about the defaults: the sd of each unconstrained number.
_PRIOR_SDS = {
    "pacemaker.clock_noise_sd": 0.5,
    "hr_noise_sd": 1.0,
    _PERIOD: 1.0,
    "sensitivity": 1.0,
    "light_scale": 1.0,
    "light_exponent": 0.3,
    "period_sd": 0.2,
    "sensitivity_sd": 0.2,
}
# Heart rate cannot tell its own offset from an error of the clock, so that spread is not learned.
_BETWEEN_PEOPLE = "period_sd", "sensitivity_sd"
_IDENTIFIED = 0.7  # the data must shrink a prior's sd to this share of it
_MOST_AT_ONCE = 64  # more people than this are visited in minibatches


class Estimate(NamedTuple):
    name: str
    default: float
    value: float
    lower: float  # of the 95% interval
    upper: float
    identified: bool


class Learned(NamedTuple):
    parameters: Parameters
    estimates: list[Estimate]
    personal: dict[str, np.ndarray]  # a value for each person, when there are several
    history: np.ndarray
    converged: bool


def model_of(parameters: Parameters) -> Model:
    return person_model(parameters, [HeartRateMinimum.of(parameters), *measured_kinds(parameters)])


def negative_log_likelihood(parameters: Parameters, data: Data) -> Scalar:
    solution = filter(person_filter(), model_of(parameters), data)
    return jnp.where(solution.result == RESULTS.successful, -solution.log_likelihood, jnp.inf)


def _of_everyone(parameters: Parameters, people: Data) -> Scalar:
    return jnp.sum(jax.lax.map(lambda data: negative_log_likelihood(parameters, data), people))


def learn(
    start: Parameters,
    people: Sequence[Data],
    seed: int = 0,
    progress: Callable[[int, float], object] | None = None,
) -> Learned:
    """Noise, period and the light map. With several people, also how much they differ."""
    lights = [person.inputs.light.values for person in people]
    inferred = any(np.any(light.inferred * light.lux > 0) for light in lights)
    level, alone = "light_scale" if inferred else "sensitivity", len(people) == 1
    positive = ["pacemaker.clock_noise_sd", "hr_noise_sd", *["light_exponent"] * inferred, level]
    learned: dict[str, AbstractConstraint] = {_PERIOD: Real(_PERIOD_SCALE)}
    learned |= {name: Positive() for name in (*positive, *(() if alone else _BETWEEN_PEOPLE))}
    start = jax.tree.map(jnp.asarray, start)
    if alone:  # the period and the gain are then this person's own, and no population's
        start = start.with_numbers(period_sd=0.0, sensitivity_sd=0.0)
    selection = Selection(start, learned)
    centre = selection.position(start)
    prior_sds = np.array([_PRIOR_SDS[name] for name in selection.names])

    def log_prior(parameters: Parameters) -> Scalar:
        return -0.5 * jnp.sum(((selection.unchecked(parameters) - centre) / prior_sds) ** 2)

    found, history = _fitted(start, people, learned, log_prior, seed, progress)
    assert found.covariance is not None
    # Curvature that is lost in rounding leaves the prior, which is the most that is not known.
    sds = np.fmin(np.sqrt(np.diag(found.covariance)), prior_sds)
    parameters, position = found.model, selection.position(found.model)
    ends = centre, position, position - 1.96 * sds, position + 1.96 * sds
    columns = [selection.values(at) for at in ends]
    estimates = [
        Estimate(
            name.rpartition(".")[2],
            *(float(column[name]) for column in columns),
            identified=bool(sd < _IDENTIFIED * prior),
        )
        for name, sd, prior in zip(selection.names, sds, prior_sds, strict=True)
    ]
    if alone:
        known = dict(zip(selection.names, sds, strict=True))
        own = {"period_sd": known[_PERIOD] * _PERIOD_SCALE, "sensitivity_sd": known[level]}
        parameters = parameters.with_numbers(**own)
    personal = {} if alone else _personal(parameters, people, level)
    return Learned(parameters, estimates, personal, history, found.converged)


def _fitted(
    start: Parameters,
    people: Sequence[Data],
    learned: dict[str, AbstractConstraint],
    log_prior: Callable[[Parameters], Scalar],
    seed: int,
    progress: Callable[[int, float], object] | None,
) -> tuple[Fit | CohortFit, np.ndarray]:
    if len(people) <= _MOST_AT_ONCE:
        found = fit(
            _of_everyone,
            start,
            stack_series(people),
            learned,
            log_prior=log_prior,
            max_steps=100,
            tolerance=0.01,
            standard_errors="differences",
            progress=progress,
        )
        return found, np.fmin.accumulate(found.history[:, 0])
    found = fit_cohort(
        negative_log_likelihood,
        start,
        people,
        key=jax.random.key(seed),
        shared=learned,
        log_prior=log_prior,
        batch_size=16,
        tolerance=0.02,
        progress=progress,
    )
    return found, found.history


def _personal(parameters: Parameters, people: Sequence[Data], level: str) -> dict[str, np.ndarray]:
    """Each person's period and light level, which are states of their model."""
    states = [run.filtered.states for run in solve_all(model_of(parameters), people)]
    means = np.array([state.mean[-1] for state in states])
    sds = np.array([np.linalg.norm(state.factor[-1], axis=1) for state in states])
    numbers = parameters.as_numbers()
    levels = numbers[level] * np.exp(numbers["sensitivity_sd"] * means[:, LIGHT_GAIN])
    return {
        "period": numbers["period"] + numbers["period_sd"] * means[:, PERIOD],
        level: levels,
        "period_sd": numbers["period_sd"] * sds[:, PERIOD],
        f"{level}_sd": levels * numbers["sensitivity_sd"] * sds[:, LIGHT_GAIN],
    }
