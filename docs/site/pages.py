"""The pages that the site makes for itself: the home page, the notebooks and the reference."""

import importlib
import inspect
import json
import os
import re
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
sys.path.insert(0, str(ROOT))

from tests.promises.surface import MODULES, library  # noqa: E402

# The names of `cfjax` itself are too many for one page, so they go by where they are defined.
_TOPICS = {
    "circadian": "Circadian rhythms",
    "cohort": "Circadian rhythms",
    "glucose": "Glucose and genes",
    "expression": "Glucose and genes",
    "io": "Recordings and errors",
    "errors": "Recordings and errors",
    "core": "Models and data",
    "filters": "Filters",
    "learning": "Learning",
}


def _reference() -> dict[str, list[str]]:
    """The public names of each page, by its title."""
    pages: dict[str, list[str]] = {title: [] for title in _TOPICS.values()}
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__, key=str.lower):
            value, title = getattr(module, name), module.__name__
            if inspect.ismodule(value):
                continue
            if title == "cfjax":
                title = _TOPICS.get(value.__module__.split(".")[1], title)
            pages.setdefault(title, []).append(f"{module.__name__}.{name}")
    return pages


def _address(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


def _entry(name: str, public: list[str]) -> str:
    members = [path.removeprefix(f"{name}.") for path in public if path.startswith(f"{name}.")]
    module, _, own = name.rpartition(".")
    described = inspect.getdoc(getattr(importlib.import_module(module), own)) or ""
    # A field that the class's docstring lists needs no heading of its own.
    members = [m for m in members if not re.search(rf"^ +{m}( \(.*\))?:", described, re.MULTILINE)]
    return f"::: {name}\n    options:\n      members: {json.dumps(members)}\n"


def _notebook(path: Path) -> str:
    def shown(cell: dict) -> str:
        text = "".join(cell["source"])
        return f"```python\n{text}\n```" if cell["cell_type"] == "code" else text

    cells = map(shown, json.loads(path.read_text())["cells"])
    return "\n\n".join([*cells, f"To see the results, run `notebooks/{path.name}` in Jupyter."])


def _relinked(text: str, folder: Path) -> str:
    """Links that are written for the repository, as they must be on the site."""

    def link(match: re.Match[str]) -> str:
        label, target, anchor = match.groups()
        path = Path(os.path.normpath(folder / target))
        if not path.exists():
            return match[0]  # an address, or a broken link for MkDocs to report
        if path.is_relative_to(DOCS):
            return f"[{label}]({path.relative_to(DOCS).as_posix()}{anchor})"
        if path == ROOT / "README.md":
            return f"[{label}](index.md{anchor})"
        return f"[{label}](notebooks/{path.stem}.md)" if path.suffix == ".ipynb" else label

    return re.sub(r"\[([^\[\]]*)\]\(([^)#]+)([^)]*)\)", link, text)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    public = sorted(library())
    notebooks = {
        f"notebooks/{path.stem}.md": _notebook(path)
        for path in sorted(ROOT.glob("notebooks/*.ipynb"))
    }
    reference = {
        _address(title): "\n".join([f"# {title}\n", *(_entry(name, public) for name in names)])
        for title, names in _reference().items()
    }
    home = {"index.md": _relinked((ROOT / "README.md").read_text(), ROOT)}
    for address, text in (home | notebooks | reference).items():
        files.append(File.generated(config, address, content=text))

    sections = [
        {title: [p for p in pages if (DOCS / p).exists()] if isinstance(pages, list) else pages}
        for section in config.nav or ()
        for title, pages in section.items()
    ]
    config.nav = [*sections, {"Notebooks": [*notebooks]}, {"Reference": ["api.md", *reference]}]
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.generated_by:
        return markdown
    if page.file.src_uri == "api.md":
        for title, names in _reference().items():
            links = (f"[`{name.rpartition('.')[2]}`][{name}]" for name in names)
            markdown += f"\n\n## {title}\n\n{', '.join(links)}"
    return _relinked(markdown, DOCS)
