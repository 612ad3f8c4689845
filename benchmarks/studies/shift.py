"""The error of the shift from day 7 to day 14, by each way of choosing the gain."""

import time

import jax
import numpy as np

import cfjax
from benchmarks.studies.common import SEED
from benchmarks.tables import print_table
from cfjax.circadian.shift.gains import STEP, choose_gain
from cfjax.circadian.signals.grid import wrapped
from tests.circadian.activity import activity_record, as_recording

RECORDS, FEWER = 50, 25
METHODS = {
    "Fixed gain, logarithm (the default)": {},
    "Fixed gain, raw counts": {"transform": "none"},
    "Spectral cost by gradient": {"tuning": "spectral"},
    "Spectral cost by gradient, logarithm": {"tuning": "spectral", "transform": "log"},
    "Likelihood by gradient": {"tuning": "likelihood"},
    "Evolution strategy": {"tuning": "evolution"},
    "Observer": {"tuning": "observer"},
}


def fourier_shift(values, days):
    turns = (values * np.exp(2j * np.pi * np.arange(len(values)) / 1440)).reshape(14, -1).sum(1)
    return np.angle(turns[14 - days :].sum() / turns[7 - days : 7].sum()) * 12 / np.pi


def minutes(errors):
    return f"{60 * np.mean(np.abs(wrapped(np.array(errors)))):.1f}"


def error_rows(sets):
    for name, options in METHODS.items():
        cells = []
        for records in sets:
            found = [cfjax.estimate_shift(as_recording(activity=y), **options) for y, _ in records]
            errors = np.array(
                [r.shift_h - truth for r, (_, truth) in zip(found, records, strict=True)]
            )
            inside = np.mean(np.abs(wrapped(errors)) < 1.96 * np.array([r.sd_h for r in found]))
            cells.append(f"{minutes(errors)} ({inside:.0%})")
        yield name, *cells
    for scale, shape in (
        ("raw counts", np.abs),
        ("logarithm", lambda y: np.log1p(10 * y / y.mean())),
    ):
        for days, span in ((1, "one day"), (3, "three days")):
            cells = (minutes([fourier_shift(shape(y), days) - s for y, s in own]) for own in sets)
            yield f"No filter: Fourier phase of {span}, {scale}", *cells


def tuned(tuning, values):
    samples, began = (values, np.ones(len(values), bool)), time.process_time()
    predictor = jax.block_until_ready(choose_gain(tuning, samples, 1, 48, jax.random.key(0)))
    return time.process_time() - began, jax.jit(lambda p: p.cost(*samples, STEP))(predictor)


def main():
    sets = [[activity_record(SEED + i, noisy) for i in range(RECORDS)] for noisy in (False, True)]
    print_table(["Method", "Quiet", "Noisy"], error_rows(sets))
    runs = np.array([[tuned(t, y) for t in ("spectral", "evolution")] for y, _ in sets[1][:FEWER]])
    seconds, ratios = np.median(runs[:, :, 0], axis=0), runs[:, 0, 1] / runs[:, 1, 1]
    row = (f"{v:.3f}" for v in (np.median(ratios), ratios.max(), *seconds))
    print_table(["Median cost ratio", "Worst", "Gradient, CPU s", "Evolution, CPU s"], [row])
