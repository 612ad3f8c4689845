"""People who do not follow the model."""

import dataclasses

import numpy as np

import cfjax
from benchmarks.studies.common import SEED, cell
from benchmarks.tables import print_table
from cfjax.circadian.simulation.scores import Score, score

PEOPLE = 48
SCHEDULES = "office", "free-days", "rotating-shifts", "travel"
PART_WEAR = "day-wear", "night-wear", "patchy-wear"


def joined(scores):
    return Score(*map(np.concatenate, zip(*scores, strict=True)))


def later_onsets(result, person):
    """The errors of the onsets after the first week."""
    return np.min(np.abs(result.reported.onset[:, None] - person.onsets[7:]), axis=0)


def study(scenario):
    people = [cfjax.simulate_person(scenario, seed=SEED, person=i) for i in range(PEOPLE)]
    found = {name: [] for name in ("ours", "alone", "sd", "period", "onsets", "measured")}
    for person in people:
        result = cfjax.estimate_phase(person.recording)
        scores, own = score(result, person.minima), result.personal
        found["ours"].append(scores["smoother"])
        found["alone"].append(scores["model only"])
        found["sd"].append(result.table["sd_h"].median())
        if scenario in SCHEDULES:
            night = person.recording.start + np.timedelta64(round(60 * person.onsets[3]), "m")
            given = cfjax.estimate_phase(person.recording, dlmo=f"{night}+00:00")
            found["onsets"].append(later_onsets(result, person))
            found["measured"].append(later_onsets(given, person))
            if own:
                found["period"].append(
                    abs(own["period_h"] - person.period) < 1.96 * own["period_h_sd"]
                )
    return found


def row(name, found):
    scores = (cell(joined(found[k])) if found[k] else "" for k in ("ours", "alone"))
    return name, *scores, f"{np.median(found['sd']):.2f}"


def onset_row(name, found):
    errors = (
        f"{np.sqrt(np.mean(np.concatenate(found[k]) ** 2)):.2f}" for k in ("onsets", "measured")
    )
    return name, *errors, f"{np.mean(found['period']):.0%}"


def without(person, *names):
    signals = {k: v for k, v in person.recording.signals.items() if k not in names}
    return dataclasses.replace(person.recording, signals=signals)


def signals_row(kept, dropped):
    def scored(scenario):
        people = [cfjax.simulate_person(scenario, seed=SEED, person=i) for i in range(PEOPLE // 2)]
        results = (cfjax.estimate_phase(without(p, *dropped), hr_posterior="exact") for p in people)
        return cell(
            joined(score(r, p.minima)["smoother"] for r, p in zip(results, people, strict=True))
        )

    return kept, *map(scored, SCHEDULES)


def main():
    found = {scenario: study(scenario) for scenario in SCHEDULES}
    found["All four"] = {k: [x for own in found.values() for x in own[k]] for k in found["office"]}
    worn = {scenario: study(scenario) for scenario in PART_WEAR}
    header = ["Scenario", "cfjax", "Light alone", "Typical sd"]
    print_table(header, (row(*pair) for pair in (found | worn).items()))
    header = ["Scenario", "Later onsets", "With one measured", "Period inside its interval"]
    print_table(header, (onset_row(*pair) for pair in found.items()))
    lacking = {
        "Steps and heart rate": ["asleep"],
        "Steps": ["asleep", "heart_rate"],
        "Heart rate and sleep": ["steps"],
        "Heart rate": ["steps", "asleep"],
    }
    print_table(["Signals", *SCHEDULES], (signals_row(*pair) for pair in lacking.items()))
