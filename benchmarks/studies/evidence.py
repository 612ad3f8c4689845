"""What a diary, a capsule and melatonin samples give, for people who do not follow the model."""

import numpy as np

import cfjax
from benchmarks.studies.common import SEED, SHARED_DATA, cell
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.simulation.scores import Score, score
from tests.circadian import laboratory as lab

KINDS = "office", "free-days", "rotating-shifts", "travel", "permanent-nights"
WEEK = slice(7, 14)  # about the laboratory's nights


def given(person, rng):
    steps = lab.with_signals(person.recording, "steps", "asleep")
    capsule = lab.core_temperature(person, rng)
    return {
        "Steps and sleep": (steps, {}),
        "A diary alone": (lab.diary(person, rng), {}),
        "Steps, sleep and a capsule": (
            lab.with_signals(steps, "steps", "asleep", core_temperature=capsule),
            {},
        ),
        "Steps, sleep and saliva": (steps, {"melatonin": lab.saliva(person, rng)}),
    }


def plain_minimum(person, degrees):
    """The error of a cosinor on the raw temperature."""
    hours = np.flatnonzero(np.isfinite(degrees)) / 60
    waves = np.c_[np.cos(np.pi / 12 * hours), np.sin(np.pi / 12 * hours), np.ones(len(hours))]
    cosine, sine, _ = np.linalg.lstsq(waves, degrees[np.isfinite(degrees)])[0]
    truth = person.minima[np.argmin(np.abs(person.minima - hours.mean()))]
    return wrapped(np.arctan2(-sine, -cosine) * 12 / np.pi - truth)


def simulated(seed, people):
    rows = {}
    for kind in KINDS:
        scores, sds, raw, midsleep = {}, {}, [], []
        for index in range(people):
            person = cfjax.simulate_person(kind, seed=seed, person=index)
            inputs = given(person, np.random.default_rng([seed, index]))
            for name, (recording, options) in inputs.items():
                result = cfjax.estimate_phase(recording, hr_posterior="exact", **options)
                scored = score(result, person.minima)["smoother"]
                scores.setdefault(name, []).append([part[WEEK] for part in scored])
                sds.setdefault(name, []).append(result.table["sd_h"][WEEK].median())
                if name == "A diary alone":
                    midsleep.append(result.findings["midsleep_h"] + 1 - person.minima[WEEK])
            capsule = inputs["Steps, sleep and a capsule"][0].signals["core_temperature"]
            raw.append(plain_minimum(person, capsule))
        for name, own in scores.items():
            pooled = Score(*map(np.concatenate, zip(*own, strict=True)))
            rows.setdefault(name, []).append(f"{cell(pooled)}, {np.median(sds[name]):.1f}")
        for name, errors in ("Mid-sleep plus 1 h", midsleep), ("A cosinor of the raw capsule", raw):
            rows.setdefault(name, []).append(
                f"{np.sqrt(np.mean(wrapped(np.array(errors)) ** 2)):.2f}"
            )
    print(f"| Evidence | {' | '.join(KINDS)} |\n{'|---' * (len(KINDS) + 1)}|")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def real_diaries():
    moves, sds = [], []
    for path in sorted((SHARED_DATA / "measured_light").glob("*/*.csv.gz")):
        recording = cfjax.read(path, tz="Europe/Berlin")
        alone, whole = (
            cfjax.estimate_phase(own) for own in (lab.with_signals(recording, "asleep"), recording)
        )
        moves.append(wrapped(alone.mean_phase_h - whole.mean_phase_h))
        sds.append([own.findings["median_sd_h"] for own in (alone, whole)])
    print(
        f"\n{len(moves)} real diaries alone, less the whole record: mean {np.mean(moves):+.2f} h, "
        f"RMS {np.sqrt(np.mean(np.square(moves))):.2f} h. Sds: {np.median(sds, axis=0).round(2)}"
    )


def main(seed=SEED, people=24):
    simulated(seed, people)
    if SHARED_DATA.is_dir():
        real_diaries()
