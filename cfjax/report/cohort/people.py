"""The sortable table with a row for each person."""

import io
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image

from cfjax.circadian.measures.sketch import COLUMNS, NO_DATA, SHADES
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.cohort.result import CohortResult
from cfjax.cohort.run import MOST_SKETCHES
from cfjax.report.numbers import number
from cfjax.report.style import BLUE, MISSING, PURPLE, SLEEP, as_address

# The measures of phase that fit the page's width, under short names.
_OF_PHASE = {
    "mean_phase_h": "Minimum",
    "dlmo_h": "Onset",
    "midsleep_h": "Mid-sleep",
    "sri": "SRI",
    "is": "IS",
    "iv": "IV",
    "valid_days": "Valid days",
}
_COLOURS = [(1 - 0.75 * shade / (SHADES - 1),) * 3 for shade in range(SHADES)]
_COLOURS += map(to_rgb, (MISSING, SLEEP, PURPLE, BLUE))
_PALETTE = bytes(round(255 * part) for colour in _COLOURS for part in colour)
SORTING = """
for (const head of document.querySelectorAll(".people th:has(button)")) head.onclick = () => {
  const body = head.closest("table").tBodies[0], way = head.ariaSort === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const key = row => row.cells[head.cellIndex].dataset.key;
  const order = (a, b) => isNaN(a - b) ? a.localeCompare(b, undefined, {numeric: true}) : a - b;
  const rows = [...body.rows].sort((a, b) => !key(a) - !key(b) || way * order(key(a), key(b)));
  for (const row of rows) body.append(row);
};
"""


def people_table(result: CohortResult) -> dict[str, Any]:
    done, measures = result.subjects.filter(status="ok"), result.application.measures
    shown = done.head(MOST_SKETCHES)
    names = {name: own.label + f" ({own.unit})" * bool(own.unit) for name, own in measures.items()}
    names = _OF_PHASE if result.application.name == "phase" else names
    names = {name: label for name, label in names.items() if shown[name].count()}
    columns = []
    for name in names:
        keys = shown[name].cast(float).to_numpy()
        if measures[name].is_time:  # so that 23:00 sorts before 01:00
            keys = wrapped(keys - mean_hour(keys))
        keys = ["" if np.isnan(key) else f"{key:.4f}" for key in keys]
        columns.append(zip(keys, [number(x, measures[name]) for x in shown[name]], strict=True))
    rows = [
        {
            "subject": row["subject"],
            "link": quote(result.pages.get(row["subject"], "")),
            "group": row.get("group") or "",
            "sketch": (own := result.sketches.get(row["subject"])) and _drawn(own),
            "cells": cells,
            "note": row.get("invalid_reason") or _doubt(row),
        }
        for row, *cells in zip(shown.iter_rows(named=True), *columns, strict=True)
    ]
    return {
        "heads": list(names.values()),
        "rows": rows,
        "more": len(done) - len(rows),
        **{
            f"has_{key}": any(row[key] for row in rows)
            for key in ("group", "sketch", "note", "link")
        },
    }


def _doubt(row: dict[str, Any]) -> str:
    return "cannot tell the period" if "cannot_tell" in (row.get("flags") or "") else ""


def _drawn(sketch: bytes) -> str:
    days = np.frombuffer(sketch, np.uint8).reshape(-1, COLUMNS)
    following = np.vstack([days[1:], np.full((1, COLUMNS), NO_DATA, np.uint8)])
    image, content = Image.fromarray(np.hstack([days, following])), io.BytesIO()
    image.putpalette(_PALETTE)
    image.save(content, "png")
    return as_address(content.getvalue())
