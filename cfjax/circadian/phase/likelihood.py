"""Learning the parameters of the person's model from its marginal likelihood."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cfjax.backend.devices import stack_trees
from cfjax.circadian.phase.accounts import COURSES, Rival
from cfjax.circadian.phase.evidence.base import AbstractEvidence
from cfjax.circadian.phase.evidence.heart_rate import HeartRateMinimum
from cfjax.circadian.phase.evidence.measured import measured_kinds
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.solve import Models, Run, filter_for
from cfjax.core.constraints import AbstractConstraint, Positive, Real
from cfjax.core.data import Data
from cfjax.core.model import Model
from cfjax.core.selection import Selection
from cfjax.filters.drivers import filter
from cfjax.filters.weighing import weigh
from cfjax.learning.batches import pad_series
from cfjax.learning.fitting import fit
from cfjax.learning.population import fit_cohort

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
_OUT_OF_REACH = 10.0  # nats behind the best account, which no likely parameters make up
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
    level: str  # the name of the gain on light that was learned
    history: np.ndarray
    converged: bool


class Accounts(NamedTuple):
    """A person's accounts for one model, along a leading axis. Those with no prior are padding."""

    priors: Float[Array, " k"]
    data: Data


def models_of(parameters: Parameters, others: Sequence[AbstractEvidence]) -> Models:
    own = HeartRateMinimum.of(parameters), *measured_kinds(parameters)
    return Models.of(parameters, [*own, *others])


def _within_reach(runs: Sequence[Run]) -> list[Rival]:
    scores = np.log([run.rival.prior + 1e-300 for run in runs]) + [run.score for run in runs]
    found = [run.rival for run in runs]
    masked = [rival for rival in found if rival.masked]
    found = [found[index] for index in np.flatnonzero(scores > scores.max() - _OUT_OF_REACH)]
    if not masked or np.isfinite(masked[0].data.values[:, 1:]).any():
        return found
    # Masked heart rate says nothing of the clock, so the cheapest account stands for all those.
    together = masked[-1]._replace(prior=sum(rival.prior for rival in masked))
    return [*(rival for rival in found if not rival.masked), together]


def stacked_accounts(people: Sequence[Sequence[Run]]) -> list[tuple[Accounts, Accounts]]:
    """Of one shape for everyone: the accounts of the clock's model, and those of the dial's."""
    kept, stacks = [_within_reach(runs) for runs in people], []
    for on_dial in (False, True):
        owns = [[r for r in rivals if (r.name in COURSES) == on_dial] for rivals in kept]
        filler = next(r for r, _ in people[0] if (r.name in COURSES) == on_dial)._replace(prior=0.0)
        width = max(*map(len, owns), 1)
        owns = [own + [filler] * (width - len(own)) for own in owns]
        series = iter(pad_series([rival.data for own in owns for rival in own]))
        data = [stack_trees([next(series) for _ in own]) for own in owns]
        stacks.append(map(Accounts, np.array([[r.prior for r in own] for own in owns]), data))
    return list(zip(*stacks, strict=True))


def negative_log_likelihood(
    parameters: Parameters, person: Sequence[Accounts], others: Sequence[AbstractEvidence] = ()
) -> Scalar:
    def score(model: Model, account: Accounts) -> Scalar:
        def solved() -> Scalar:
            return filter(filter_for(model, sparse=True), model, account.data).log_likelihood

        return jax.lax.cond(account.priors > 0, solved, lambda: jnp.zeros_like(account.priors))

    scores = [
        jax.lax.map(functools.partial(score, model), accounts)
        for model, accounts in zip(models_of(parameters, others), person, strict=True)
    ]
    priors = jnp.concatenate([accounts.priors for accounts in person])
    return -weigh(jnp.concatenate(scores), priors).log_likelihood


def _of_everyone(loss: Callable[..., Scalar], parameters: Parameters, everyone: Any) -> Scalar:
    return jnp.sum(jax.lax.map(functools.partial(loss, parameters), everyone))


def _log_prior(selection: Selection, centre: Array, sds: Array, parameters: Parameters) -> Scalar:
    return -0.5 * jnp.sum(((selection.unchecked(parameters) - centre) / sds) ** 2)


def learn(
    start: Parameters,
    people: Sequence[Sequence[Run]],
    others: Sequence[AbstractEvidence] = (),
    seed: int = 0,
    progress: Callable[[int, float], object] | None = None,
) -> Learned:
    """Noise, period and the light map. With several people, also how much they differ."""
    lights = [runs[0].rival.data.inputs.light.values for runs in people]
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

    log_prior = eqx.Partial(_log_prior, selection, centre, prior_sds)
    loss = eqx.Partial(negative_log_likelihood, others=others)
    series = stacked_accounts(people)
    common: dict[str, Any] = {"log_prior": log_prior, "progress": progress}
    if len(series) <= _MOST_AT_ONCE:
        common |= {"max_steps": 100, "tolerance": 0.01, "standard_errors": "differences"}
        found = fit(eqx.Partial(_of_everyone, loss), start, stack_trees(series), learned, **common)
        history = np.fmin.accumulate(found.history[:, 0])
    else:
        common |= {"key": jax.random.key(seed), "batch_size": 16, "tolerance": 0.02}
        found = fit_cohort(loss, start, series, shared=learned, **common)
        history = found.history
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
    return Learned(parameters, estimates, level, history, found.converged)
