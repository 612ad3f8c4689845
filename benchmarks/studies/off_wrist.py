"""How well skin temperature tells a device on the table from a sleeper, beside movement alone.

The two thresholds were chosen on every second person of the MeLiDos wrist records, by the first
table. The second table is of the others. No rule is shown the diary.
"""

from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks.studies.common import SEED, SHARED_DATA
from benchmarks.tables import print_table
from cfjax.io.log import Log
from cfjax.io.recording import wear

Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from skin temperature and stillness

LENGTHS = (30, 60, 120, 240)  # minutes of a removal
COOLING_MINUTES = 15
ROOM_C = (18, 27)
HEADER = [
    "Rule",
    "Diary sleep marked off, minutes",
    "Waking marked off, minutes",
    *(f"Found of {length} minutes" for length in LENGTHS),
]


def still_for(minutes: int) -> Rule:
    def rule(skin: np.ndarray, still: np.ndarray) -> np.ndarray:
        starts, stops = wear.runs(still)
        long = stops - starts >= minutes
        return wear.mask_of(starts[long], stops[long], len(still))

    return rule


def cold_and_still(**thresholds: float) -> Rule:
    def rule(skin: np.ndarray, still: np.ndarray) -> np.ndarray:
        with patch.dict(vars(wear), thresholds):
            return wear.by_temperature(skin, still, Log())

    return rule


def scores(rule: Rule, paths: list[Path]) -> list[str]:
    """Minutes marked in the records as they are, and the share of spliced removals found."""
    random = np.random.default_rng(SEED)
    in_sleep = in_waking = sleep = waking = 0
    found: dict[int, list[bool]] = {length: [] for length in LENGTHS}
    for path in paths:
        table = pl.read_csv(path, infer_schema_length=None)
        skin, activity, asleep = (
            table[name].cast(pl.Float64).to_numpy()
            for name in ("skin_temperature", "activity", "asleep")
        )
        off = rule(skin, activity == 0)
        in_sleep, sleep = in_sleep + np.sum(off & (asleep == 1)), sleep + np.sum(asleep == 1)
        in_waking, waking = in_waking + np.sum(off & (asleep == 0)), waking + np.sum(asleep == 0)
        for length in LENGTHS:
            is_free = np.convolve((asleep == 0) & np.isfinite(skin), np.ones(length), "valid")
            for start in random.choice(np.flatnonzero(is_free == length), 25):
                spell, room = slice(start, start + length), random.uniform(*ROOM_C)
                cooled, still = skin.copy(), activity == 0
                decay = np.exp(-np.arange(length) / COOLING_MINUTES)
                cooled[spell], still[spell] = room + (skin[start] - room) * decay, True
                found[length].append(bool(rule(cooled, still)[spell].mean() > 0.5))
    counts = [f"{in_sleep:,} of {sleep:,}", f"{in_waking:,} of {waking:,}"]
    return [*counts, *(f"{np.mean(found[length]):.0%}" for length in LENGTHS)]


def main() -> None:
    paths = sorted((SHARED_DATA / "measured_light" / "wrist").glob("*.csv.gz"))
    if not paths:
        return
    choices = {
        f"Under {cold} °C, still for {minutes} minutes": cold_and_still(
            _COLD_C=cold, _SHORTEST_REMOVAL=minutes
        )
        for cold in (26, 28, 29, 30, 31)
        for minutes in (10, 20, 30)
    }
    rules = {f"Still for {minutes} minutes": still_for(minutes) for minutes in (30, 60, 90, 961)}
    rules["Cold and still"] = cold_and_still()
    for title, own, people in (
        ("chosen on", choices, paths[::2]),
        ("held out", rules, paths[1::2]),
    ):
        rows = [[name, *scores(rule, people)] for name, rule in own.items()]
        print(f"{len(people)} people, {title}\n")
        print_table(HEADER, rows)


if __name__ == "__main__":
    main()
