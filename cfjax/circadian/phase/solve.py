"""Smoothing each account of a person, reading its clock at each time, and weighing them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jaxtyping import Array, Bool, Float, Scalar

from cfjax.arrays import Floats
from cfjax.backend.devices import map_padded, stack_trees
from cfjax.circadian.phase.accounts import COURSES, Rival, journeys
from cfjax.circadian.phase.data import with_values
from cfjax.circadian.phase.dial import STARTS, DialObservation, dial_model
from cfjax.circadian.phase.evidence.base import AbstractEvidence
from cfjax.circadian.phase.evidence.measured import MelatoninOnset
from cfjax.circadian.phase.model import STEP, AbstractClockObservation, person_model
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.phases import LEAST_CLARITY, even_normal_pairs
from cfjax.core.data import Data, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model, wrap
from cfjax.core.results import RESULTS
from cfjax.filters.drivers import smooth
from cfjax.filters.weighing import weigh
from cfjax.numerics.linalg import lq

if TYPE_CHECKING:
    from cfjax.filters.level_set import LevelSetFilter

_MOST_ON_AN_ACCELERATOR, _BYTES_PER_ROW = 1024, 8_000
_POINTS, _MOST_RIVALS = 32, 48
_FIRST_HOURS, _LEAST_WEIGHT = 5 * 24, 0.01


class Models(NamedTuple):
    clock: Model
    dial: Model

    @classmethod
    def of(cls, parameters: Parameters, kinds: Sequence[AbstractEvidence]) -> "Models":
        return cls(person_model(parameters, kinds), dial_model(parameters, kinds))

    def serving(self, rival: Rival) -> Model:
        return self.dial if rival.name in COURSES else self.clock


def filter_for(model: Model, sparse: bool = False) -> "LevelSetFilter":
    # Diffrax is slow to import, and a command that finds its programs compiled never needs it.
    from cfjax.filters.level_set import LevelSetFilter
    from cfjax.filters.sparse import SparseFilter
    from cfjax.numerics.integration import Integrator

    step = 48 if isinstance(model.observation, DialObservation) else STEP
    return (SparseFilter if sparse else LevelSetFilter)(Integrator(step))


class Path(NamedTuple):
    """At each time, the nearest temperature minimum and the melatonin onset before it."""

    minimum: Float[Array, " n"]
    sd: Float[Array, " n"]
    lead: Float[Array, " n"]  # from the onset to the minimum
    onset_sd: Float[Array, " n"]  # of a laboratory's measurement
    unclear: Bool[Array, " n"]  # whether the state is near those that have no phase


class Solved(NamedTuple):
    filtered: Path
    smoothed: Path
    final: Gaussian
    surprises: Float[Array, "n kinds"]  # standardised innovations
    log_likelihoods: Float[Array, " n"]
    result: RESULTS


def solve(model: Model, data: Data) -> Solved:
    solution, seen = smooth(filter_for(model, sparse=True), model, data), model.observation
    assert solution.smoothed is not None and isinstance(seen, AbstractClockObservation)
    onset = next(kind for kind in seen.kinds if isinstance(kind, MelatoninOnset))
    place, pairs = seen.offset_states()[onset.name], even_normal_pairs(_POINTS)
    pairs = pairs @ np.linalg.inv(np.linalg.cholesky(pairs.T @ pairs / _POINTS)).T

    def read(t: Scalar, state: Gaussian) -> Path:
        u, (lower, directions) = inputs_at(data.inputs, t), lq(state.factor[:2])
        draws = jnp.asarray(pairs, lower.dtype)
        points = state.mean[None] + jnp.pad(draws @ lower.T, ((0, 0), (0, len(state.mean) - 2)))
        phases = jax.vmap(seen.phase, (None, 0, None))(t, points, u)
        offsets = wrap(phases - seen.phase(t, state.mean, u), 24)
        variance, own = jnp.mean(offsets**2), onset.offset_sd * state.factor[place]
        both = variance + own @ own + 2 * own @ directions.T @ (offsets @ draws) / _POINTS
        return Path(
            seen.minimum(t, state.mean, u),
            jnp.sqrt(variance),
            onset.lead - onset.offset_sd * state.mean[place],
            jnp.sqrt(jnp.maximum(both, 0) + onset.noise_sd**2),
            seen.clarity(state) <= LEAST_CLARITY,
        )

    paths = (jax.vmap(read)(data.times, own) for own in (solution.filtered, solution.smoothed))
    info = solution.info
    scores = jnp.where(solution.successful, info.log_likelihood, -jnp.inf)
    return Solved(*paths, solution.final.estimate, info.whitened, scores, solution.result)  # pyright: ignore[reportCallIssue]


class Run(NamedTuple):
    rival: Rival
    solved: Solved

    @property
    def score(self) -> float:
        return float(np.sum(self.solved.log_likelihoods, dtype=float))


def run_rivals(models: Models, people: Sequence[Sequence[Rival]]) -> list[list[Run]]:
    """As NumPy arrays. Series of one shape share a batch, and none depends on the others."""
    rivals, solved = [rival for own in people for rival in own], {}
    shapes = [
        (r.name in COURSES, r.data.times.size, r.data.inputs.light.times.size) for r in rivals
    ]
    for shape in dict.fromkeys(shapes):
        alike = [index for index, own in enumerate(shapes) if own == shape]
        width = _batch_width(len(alike), shape[1], 2 * STARTS if shape[0] else 1)
        series = stack_trees([rivals[index].data for index in alike])
        found = map_padded(solve, models.serving(rivals[alike[0]]), series, width)
        leaves, structure = jax.tree.flatten(found)
        for row, index in enumerate(alike):
            solved[index] = jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
    runs = (Run(rival, solved[index]) for index, rival in enumerate(rivals))
    return [[next(runs) for _ in own] for own in people]


def run_with_journeys(models: Models, people: Sequence[Sequence[Rival]]) -> list[list[Run]]:
    """Journeys are rare, so they can gain weight only if the first days surprise."""
    found = run_rivals(models, [list(map(_unheeding, own)) for own in people])
    found = [_with_masked_scores(*pair) for pair in zip(people, found, strict=True)]
    more = run_rivals(
        models, [journeys(own[0].rival) if _surprised(own[0]) else [] for own in found]
    )
    return [own + others for own, others in zip(found, more, strict=True)]


def _unheeding(rival: Rival) -> Rival:
    """Masked heart rate alone says nothing of the clock, whose filter can then skip it."""
    if not rival.masked or rival.name in COURSES or np.isfinite(rival.data.values[:, 1:]).any():
        return rival
    return rival._replace(data=with_values(rival.data, np.array(False)))


def _with_masked_scores(rivals: Sequence[Rival], runs: list[Run]) -> list[Run]:
    dial = runs[-1]
    for index, (rival, (ran, solved)) in enumerate(zip(rivals, runs, strict=True)):
        if ran is not rival:
            scores = np.array(solved.log_likelihoods)
            own, theirs = (np.isfinite(r.data.values[:, 0]) for r in (rival, dial.rival))
            scores[own] += dial.solved.log_likelihoods[theirs]
            runs[index] = Run(rival, solved._replace(log_likelihoods=scores))
    return runs


def _surprised(usual: Run) -> bool:
    early = np.asarray(usual.solved.surprises)[np.asarray(usual.rival.data.times) < _FIRST_HOURS]
    early = early[np.isfinite(early)]
    lit = usual.rival.prior > 0 and usual.rival.data.inputs.light.values.lux.any()
    return lit and np.sum(early**2) > len(early) + 2.5 * math.sqrt(2 * len(early))


def weights_of(runs: Sequence[Run], scores: Floats) -> Floats:
    """A row for each row of `scores`. An account with under 1% in all is ruled out."""
    spare = _MOST_RIVALS - len(runs)
    priors, scores = (
        np.pad([r.rival.prior for r in runs], (0, spare)),
        np.pad(scores, ((0, 0), (0, spare))),
    )
    weights = map_padded(_probabilities, priors, scores, 48)[:, : len(runs)].astype(float)
    names = np.array([run.rival.name for run in runs])
    weights *= weights @ (names[:, None] == names) > _LEAST_WEIGHT
    return weights / weights.sum(axis=1, keepdims=True)


def _probabilities(priors: Array, scores: Array) -> Array:
    return weigh(scores, priors).probabilities


def _batch_width(count: int, rows: int, on_a_cpu: int) -> int:
    """Off the CPU, a power of two that fits the device's memory."""
    if jax.default_backend() == "cpu":
        return on_a_cpu
    memory = (jax.local_devices()[0].memory_stats() or {}).get(
        "bytes_limit", psutil.virtual_memory().available
    )
    fits = min(memory / 4 / (_BYTES_PER_ROW * rows), _MOST_ON_AN_ACCELERATOR, 2 * count - 1)
    return 2 ** int(np.log2(max(fits, 1)))
