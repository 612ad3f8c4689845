"""Filling an HTML template. Every value is escaped, so users' text stays text."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

import jinja2

from cfjax import __version__
from cfjax.report.style import Picture

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("cfjax.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Page(str):
    """HTML, which also keeps its figures."""

    pictures: dict[str, Picture]

    def figure_files(self, format: Literal["svg", "pdf", "png"]) -> dict[str, bytes]:
        """The name and the content of a file for each figure, in that `format`."""
        return {f"{name}.{format}": own.saved(format) for name, own in self.pictures.items()}


def render(template: str, **values: object) -> Page:
    page = Page(_TEMPLATES.get_template(template).render(version=__version__, **values))
    page.pictures = {}
    for keys, picture in _pictures(values):
        name = re.sub(r"[^\w-]+", "_", "-".join(k for k in keys if k not in ("figure", "figures")))
        name = name[:80].lower() or template.partition(".")[0]
        page.pictures[name + f"-{len(page.pictures)}" * (name in page.pictures)] = picture
    return page


def _pictures(value: object, *keys: str) -> Iterator[tuple[tuple[str, ...], Picture]]:
    if isinstance(value, Picture):
        yield keys, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _pictures(item, *keys, str(key))


def count_flags(cells: Iterable[str], meanings: Mapping[str, str]) -> list[tuple[str, int, str]]:
    """Each flag that a table's `flags` column raises, how often, and what it means."""
    counts = Counter(flag for cell in cells for flag in cell.split(";"))
    return [(flag, counts[flag], text) for flag, text in meanings.items() if counts[flag]]
