"""Glucose forecasts on simulated people and on nine real ones, beside plain baselines."""

import dataclasses
from datetime import date, timedelta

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
    "Personal": {"model": "personal"},
}
PEOPLE = {
    **{
        name: (f"bigideas_Dexcom_{name}.csv.gz", f"bigideas_Food_Log_{name}.csv.gz", {})
        for name in ("001", "002", "004", "006", "009", "012")
    },
    "2307": (
        "UoMGlucose2307.csv.gz",
        "UoMNutrition2307.csv.gz",
        {"since": "2023-11-07", "until": "2023-11-20"},
    ),
    "Clarity": ("clarity_no_meals.csv.gz", None, {"until": "2024-06-19"}),
    "Libre": ("libre_no_meals.txt.gz", None, {}),
}
PLAIN = "last reading", "running mean", "autoregression"


def attempt(*sources, **options):
    try:
        return cfjax.forecast_glucose(*sources, **options)
    except cfjax.InputError as error:
        if "failed" not in str(error):
            raise
        return None


def furthest(result):
    """The scores at the longest horizon: the filter's, then the baselines'."""
    return result.scores.filter(horizon=result.scores["horizon"][-1])


def simulated_column(design, truth):
    """Medians of the RMSE at the longest horizon, and of each parameter's error."""
    device, days, seeds = DESIGNS[design]
    people = [simulate_glucose(device, days=days, factors=TRUTHS[truth], seed=s) for s in seeds]
    cells, baselines = [], []
    for options in METHODS.values():
        if not options and truth == "A":  # tuning is slow, and B is the identifiable case
            cells.append("not run")
            continue
        learn = (
            None if options.get("filter") == "state" or "model" in options else list(TRUTHS[truth])
        )
        runs = [attempt(p.readings, p.meals, learn=learn, **options) for p in people]
        sound = [result for result in runs if result]
        cell = "all failed"
        if sound:
            own, *plain = np.median([furthest(result)["rmse"] for result in sound], axis=0)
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


def real_people():
    for name, (readings, meals, days) in PEOPLE.items():
        folder = SHARED_DATA / "glucose"
        yield name, read_glucose(folder / readings, meals and folder / meals, **days)


def later_spells():
    """The further whole fortnights of the two long records."""
    folder = SHARED_DATA / "glucose"
    for name, count in ("2307", 1), ("Clarity", 5):
        readings, meals, days = PEOPLE[name]
        for number in range(1, count + 1):
            until = date.fromisoformat(days["until"]) + timedelta(14 * number)
            spell = {"since": until - timedelta(13), "until": until}
            record = read_glucose(folder / readings, meals and folder / meals, **spell)
            yield f"{name}, fortnight {number + 1}", record


def real_table(records, baseline):
    """The errors of each person, and their mean ratio to the `baseline`'s."""
    rows, ratios, covered = [], {True: [], False: []}, []
    for name, record in records:
        scores, has_meals = (
            furthest(cfjax.forecast_glucose(record, model="personal")),
            len(record.meal_times) > 0,
        )
        own, *plain = scores["rmse"]
        ultradian = ""
        if has_meals:
            ultradian = f"{furthest(cfjax.forecast_glucose(record))['rmse'][0]:.1f}"
        ratios[has_meals].append(own / plain[PLAIN.index(baseline)])
        covered.append(scores["coverage", "readings"].row(0))
        errors = (f"{error:.1f}" for error in plain)
        rows.append(
            [
                name,
                *errors,
                ultradian,
                f"{own:.1f}",
                f"{ratios[has_meals][-1]:.2f}",
                f"{covered[-1][0]:.0%}",
            ]
        )
    header = "Person", *map(str.capitalize, PLAIN), "Ultradian", "Personal", "Ratio", "Covered"
    print_table(header, rows)
    for has_meals, each in ratios.items():
        if each:
            print(f"Mean ratio {'with' if has_meals else 'without'} meals: {np.mean(each):.3f}")
    shares, counts = np.transpose(covered)
    print(f"Pooled coverage: {np.average(shares, weights=counts):.1%}\n")


def main():
    if (SHARED_DATA / "glucose").is_dir():
        people = list(real_people())
        real_table(people, "autoregression")
        real_table(later_spells(), "autoregression")
        sticks = [
            (name, as_finger_sticks(record)) for name, record in people if len(record.meal_times)
        ]
        real_table(sticks, "running mean")
    columns = {f"{d} {t}": simulated_column(d, t) for d in DESIGNS for t in TRUTHS}
    names = *map(str.capitalize, PLAIN), *METHODS
    print_table(["Method", *columns], zip(names, *columns.values(), strict=True))
