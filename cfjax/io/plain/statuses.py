"""Columns that change what a row means: each is used, or named in a warning."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.io.log import listed
from cfjax.io.tables import Table, key
from cfjax.io.tables.table import words
from cfjax.io.track import COUNTS, Mask, Track

ASLEEP = frozenset(
    re.findall(
        r"\w+",
        "asleep sleep sleeping light deep rem core nrem n1 n2 n3 lightsleep deepsleep remsleep "
        "asleepcore asleepdeep asleeprem asleepunspecified schlaf sommeil slaap",
    )
)
AWAKE = frozenset(["awake", "wake", "restless", "wach", "eveil", "wakker"])
UNWORN = frozenset(
    re.findall(
        r"\w+",
        "nowear nonwear notworn unworn offwrist offbody notwearing removed deviceoff watchoff "
        "charging excluded invalid devicenotworn",
    )
)
_EPISODES = re.compile(r"(main|long|night|short)?sleep|night|naps?|nacht|nuit|siest[ae]|dutje")
_IN_BED = ("inbed", "bed", "rest")
_STATUS = re.compile(
    r"(type|typ|kind|status|state|stage|source|origin|quality|flag|valid|validity|category|class"
    r"|event|reason|label|mode|method|units?|deleted|manual|imputed|excluded|arti?e?fact|activity)s?"
)
_MOST_WORDS = 30


def names_sleep(table: Table, column: str) -> bool:
    """Whether a column of types has nights or naps among them."""
    return any(_is_sleep(key(word)) for word in table.text(column).drop_nulls().unique()[:100])


def _is_sleep(word: str) -> bool:
    return word in ASLEEP - {"light", "core"} or bool(_EPISODES.fullmatch(word))


def with_statuses(
    table: Table, track: Track, roles: dict[str, str], columns: dict[str, str]
) -> Track:
    """The track as its columns of types and statuses qualify it. Those used join `roles`."""
    taken = {column for role, column in roles.items() if role not in ("kind", "value")}
    for column in table.columns:
        is_score = column == columns.get("asleep")
        is_status = any(map(_STATUS.fullmatch, words(column))) or column == roles.get("kind")
        if is_score and str(table.cells[column].first()).isdecimal():
            continue
        if not is_score and (not is_status or column in (*taken, *columns.values())):
            continue
        text = table.text(column)
        if text.n_unique() > _MOST_WORDS:
            continue
        found = {word: key(word) for word in text.drop_nulls().unique(maintain_order=True)}
        if (is_off := _rows(text, [word for word in found if found[word] in UNWORN])).any():
            earlier = False if track.off_wrist is None else track.off_wrist
            track = replace(track, off_wrist=is_off | earlier)
            roles[f"status of {column}"] = column
        found = {word: own for word, own in found.items() if own not in UNWORN}
        if not columns and track.ends is not None:
            track = _with_episodes(table, column, track, found, is_off, roles)
        elif (
            not (is_score or is_off.any())
            and text.filter(np.isfinite(track.times.seconds)).n_unique() > 1
        ):
            _warn_unused(table, column, list(found))
            if track.values.keys() & set(COUNTS) and track.counters is None:
                track = replace(
                    track, counters=text.fill_null("").rank("dense").cast(float).to_numpy()
                )
    return track


def _with_episodes(
    table: Table,
    column: str,
    track: Track,
    found: dict[str, str],
    is_off: Mask,
    roles: dict[str, str],
) -> Track:
    """A diary lists other things than sleep too, and its column of types tells them apart."""
    text = table.text(column)
    asleep = np.where(is_off, np.nan, track.values["asleep"])
    asleep[_rows(text, [word for word in found if found[word] in AWAKE])] = 0
    rest = [word for word, own in found.items() if own not in AWAKE]
    if any(_is_sleep(own) for own in found.values()):
        roles[f"status of {column}"] = column
        others = [w for w in rest if not (found[w] in ASLEEP or _is_sleep(found[w]))]
        is_other = _rows(text, others)
        if others and all(found[word] in _IN_BED for word in others):
            table.log.note(f"{table.name}: time in bed is not taken for sleep.")
        elif others:
            table.log.warn(
                f"{table.name}: rows whose '{column}' is {listed(others)}, not taken for sleep: "
                "{n}. If they are sleep, write NIGHT or NAP there.",
                is_other.sum(),
            )
        # Without a time they are no rows at all, and the time between two sleeps stays waking.
        track = replace(track, times=track.times.later(np.where(is_other, np.nan, 0)))
    elif len(rest) > 1:
        _warn_unused(table, column, rest)
    return replace(track, values={"asleep": asleep})


def _warn_unused(table: Table, column: str, found: list[str]) -> None:
    table.log.warn(
        f"{table.name}: column '{column}' ({listed(found, 5)}) may change what a row means, and "
        "is not used: all rows are read alike. Delete the rows that should not count."
    )


def _rows(text: pl.Series, chosen: list[str]) -> Mask:
    return text.is_in(chosen).fill_null(False).to_numpy() if chosen else np.zeros(len(text), bool)
