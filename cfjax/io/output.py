"""Writing files so that a reader sees the old content or the new, and never a part."""

import os
import uuid
from pathlib import Path

from cfjax.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another place, or make room."
        ) from error
