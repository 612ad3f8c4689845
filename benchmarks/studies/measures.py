"""The measures against pyActigraphy, the sd of drift, and sleep that is guessed from rest.

pyActigraphy needs an older NumPy than JAX does, so it runs in the Python that PYACTIGRAPHY names.
"""

import json
import os
import subprocess
from dataclasses import replace

import numpy as np

import cfjax
from benchmarks.studies.common import SEED, SHARED_DATA
from cfjax.circadian.phase.table import drift_of
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.grid import wrapped
from tests.circadian.laboratory import with_signals

PEER = """
import json, sys, pandas as pd
from pyActigraphy.analysis import Cosinor
from pyActigraphy.io import BaseRaw
from pyActigraphy.metrics.metrics import _lmx
from pyActigraphy.sleep.scoring import sri
found = []
for signals in json.load(sys.stdin):
    index = pd.date_range("2021-03-01", periods=len(signals["activity"]), freq="1min")
    moving, asleep = (pd.Series(signals[name], index) for name in ("activity", "asleep"))
    span = index[0], index[-1] - index[0], index.freq.delta
    raw = BaseRaw("p", "p", "BASE", "", *span, moving, None)
    (low_start, low), (high_start, high) = _lmx(moving, "5H", True), _lmx(moving, "10H", False)
    model = Cosinor()
    model.fit_initial_params["Period"].vary = False
    model.fit_initial_params["Amplitude"].value = moving.mean() / 2
    wave = model.fit(moving).params
    hour = pd.Timedelta("1H")
    found.append({
        "is": raw.IS(binarize=False), "iv": raw.IV(binarize=False), "ra": raw.RA(binarize=False),
        "l5": low, "m10": high, "l5_start_h": low_start / hour, "m10_start_h": high_start / hour,
        "sri": sri(asleep), "mesor": wave["Mesor"].value, "amplitude": wave["Amplitude"].value,
        "acrophase_h": -wave["Acrophase"].value * 12 / 3.141592653589793,
    })
print(json.dumps(found))
"""


def wrists():
    return [cfjax.read(p) for p in sorted((SHARED_DATA / "measured_light" / "wrist").iterdir())]


def against_the_peer(python):
    """On six whole days with any gaps filled, since the packages treat gaps differently."""
    people = []
    for recording in wrists():
        first = -recording.start.astype("datetime64[m]").astype(int) % 1440
        signals = {name: recording.signals[name][first:][:8640] for name in ("activity", "asleep")}
        people.append({name: np.nan_to_num(own).round().tolist() for name, own in signals.items()})
    theirs = json.loads(
        subprocess.check_output(
            [python, "-W", "ignore", "-c", PEER], input=json.dumps(people).encode()
        )
    )
    start = np.datetime64("2021-03-01T00:00")
    ours = [
        cfjax.estimate_phase(
            cfjax.Recording("p", start, {k: np.array(v) for k, v in p.items()})
        ).findings
        for p in people
    ]
    print("| Measure | cfjax's mean | pyActigraphy's | Largest difference |\n|---|---|---|---|")
    for name in theirs[0]:
        own, other = (np.array([row[name] for row in rows]) for rows in (ours, theirs))
        apart = wrapped(own - other) if name.endswith("_h") else own - other
        print(
            f"| {name} | {own.mean():.4g} | {(own - apart).mean():.4g} | {abs(apart).max():.2g} |"
        )


def sleep_from_rest():
    misses = []
    for recording in wrists():
        moving = with_signals(recording, "activity")
        guessed = replace(moving, signals=moving.signals | {"asleep": behaviour(moving).sleeping})
        own, diary = (cfjax.estimate_phase(r).findings for r in (guessed, recording))
        misses.append(
            [wrapped(own["sleep_start_h"] - diary["sleep_start_h"]), own["sri"] - diary["sri"]]
        )
    print("\nSleep from rest, less the diary's. Start (h) and SRI, mean and largest:")
    print(np.mean(misses, axis=0).round(2), np.abs(misses).max(axis=0).round(2))


def drift(seed=SEED, people=24):
    print("\n| People | RMS error of drift | Median sd | Inside 1.96 sd |\n|---|---|---|---|")
    for kind in "office", "rotating-shifts", "travel", "permanent-nights", "blind", "drifting":
        rows = []
        for index in range(people):
            person = cfjax.simulate_person(kind, seed=seed, person=index)
            found = cfjax.estimate_phase(person.recording, hr_posterior="exact").findings
            rows.append(
                (found["drift_h_per_day"] - drift_of(person.minima), found["drift_h_per_day_sd"])
            )
        errors, sds = np.transpose(rows)
        inside = np.mean(np.abs(errors) < 1.96 * sds)
        print(
            f"| {kind} | {np.sqrt(np.mean(errors**2)):.3f} | {np.median(sds):.3f} | {inside:.0%} |"
        )


def main():
    if SHARED_DATA.is_dir():
        if python := os.environ.get("PYACTIGRAPHY"):
            against_the_peer(python)
        sleep_from_rest()
    drift()
