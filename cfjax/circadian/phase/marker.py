"""How long melatonin onset precedes the temperature minimum, from laboratory onsets."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase.evidence.measured import SLIPS
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.phases import Phases, nearest_index

# The usual figure of 7 h and a spread near 1 h act as priors, since studies are small.
_OFFSET, _OFFSET_SD, _WIDEST_SPREAD = 7.0, 0.5, 2.0
_SPREADS = np.exp(np.linspace(np.log(0.1), np.log(5), 400))
_LOG_SPREAD_PRIOR = -0.5 * (np.log(_SPREADS) / 0.5) ** 2


class MarkerFit(NamedTuple):
    """`errors` and `covered` are cross-validated: each person is predicted from the others."""

    offset: float
    offset_sd: float
    spread: float
    errors: Floats
    covered: np.ndarray


def lead_of(phases: Phases, onset: float) -> tuple[float, float]:
    """Hours from an onset to the minimum after it, and that minimum's sd."""
    row = nearest_index(phases.time, np.array(onset + _OFFSET))
    return float(_OFFSET + wrapped(phases.time[row] - onset - _OFFSET)), float(phases.sd[row])


def slip_chances(leads: Floats, sds: Floats) -> Floats:
    """That each label is mistyped, if a cohort's own leads may spread by some hours."""
    variances = sds**2 + _WIDEST_SPREAD**2
    density = np.exp(-((leads - _OFFSET) ** 2) / variances / 2) / np.sqrt(2 * np.pi * variances)
    return SLIPS / 24 / (SLIPS / 24 + (1 - SLIPS) * density)


def fit_marker(leads: Floats, sds: Floats, subjects: np.ndarray) -> MarkerFit:
    errors, covered = np.zeros(len(leads)), np.zeros(len(leads), bool)
    for subject in np.unique(subjects):
        own = subjects == subject
        offset, _, spread = _fit(leads[~own], sds[~own], subjects[~own])
        errors[own] = leads[own] - offset
        covered[own] = np.abs(errors[own]) <= 1.96 * np.hypot(sds[own], spread)
    return MarkerFit(*_fit(leads, sds, subjects), errors, covered)


def _fit(leads: Floats, sds: Floats, subjects: np.ndarray) -> tuple[float, float, float]:
    """The posterior mode, with each lead Normal(offset, sd^2 + spread^2)."""
    # A person's onsets share their offset, so together they count as one.
    shares = 1 / np.sum(subjects[:, None] == subjects, axis=1)
    variances = sds**2 + _SPREADS[:, None] ** 2
    precision = (shares / variances).sum(axis=1) + _OFFSET_SD**-2
    offsets = ((shares * leads / variances).sum(axis=1) + _OFFSET / _OFFSET_SD**2) / precision
    misfit = ((leads - offsets[:, None]) ** 2 / variances + np.log(variances)) @ shares
    misfit += ((offsets - _OFFSET) / _OFFSET_SD) ** 2 + np.log(precision)
    best = np.argmax(_LOG_SPREAD_PRIOR - misfit / 2)
    return float(offsets[best]), float(precision[best] ** -0.5), float(_SPREADS[best])


def bootstrap_interval(errors: Floats, seed: int = 0) -> tuple[float, float]:
    """The 95% interval of the mean absolute error."""
    means = np.random.default_rng(seed).choice(np.abs(errors), (4000, len(errors))).mean(axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)
