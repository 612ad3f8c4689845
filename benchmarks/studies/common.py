"""What the accuracy studies share."""

from collections import defaultdict
from pathlib import Path

import numpy as np

import cfjax
from cfjax.circadian.simulation.scores import Score, score

SEED = 400  # no default was chosen on this seed
SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def pooled_scores(people, **options):
    """Each method's errors over all cycles of all people."""
    scores = defaultdict(list)
    for person in people:
        result = cfjax.estimate_phase(person.recording, **options)
        for name, scored in score(result, person.minima).items():
            scores[name].append(scored)
    return {name: Score(*map(np.concatenate, zip(*s, strict=True))) for name, s in scores.items()}


def cell(scored):
    return f"{scored.rmse:.2f} ({scored.coverage:.0%})"


METHODS = ("smoother", "filter", "model only", "heart rate only")


def method_cells(people, **options):
    """The four methods, then the paper's preset, which uses the exact posterior to save time."""
    scores = pooled_scores(people, **options)
    paper = pooled_scores(people, **options | {"preset": "paper", "hr_posterior": "exact"})
    return [*(cell(scores[name]) for name in METHODS), cell(paper["filter"])]
