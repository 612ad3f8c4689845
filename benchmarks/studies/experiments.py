"""The clock's response to light and sleep, against the mean shifts of published experiments."""

import numpy as np
import polars as pl

import cfjax
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import print_table
from cfjax.circadian.signals.grid import wrapped


def advances(folder, **options):
    """The table of experiments, with the predicted advance in hours."""

    def onset(name, near):
        table = cfjax.estimate_phase(folder / "recordings" / f"{name}.csv.gz", **options).table
        onsets = np.array([stamp[:19] for stamp in table["dlmo"]], "datetime64[s]")
        nearest = onsets[np.argmin(np.abs(onsets - np.datetime64(near)))]
        return (nearest - np.datetime64("2024-01-01")) / np.timedelta64(1, "h")

    table = pl.read_csv(folder / "shifts.csv")
    found = [wrapped(onset(*row[2:4]) - onset(*row[4:6])) for row in table.iter_rows()]
    return table.with_columns(predicted=pl.Series(found))


def main():
    if not SHARED_DATA.is_dir():
        print("Skipped: the experiments are not beside this checkout.")
        return
    tables = [advances(SHARED_DATA / "experiments", pacemaker=p) for p in ("forger", "hannay")]
    published = tables[0]["published_advance_h"].to_numpy()
    columns = np.array([published, *(table["predicted"] for table in tables)])
    rows = [
        (n, *(f"{x:+.2f}" for x in row))
        for n, row in zip(tables[0]["experiment"], columns.T, strict=True)
    ]
    errors = [f"{x:.2f}" for x in np.abs(columns[1:] - published).mean(axis=1)]
    header = ["Experiment", "Published advance (h)", "`forger`", "`hannay`"]
    print_table(header, [*rows, ("Mean error", "", *errors)])
    print(f"Predicting no shift errs by {np.abs(published).mean():.2f} h.")
