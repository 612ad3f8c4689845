"""The last release's code, from the project's history, to measure against."""

import atexit
import functools
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "0ee5b4c"


@functools.cache
def release_folder():
    """A process that starts in this folder imports that release. None without the history."""
    packed = subprocess.run(["git", "archive", RELEASE, "cfjax"], cwd=ROOT, capture_output=True)
    if packed.returncode:
        return None
    folder = Path(tempfile.mkdtemp(prefix="cfjax-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder
