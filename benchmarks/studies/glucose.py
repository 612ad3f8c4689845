"""Glucose forecasts on simulated people and on three real ones, beside plain baselines."""

import dataclasses

import numpy as np

import cfjax
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import print_table
from cfjax.glucose.simulation import simulate_glucose
from cfjax.io.glucose import read_glucose

TRUTHS = {"A": {"e": 0.7, "vi": 1.3, "ti": 0.7}, "B": {"c1": 1.3, "c3": 1.5, "k": 0.7}}
DESIGNS = {"Stick": ("finger-stick", 28, range(20)), "CGM": ("cgm", 7, range(5))}
METHODS = {
    "State only, robust": {"filter": "state", "preset": "robust"},
    "Dual, paper": {"filter": "dual", "preset": "paper"},
    "Dual, robust": {"filter": "dual", "preset": "robust"},
    "Joint, robust": {"filter": "joint", "preset": "robust"},
    "The defaults": {},
}
PEOPLE = "002", "004", "009"


def attempt(*sources, **options):
    try:
        return cfjax.forecast_glucose(*sources, **options)
    except cfjax.InputError as error:
        if "failed" not in str(error):
            raise
        return None


def simulated_column(design, truth):
    """Medians of the RMSE at the longest horizon, and of each parameter's error."""
    device, days, seeds = DESIGNS[design]
    people = [simulate_glucose(device, days=days, factors=TRUTHS[truth], seed=s) for s in seeds]
    cells, baselines = [], []
    for options in METHODS.values():
        if not options and truth == "A":  # tuning is slow, and B is the identifiable case
            cells.append("not run")
            continue
        learn = None if options.get("filter") == "state" else list(TRUTHS[truth])
        runs = [attempt(p.readings, p.meals, learn=learn, **options) for p in people]
        sound = [result for result in runs if result]
        cell = "all failed"
        if sound:
            own, *plain = np.median([result.scores["rmse"][-3:] for result in sound], axis=0)
            cell, baselines = f"{own:.2f}", baselines or [f"{error:.2f}" for error in plain]
        if sound and learn:
            ratios = [[r.parameters[n][-1] / v for n, v in people[0].truth.items()] for r in sound]
            misses = 100 * np.median(np.abs(np.array(ratios) - 1), axis=0)
            cell += " (" + ", ".join(f"{m:.0f}" if m >= 10 else f"{m:.1f}" for m in misses) + ")"
        failures = len(runs) - len(sound)
        cells.append(cell + (f", {failures} failed" if sound and failures else ""))
    return [*baselines, *cells]


def as_finger_sticks(record):
    """The sensor's readings at each meal and two hours later."""
    wanted = np.r_[record.meal_times, record.meal_times + 120]
    apart = np.abs(record.times[:, None] - wanted[None, :])
    kept = np.unique(apart.argmin(axis=0)[apart.min(axis=0) <= 5])
    shift = record.times[kept[0]]
    return dataclasses.replace(
        record,
        start=record.instants(shift),
        times=record.times[kept] - shift,
        meal_times=record.meal_times - shift,
        glucose=record.glucose[kept],
        beyond=record.beyond[kept],
    )


def autoregression(record, steps):
    """The RMSE of least squares on the last hour of readings, fitted to the first half."""
    glucose, index = record.glucose, np.arange(len(record.glucose))
    past = [np.roll(glucose, steps + lag) for lag in (0, 1, 2, 3, 6, 12)]
    terms = np.column_stack([np.ones(len(index)), *past])
    unbroken = np.abs(record.times - np.roll(record.times, steps + 12) - 5 * (steps + 12)) < 3
    early, late = unbroken & (index < len(index) // 2), unbroken & (index >= len(index) // 2)
    weights = np.linalg.lstsq(terms[early], glucose[early])[0]
    return np.sqrt(np.mean((terms[late] @ weights - glucose[late]) ** 2))


def real_rows():
    variants = {"preset": "robust", "noise": 0.2, "sensor_sd": 10}, {}, {"model": "meal"}
    rows = {"Next reading": [], "60 min": [], "Finger-sticks": []}
    for person in PEOPLE:
        files = (f"bigideas_{kind}_{person}.csv.gz" for kind in ("Dexcom", "Food_Log"))
        dense = read_glucose(*(SHARED_DATA / "glucose" / name for name in files))
        sensed = [cfjax.forecast_glucose(dense, **options).scores for options in variants]
        sticks = as_finger_sticks(dense)
        pricked = [cfjax.forecast_glucose(sticks, **options).scores for options in variants]
        for name, scores, first, linear in (
            ("Next reading", sensed, 0, f"{autoregression(dense, 1):.1f}"),
            ("60 min", sensed, 3, f"{autoregression(dense, 12):.1f}"),
            ("Finger-sticks", pricked, 0, ""),
        ):
            plain = [f"{error:.1f}" for error in scores[0]["rmse"][first + 1 : first + 3]]
            own = [f"{s['rmse'][first]:.1f} ({s['coverage'][first]:.0%})" for s in scores]
            rows[name].append([name, person, *plain, linear, *own])
    return [row for group in rows.values() for row in group]


def main():
    if (SHARED_DATA / "glucose").is_dir():
        plain = "Last reading", "Running mean", "Autoregression"
        filters = "Robust, untuned", "The defaults", "Meal model"
        print_table(["Forecast", "Person", *plain, *filters], real_rows())
    columns = {f"{d} {t}": simulated_column(d, t) for d in DESIGNS for t in TRUTHS}
    names = "Last reading", "Running mean", *METHODS
    print_table(["Method", *columns], zip(names, *columns.values(), strict=True))
