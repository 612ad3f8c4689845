"""The guesses at a person's period, light sensitivity and noise that run side by side."""

import operator
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from cfjax.circadian.grid import Floats
from cfjax.circadian.parameters import Parameters
from cfjax.circadian.tracker import Evidence, Track, entrained_start, paper_start, track
from cfjax.core.devices import map_padded, stack_trees

_Result = TypeVar("_Result")

# Gauss-Hermite nodes of a standard normal, with their weights.
_NODES = ((-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6))
# Multiples of the clock's noise sd and of heart rate's extra sd, with their weights: a person whom
# the models suit, one whose heart rate they suit less, and one whose clock they suit less.
_NOISE_LEVELS = ((0.6, 0.4, 0.5), (0.6, 2.0, 0.25), (1.7, 1.0, 0.25))
_START_CYCLES = 4  # that test the start
_WRONG_START = 0.01  # the prior odds that it is hours off


def members(parameters: Parameters, personalise: bool) -> tuple[Parameters, Floats]:
    """Parameters with a leading axis, one row for each member, and the log of each one's prior."""
    grid = [
        (period, light, clock, pulse, first * second * third)
        for period, first in _NODES
        for light, second in _NODES
        for clock, pulse, third in _NOISE_LEVELS
    ]
    period, light, clock, pulse, weights = np.array(grid if personalise else [(0, 0, 1, 1, 1.0)]).T
    bank = jax.tree.map(lambda leaf: np.full(len(weights), leaf, float), parameters)
    bank = bank.with_numbers(
        period=bank.pacemaker.period + bank.period_sd * period,
        sensitivity=bank.sensitivity * np.exp(bank.sensitivity_sd * light),
        clock_noise_sd=bank.pacemaker.clock_noise_sd * clock**bank.noise_doubt,
        hr_noise_sd=bank.hr_noise_sd * pulse**bank.noise_doubt,
    )
    return bank, np.log(weights)


def personal_traits(parameters: Parameters, log_likelihoods: Floats) -> dict[str, float]:
    """The period and log light sensitivity that a personalised bank points to, with their sds.

    The grid is too coarse to read a spread from, so a quadratic is fitted through it.
    """
    heights = _over_noise(log_likelihoods)
    p, s = np.array([(first, second) for first, _ in _NODES for second, _ in _NODES]).T
    terms = np.column_stack([np.ones_like(p), p, s, -p * p / 2, -p * s, -s * s / 2])
    _, *slope, pp, ps, ss = np.linalg.lstsq(terms, heights)[0]
    curvatures, axes = np.linalg.eigh([[pp, ps], [ps, ss]])
    covariance = axes / (1 + np.maximum(curvatures, 0)) @ axes.T
    scales = np.array([parameters.period_sd, parameters.sensitivity_sd])
    mean, sd = scales * np.clip(covariance @ slope, -3, 3), scales * np.sqrt(np.diag(covariance))
    return {
        "period_h": float(parameters.pacemaker.period) + float(mean[0]),
        "period_h_sd": float(sd[0]),
        "log_sensitivity": float(np.log(parameters.sensitivity) + mean[1]),
        "log_sensitivity_sd": float(sd[1]),
    }


class BankRun(NamedTuple):
    """A request to run every member on one person. `shifts` delays their starts, in hours."""

    bank: Parameters
    evidence: Evidence
    shifts: Floats


# A computation that asks for bank runs as it goes, so that a driver can batch many people's.
Asking = Generator[BankRun, Track, _Result]


def tracks_of(bank: Parameters, evidence: Evidence, shifts: Floats | float = 0.0) -> Asking[Track]:
    return (yield BankRun(bank, evidence, np.full(bank.start_sd.shape, shifts, float)))


def run_banks(runs: list[BankRun], paper: bool, per_device: int) -> list[Track]:
    """Runs of one shape, as a `vmap` over people on each device."""
    tracks = map_padded(_track_all, paper, stack_trees(runs), per_device)
    return [jax.tree.map(operator.itemgetter(index), tracks) for index in range(len(runs))]


def start_shift(parameters: Parameters, evidence: Evidence, tracks: Track) -> Asking[float]:
    """Hours by which heart rate says that the start is wrong, as after a journey. Usually zero.

    `tracks` is the personalised bank's, from the usual start.
    """
    central = tracks.surprises[len(tracks.surprises) // 2, :_START_CYCLES]
    if np.nansum(central**2) < 2 * np.isfinite(central).sum() or np.isnan(central).all():
        return 0.0
    # The same number of members as the bank itself, so that nothing compiles anew.
    same = parameters.with_numbers(period_sd=0, sensitivity_sd=0)
    bank, _ = members(same, personalise=True)
    shifts = (np.arange(len(_NODES) ** 2) - 4) * (24 / len(_NODES) ** 2)
    trials = yield from tracks_of(bank, evidence, np.repeat(shifts, len(_NOISE_LEVELS)))
    early = np.asarray(trials.log_likelihoods)[:, : 2 * _START_CYCLES].sum(axis=1)
    odds = np.where(shifts == 0, 0, np.log(_WRONG_START / (len(shifts) - 1)))
    return round(float(shifts[np.argmax(_over_noise(early) + odds)]), 2)


def _over_noise(log_likelihoods: Floats) -> Floats:
    """Averaged over the noise levels, which are the grid's last axis."""
    by_cell = log_likelihoods.reshape(-1, len(_NOISE_LEVELS))
    return np.logaddexp.reduce(by_cell + np.log([weight for *_, weight in _NOISE_LEVELS]), axis=1)


def _track_all(paper: bool, request: BankRun) -> Track:
    evidence = request.evidence

    def run(parameters: Parameters, shift: Any) -> Track:
        start = paper_start(parameters) if paper else entrained_start(parameters, evidence, shift)
        return track(parameters, evidence, start, smooth=not paper)

    return jax.vmap(run)(request.bank, request.shifts)
