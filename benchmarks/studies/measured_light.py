"""Phase from a light sensor, less phase from the same person's movement alone."""

import dataclasses

import numpy as np

import cfjax
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import print_table
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.grid import wrapped


def gap(recording):
    unlit = {name: values for name, values in recording.signals.items() if name != "light"}
    both = recording, dataclasses.replace(recording, signals=unlit)
    return wrapped(np.subtract(*(cfjax.estimate_phase(own).mean_phase_h for own in both)))


def trusted(path):
    """The share of waking minutes with a light reading in which that reading is used."""
    recording = cfjax.read(path, tz="Europe/Berlin")
    habits = behaviour(recording)
    return np.isfinite(habits.lux)[
        np.isfinite(recording.signals["light"]) & (habits.sleeping == 0)
    ].mean()


def gaps(folder):
    return np.array([gap(cfjax.read(p, tz="Europe/Berlin")) for p in sorted(folder.glob("*.gz"))])


def main():
    if not SHARED_DATA.is_dir():
        print("Skipped: the real recordings are not beside this checkout.")
        return
    found = {where: gaps(SHARED_DATA / "measured_light" / where) for where in ("eye", "wrist")}
    found["all"] = np.concatenate(list(found.values()))
    print_table(
        ["Sensor", "People", "Mean (h)", "RMS (h)"],
        (
            (k, len(v), f"{v.mean():+.2f}", f"{np.sqrt(np.mean(v**2)):.2f}")
            for k, v in found.items()
        ),
    )
    for where in "eye", "wrist":
        shares = [trusted(path) for path in (SHARED_DATA / "measured_light" / where).glob("*.gz")]
        print(
            f"Waking readings used, {where}: {np.mean(shares):.0%}, and at least {min(shares):.0%}"
        )
