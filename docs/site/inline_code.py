"""Shows the code inside a sentence or a table as it would be typed."""

import re

_INLINE = re.compile(r"<code>([^<\n]*)</code>")


def on_page_content(content: str, **_: object) -> str:
    def shown(match: re.Match[str]) -> str:
        # A repository's viewer needs the bars in a table escaped, and MkDocs keeps the backslash.
        code = match[1].replace("\\|", "|<wbr>")
        # A browser would break a line after a flag's hyphens.
        code = re.sub(r"--[a-z][\w-]*", r'<span class="flag">\g<0></span>', code)
        return f"<code>{code}</code>"

    return _INLINE.sub(shown, content)
