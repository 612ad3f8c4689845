"""Melatonin onset from a week on a watch, against laboratory onsets."""

import numpy as np
import polars as pl
from circadian.models import Forger99

import cfjax
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import print_table
from cfjax.circadian.phase.marker import bootstrap_interval
from cfjax.circadian.signals.grid import wrapped
from cfjax.io.log import Log
from cfjax.io.people.labels import read_labels
from cfjax.io.tables import Style


def clock_hour(stamp):
    stamp = np.datetime64(stamp, "m")
    return (stamp - stamp.astype("datetime64[D]")) / np.timedelta64(1, "h")


def peer_minimum(recording):
    """The `circadian` package's Forger99, entrained to the record, at 30 lux a step."""
    steps = np.nan_to_num(recording.signals["steps"])
    lux = np.r_[30 * steps[: len(steps) // 10 * 10].reshape(-1, 10).mean(axis=1), np.zeros(90)]
    hours, whole = clock_hour(recording.start) + np.arange(len(lux)) / 6, len(steps) // 1440 * 144
    model = Forger99()
    model(hours, model.equilibrate(hours[:whole], lux[:whole], 3), lux)
    return model.cbt()[-1]


def row(name, errors, covered=None):
    low, high = bootstrap_interval(errors)
    share = "" if covered is None else f"{sum(covered)} of {len(covered)}"
    return (
        name,
        f"{np.abs(errors).mean():.2f}",
        f"{low:.2f} to {high:.2f}",
        f"{errors.mean():+.2f}",
        share,
    )


def less_the_others_mean(errors):
    return errors - (errors.sum() - errors) / (len(errors) - 1)


def shipped(folder, labels, **options):
    """The errors with the shipped offset, and whether each interval holds the onset."""
    errors, covered = [], []
    for label in read_labels(labels, Style(), Log()):
        result = cfjax.estimate_phase(next(folder.glob(f"{label.subject}*")), **options)
        misses = result.reported.onset - label.hours_into(result.recording)
        nearest = np.argmin(np.abs(misses))
        errors.append(wrapped(misses[nearest]))
        covered.append(abs(errors[-1]) < 1.96 * result.reported.onset_sd[nearest])
    return np.array(errors), covered


def main():
    folder = SHARED_DATA / "dlmo"
    if not folder.is_dir():
        print("Skipped: the real recordings are not beside this checkout.")
        return
    ours, labels = (
        cfjax.tune(folder / "people", labels=folder / "labels.csv"),
        pl.read_csv(folder / "labels.csv"),
    )
    onsets, bedtimes = (np.array([clock_hour(t) for t in labels[c]]) for c in ("dlmo", "bedtime"))
    peer = np.array(
        [peer_minimum(cfjax.read(folder / "people" / f"{s}.csv")) for s in labels["subject"]]
    )
    print_table(
        ["Method", "Mean absolute error (h)", "Bootstrap 95%", "Bias (h)", "Inside the interval"],
        [
            row("cfjax, steps and heart rate", *shipped(folder / "with_heart_rate", labels)),
            row(
                "cfjax, `--method model`",
                *shipped(folder / "with_heart_rate", labels, method="model"),
            ),
            row(
                "cfjax, steps, offset from the others",
                ours.onsets["error_h"].to_numpy(),
                ours.onsets["covered"],
            ),
            row(
                "`circadian` Forger99, offset from the others",
                less_the_others_mean(wrapped(peer - 7 - onsets)),
            ),
            row("`circadian` Forger99, 7 h offset", wrapped(peer - 7 - onsets)),
            row("Bedtime less 2 h", wrapped(bedtimes - 2 - onsets)),
            row("The others' mean onset", less_the_others_mean(wrapped(21 - onsets))),
        ],
    )
    print(
        "Learned from all:", {key: ours.params["marker"][key] for key in ("offset_h", "spread_h")}
    )
