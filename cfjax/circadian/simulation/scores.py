"""How far a phase table lies from a known truth."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase.result import PhaseResult
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.phases import Phases, nearest_index


class Score(NamedTuple):
    """For each true minimum with an estimate: the error in hours, and if the interval holds it."""

    errors: Floats
    covered: np.ndarray

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def coverage(self) -> float:
        return float(np.mean(self.covered))


def score(result: PhaseResult, minima: Floats) -> dict[str, Score]:
    """Score each method at the true `minima`, given in hours since the record's start."""
    cycles = result.outcome.cycles
    methods = {
        "smoother": cycles.combined,
        "filter": cycles.filtered,
        "model only": cycles.model,
        "heart rate only": result.reported.heart_rate,
    }
    rows = nearest_index(cycles.combined.time, minima)
    scores = {name: _score(phases, rows, minima) for name, phases in methods.items() if phases}
    return {name: scored for name, scored in scores.items() if len(scored.errors)}


def _score(phases: Phases, rows: np.ndarray, minima: Floats) -> Score:
    time, lower, upper = phases.time[rows], phases.lower[rows], phases.upper[rows]
    errors = wrapped(time - minima)
    covered, known = (lower <= time - errors) & (time - errors <= upper), np.isfinite(errors)
    return Score(errors[known], covered[known])
