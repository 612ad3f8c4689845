"""A folder of compiled programs, for one state of the code on one kind of machine."""

import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import cfjax
from cfjax.io.output import PARTIAL, write_atomically

_LIBRARIES = ("blackjax", "diffrax", "equinox", "jax", "jaxlib", "numpy", "optimistix")
_SHELVES_KEPT, _CHECK_BYTES = 4, 32


class FolderShelf:
    def __init__(self, parent: Path) -> None:
        self.folder = parent / _fingerprint()

    def get(self, key: str) -> bytes | None:
        return _program_in(self.folder / key)

    def put(self, key: str, program: bytes) -> None:
        if not self.folder.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):  # another run may be clearing them too
                shelves = [path for path in self.folder.parent.iterdir() if _is_shelf(path)]
                shelves.sort(key=lambda shelf: shelf.stat().st_mtime)
                for old in shelves[:-_SHELVES_KEPT]:
                    _clear(old)
        write_atomically(self.folder / key, hashlib.sha256(program).digest() + program)


def _program_in(path: Path) -> bytes | None:
    """The program that a file holds after its digest, which shows that it is whole and ours."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    check, program = stored[:_CHECK_BYTES], stored[_CHECK_BYTES:]
    return program if hashlib.sha256(program).digest() == check else None


def _is_shelf(path: Path) -> bool:
    return bool(re.fullmatch("[0-9a-f]{24}", path.name)) and path.is_dir() and not path.is_symlink()


def _clear(shelf: Path) -> None:
    """Anything but our programs stays, and the folder with it."""
    ours = [p for p in shelf.iterdir() if PARTIAL.fullmatch(p.name) or _program_in(p) is not None]
    for path in ours:
        path.unlink()
    if ours and not any(shelf.iterdir()):
        shelf.rmdir()


def _fingerprint() -> str:
    """Of all that shapes a program besides its arguments."""
    settings = [
        item for item in os.environ.items() if item[0].startswith(("JAX", "XLA", "EQX", "CFJAX"))
    ]
    facts = sys.version, sorted(settings), list(map(version, _LIBRARIES)), _processor()
    digest = hashlib.sha256(repr(facts).encode())
    for source in sorted(Path(cfjax.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _processor() -> str:
    """A home folder may be shared by machines with different instructions."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"
