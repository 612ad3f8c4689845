"""Typesets LaTeX as MathML while the site is built, so that a page needs no script for it."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

_LOG = logging.getLogger("mkdocs.hooks.equations")
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        latex, alone = html.unescape(match[2]), match[1] == "div"
        latex = latex.replace("{aligned}", "{align*}")  # the name that the converter knows
        mathml = convert(latex, display="block" if alone else "inline")
        # The converter passes on what it does not know as text.
        if "\\" in mathml or "<mi>&</mi>" in mathml:
            _LOG.warning("%s: cannot typeset %s", page.file.src_uri, latex)
        return f'<div class="equation">{mathml}</div>' if alone else mathml

    return _MARKED.sub(typeset, content)
