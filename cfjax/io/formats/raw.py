"""Decoding raw acceleration with actfast, a part at a time, so that memory stays small."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import damaged
from cfjax.io.track import Context

PART_BYTES = 2**22


def with_progress(
    chunks: Iterable[bytes], size: int, stage: str, context: Context
) -> Iterator[bytes]:
    """The chunks of about `size` bytes in all, with the share read reported if there are many."""
    done = 0
    for chunk in chunks:
        yield chunk
        done += len(chunk)
        if size > PART_BYTES:
            context.progress(stage, min(done / size, 1))


def decoded(file: File, parts: Iterable[bytes], context: Context) -> Iterator[dict[str, Any]]:
    """actfast's time series of each part, which is a whole file in itself."""
    try:
        import actfast
    except ImportError as error:
        raise InputError(
            f"{file.name}: holds raw acceleration, which needs an extra. "
            "Install it with: pip install 'cfjax[raw]'"
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "part")
        for part in parts:
            path.write_bytes(part)
            try:
                result = actfast.read(path, lenient=True)
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException as error:  # a panic in Rust is no Exception
                raise damaged(file, "its samples cannot be decoded") from error
            if result["warnings"]:
                warn_of_damage(file, context)
            yield dict(result["timeseries"])


def warn_of_damage(file: File, context: Context) -> None:
    """Say once that some of a raw file's samples are left out."""
    context.log.warn(
        f"{file.name}: is damaged or cut short in places, and those samples are left out. "
        "Download it from the device again."
    )
