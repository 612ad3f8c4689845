"""The guesses at a person's period, light sensitivity and noise that run side by side."""

import operator
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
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
_PLAIN_NOISE = ((1.0, 1.0, 1.0),)  # has the same mean variance of the clock
_START_CYCLES = 4  # that test the start
_WRONG_START = 0.01  # the prior odds that it is hours off
_STRAY_DAYS = 0.02  # the share of heart-rate phases that may fall anywhere


class Bank(NamedTuple):
    """One row for each member. A `blind` one ignores heart rate; `shift` delays its start."""

    parameters: Parameters
    log_prior: Floats
    blind: np.ndarray
    shift: Floats


class BankRun(NamedTuple):
    bank: Bank
    evidence: Evidence


# A computation that asks for bank runs as it goes, so that a driver can batch many people's.
Asking = Generator[BankRun, Track, _Result]


class Weighed(NamedTuple):
    """Members' tracks, with their prior weights."""

    tracks: Track
    log_prior: Floats

    @property
    def totals(self) -> Floats:
        return np.sum(np.asarray(self.tracks.log_likelihoods, float), axis=1)


def follow(
    parameters: Parameters, evidence: Evidence, personalise: bool
) -> Asking[tuple[Weighed, Weighed, float]]:
    """The bank with heart rate, the bank without, and the hours by which the start was moved."""
    unaided = _members(parameters, personalise, _PLAIN_NOISE, blind=True)
    if np.isnan(evidence.minima).all():
        alone = Weighed((yield BankRun(unaided, evidence)), unaided.log_prior)
        return alone, alone, 0.0
    aided = _members(parameters, personalise, _NOISE_LEVELS if personalise else _PLAIN_NOISE)
    bank, count, shift = _joined(aided, unaided), len(aided.blind), 0.0
    tracks = yield BankRun(bank, evidence)
    if personalise and _start_surprises(tracks.surprises[count // 2]):
        shift = yield from _best_shift(parameters, evidence, len(bank.blind))
    if shift:
        tracks = yield BankRun(bank._replace(shift=np.where(bank.blind, 0, shift)), evidence)
    tracks = tracks._replace(log_likelihoods=_forgiving(tracks.log_likelihoods))
    with_pulse = Weighed(_pick(tracks, slice(count)), aided.log_prior)
    return with_pulse, Weighed(_pick(tracks, slice(count, None)), unaided.log_prior), shift


def _members(parameters: Parameters, vary: bool, levels: Any, blind: bool = False) -> Bank:
    nodes = _NODES if vary else ((0.0, 1.0),)
    period, light, clock, pulse, weights = np.array(
        [
            (period, light, clock, pulse, first * second * third)
            for period, first in nodes
            for light, second in nodes
            for clock, pulse, third in levels
        ]
    ).T
    same = jax.tree.map(lambda leaf: np.full(len(weights), leaf, float), parameters)
    varied = same.with_numbers(
        period=same.pacemaker.period + same.period_sd * period,
        sensitivity=same.sensitivity * np.exp(same.sensitivity_sd * light),
        clock_noise_sd=same.pacemaker.clock_noise_sd * clock**same.noise_doubt,
        hr_noise_sd=same.hr_noise_sd * pulse**same.noise_doubt,
    )
    return Bank(varied, np.log(weights), np.full(len(weights), blind), np.zeros(len(weights)))


def _joined(*banks: Bank) -> Bank:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *banks)


def _pick(tree: Any, index: Any) -> Any:
    return jax.tree.map(operator.itemgetter(index), tree)


def _forgiving(log_likelihoods: Any) -> Any:
    """With heavy tails, so that one stray day cannot decide between members."""
    mixed = np.logaddexp(log_likelihoods + np.log1p(-_STRAY_DAYS), np.log(_STRAY_DAYS / 24))
    return np.where(log_likelihoods == 0, 0, mixed)


def _start_surprises(surprises: Any) -> bool:
    early = surprises[:_START_CYCLES]
    return bool(np.nansum(early**2) > 2 * np.isfinite(early).sum())


def _best_shift(parameters: Parameters, evidence: Evidence, size: int) -> Asking[float]:
    """Hours by which heart rate says that the start is wrong, as after a journey.

    It tries a bank of the usual `size`, so that nothing compiles anew.
    """
    count = size // len(_NOISE_LEVELS)
    shifts = (np.arange(count) - count // 2) * (24 / count)
    central = _members(parameters, False, _NOISE_LEVELS)
    starts = (central._replace(shift=central.shift + shift) for shift in shifts)
    trials = yield BankRun(_joined(*starts), evidence)
    early = _forgiving(trials.log_likelihoods)[:, : 2 * _START_CYCLES].sum(axis=1)
    odds = np.where(shifts == 0, 0, np.log(_WRONG_START / (count - 1)))
    return float(shifts[np.argmax(_over_noise(early) + odds)])


def _over_noise(log_likelihoods: Floats) -> Floats:
    """Averaged over the noise levels, which are the grid's last axis."""
    by_cell = log_likelihoods.reshape(-1, len(_NOISE_LEVELS))
    return np.logaddexp.reduce(by_cell + np.log([weight for *_, weight in _NOISE_LEVELS]), axis=1)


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


def run_banks(runs: list[BankRun], paper: bool, per_device: int) -> list[Track]:
    """Runs of one shape. People and members share one axis, the layout that the fast path likes."""
    size, slots = len(runs[0].bank.blind), per_device * jax.local_device_count()
    records = stack_trees([runs[min(slot, len(runs) - 1)].evidence for slot in range(slots)])
    rows = _joined(*(run.bank for run in runs)), np.repeat(np.arange(len(runs)), size)
    tracks = map_padded(_track_member, (paper, records), rows, per_device * size)
    return [_pick(tracks, slice(i * size, (i + 1) * size)) for i in range(len(runs))]


def _track_member(shared: tuple[bool, Evidence], row: tuple[Bank, Any]) -> Track:
    (paper, records), (member, person) = shared, row
    evidence, parameters = _pick(records, person), member.parameters
    evidence = evidence._replace(minima=jnp.where(member.blind, jnp.nan, evidence.minima))
    start = (
        paper_start(parameters) if paper else entrained_start(parameters, evidence, member.shift)
    )
    return track(parameters, evidence, start, smooth=not paper)
