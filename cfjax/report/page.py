"""Filling an HTML template. Every value is escaped, so users' text stays text."""

from collections import Counter
from collections.abc import Iterable, Mapping

import jinja2

from cfjax import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("cfjax.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(version=__version__, **values)


def count_flags(cells: Iterable[str], meanings: Mapping[str, str]) -> list[tuple[str, int, str]]:
    """Each flag that a table's `flags` column raises, how often, and what it means."""
    counts = Counter(flag for cell in cells for flag in cell.split(";"))
    return [(flag, counts[flag], text) for flag, text in meanings.items() if counts[flag]]
