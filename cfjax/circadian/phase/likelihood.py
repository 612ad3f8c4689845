"""Learning the circadian model's parameters from the marginal likelihood of heart-rate phases."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.paper.recipe import Evidence, entrained_start, track
from cfjax.core.constraints import AbstractConstraint, Positive, Real
from cfjax.core.results import RESULTS
from cfjax.core.selection import Selection
from cfjax.learning.fitting import fit
from cfjax.learning.population import fit_cohort

_PERIOD, _PERIOD_SCALE = "pacemaker.period", 0.3
# Weak normal priors about the defaults: the sd of each unconstrained number.
_PRIOR_SDS = {
    "pacemaker.clock_noise_sd": 1.0,
    "hr_noise_sd": 1.0,
    _PERIOD: 1.0,
    "sensitivity": 1.0,
    "light_scale": 1.0,
    "light_exponent": 0.3,
}
_DOUBT_AFTER_LEARNING = 0.4
_IDENTIFIED = 0.7  # the data must shrink a prior's sd to this share of it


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
    failed: np.ndarray
    history: np.ndarray
    converged: bool


def negative_log_likelihood(parameters: Parameters, evidence: Evidence) -> Scalar:
    run = track(parameters, evidence, entrained_start(parameters, evidence), smooth=False)
    return jnp.where(run.result == RESULTS.successful, -jnp.sum(run.log_likelihoods), jnp.inf)


def learn(
    start: Parameters,
    people: Sequence[Evidence],
    seed: int = 0,
    progress: Callable[[int, float], object] | None = None,
) -> Learned:
    """Noise, period and light map. With several people, period and light level are personal."""
    inferred = any(np.any(person.light.inferred * person.light.lux > 0) for person in people)
    level = "light_scale" if inferred else "sensitivity"
    shared: dict[str, AbstractConstraint] = {
        "pacemaker.clock_noise_sd": Positive(),
        "hr_noise_sd": Positive(),
    }
    if inferred:
        shared["light_exponent"] = Positive()
    personal = {_PERIOD: Real(_PERIOD_SCALE), level: Positive()}
    everything, parameters = Selection(start, shared | personal), start
    centre = everything.position(start)
    prior_sds = np.array([_PRIOR_SDS[name] for name in everything.names])

    def log_prior(parameters: Parameters) -> Scalar:
        return -0.5 * jnp.sum(((everything.unchecked(parameters) - centre) / prior_sds) ** 2)

    common: dict[str, Any] = {"log_prior": log_prior, "progress": progress}
    if len(people) == 1:
        found = fit(
            negative_log_likelihood,
            start,
            people[0],
            shared | personal,
            tolerance=0.01,
            max_steps=100,
            **common,
        )
        parameters, values, failed = found.model, {}, np.zeros(1, bool)
        history = np.fmin.accumulate(found.history[:, 0])
    else:
        spread = {
            _PERIOD: float(start.period_sd) / _PERIOD_SCALE,
            level: float(start.sensitivity_sd),
        }
        found = fit_cohort(
            negative_log_likelihood,
            start,
            people,
            key=jax.random.key(seed),
            shared=shared,
            personal=personal,
            spread=spread,
            batch_size=16,
            max_steps=max(40, min(len(people), 200)),
            tolerance=0.02,
            **common,
        )
        parameters = found.model.with_numbers(
            period_sd=found.spread[_PERIOD] * _PERIOD_SCALE, sensitivity_sd=found.spread[level]
        )
        values = {_short(name): np.asarray(v) for name, v in found.personal.items()}
        values |= {f"{_short(name)}_sd": np.asarray(v) for name, v in found.personal_sd.items()}
        failed, history = found.failed, found.history

    assert found.covariance is not None
    # Curvature that is lost in rounding leaves the prior, which is the most that is not known.
    sds = np.minimum(np.sqrt(np.diag(found.covariance)), prior_sds)
    position = everything.position(parameters)
    columns = [
        everything.values(at)
        for at in (centre, position, position - 1.96 * sds, position + 1.96 * sds)
    ]
    estimates = [
        Estimate(
            _short(name),
            *(float(c[name]) for c in columns),
            identified=bool(sd < _IDENTIFIED * prior),
        )
        for name, sd, prior in zip(everything.names, sds, prior_sds, strict=True)
    ]
    if len(people) == 1:
        known = dict(zip(everything.names, sds, strict=True))
        parameters = parameters.with_numbers(
            period_sd=known[_PERIOD] * _PERIOD_SCALE, sensitivity_sd=known[level]
        )
    parameters = parameters.with_numbers(noise_doubt=_DOUBT_AFTER_LEARNING)
    return Learned(parameters, estimates, values, failed, history, found.converged)


def _short(name: str) -> str:
    return name.rpartition(".")[2]
