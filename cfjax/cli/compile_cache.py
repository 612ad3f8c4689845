"""Mending JAX's cache, which writes its entries in place and never replaces one."""

import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

_UNREADABLE = "Error reading persistent compilation cache entry for '(.+?)'"


def heal_when_read(folder: Path) -> None:
    """Delete an entry when JAX warns that it is damaged. JAX then compiles, and writes it anew."""
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *where: Any, **more: Any) -> None:
        found = re.match(_UNREADABLE, str(message))
        if not (found and _delete_damaged(folder, found[1])):
            show(message, *where, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = heal_or_show


def _delete_damaged(folder: Path, program: str) -> bool:
    """The warning names only the function, which may have many entries."""
    entry, deleted = re.compile(re.escape(program) + "-[0-9a-f]{64}-cache"), False
    with suppress(OSError):
        for path in folder.iterdir():
            if entry.fullmatch(path.name) and not _is_whole(path):
                path.unlink(missing_ok=True)
                deleted = True
    return deleted


def _is_whole(path: Path) -> bool:
    """Where JAX compresses with Zstandard none passes, and all of that name are compiled again."""
    try:
        zlib.decompress(path.read_bytes())
    except (zlib.error, FileNotFoundError):
        return False
    return True
