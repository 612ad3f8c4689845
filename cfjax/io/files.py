"""From paths, folders and archives to the files inside. Nothing is unpacked by its own path."""

import bz2
import gzip
import lzma
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

from cfjax.errors import InputError, require_path
from cfjax.io import limits
from cfjax.io.privacy import anonymous

_HEAD_BYTES = 2**16
_CHUNK_BYTES = 2**22
_Decompress = Callable[[IO[bytes]], Any]  # these streams are not declared as IO[bytes]
_COMPRESSIONS: dict[bytes, _Decompress] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
# zipfile raises RuntimeError for a password and for a method that it lacks.
DAMAGE = (
    *(OSError, EOFError, RuntimeError, ValueError, OverflowError),
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
)


@dataclass(frozen=True)
class File:
    """A file on disk or in an archive.

    Attributes:
        name: Its base name, without control codes or personal details.
        open: Opens it for reading bytes.
        packed_size: The bytes that it takes on disk, or at most takes in its archive.
        folders: The folders and archives that lead to it from the path that the user gave.
        bundle: "workbook" or "gt3x", for a zip that is one document.
        unpacked_size: Its bytes, where an archive states them, and else 0.
    """

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    packed_size: int
    folders: tuple[str, ...] = ()
    bundle: str | None = None
    unpacked_size: int = 0

    @property
    def size(self) -> int:
        """Its bytes, as far as they are known before it is read."""
        return max(self.packed_size, self.unpacked_size)

    @property
    def path(self) -> str:
        """Its folders and its name, joined by slashes."""
        return "/".join((*self.folders, self.name))

    @cached_property
    def head(self) -> bytes:
        """The first bytes, which are enough to tell the format."""
        return next(self.chunks(size=_HEAD_BYTES), b"")

    def chunks(self, limit: int = limits.STREAM_BYTES, size: int = _CHUNK_BYTES) -> Iterator[bytes]:
        """Read the file a part at a time.

        Args:
            limit: The most bytes that it may unpack to.
            size: The bytes in a part.

        Yields:
            Each part in turn.

        Raises:
            InputError: If it is damaged or too large.
        """
        total = 0
        try:
            with self.open() as stream:
                while chunk := stream.read(size):
                    total += len(chunk)
                    self.check_size(total, limit)
                    yield chunk
        except InputError:
            raise
        except DAMAGE as error:
            raise unreadable(self.name, error) from error

    def content(self) -> bytes:
        """Read the whole file.

        Returns:
            Its bytes, unpacked.

        Raises:
            InputError: If it is damaged, or too large to hold in memory.
        """
        self.check_size(self.packed_size, limits.FILE_BYTES)
        return b"".join(self.chunks(limits.FILE_BYTES, max(self.packed_size, _CHUNK_BYTES)))

    def check_size(self, unpacked: int, limit: int) -> None:
        """Refuse a file that unpacks too far.

        Args:
            unpacked: The bytes that it has given or claims.
            limit: The most that it may give.

        Raises:
            InputError: If they pass `limit`, or the limit of the packing ratio.
        """
        if unpacked > limit:
            raise InputError(
                f"{self.name}: unpacks to more than the limit of {limit / 2**30:g} GiB. "
                "Split it, or export a shorter span."
            )
        if unpacked > max(2**26, limits.PACKING_RATIO * self.packed_size):
            raise InputError(
                f"{self.name}: unpacks to over {limits.PACKING_RATIO} times its size, which is "
                "the limit. If it is a real recording, unpack it first."
            )


def find_files(path: str | os.PathLike[str], stack: ExitStack) -> list[File]:
    """Find every file at or under a path, inside archives too.

    Args:
        path: A file, a folder or an archive.
        stack: Keeps the archives open.

    Returns:
        The files, in the order of their names.

    Raises:
        InputError: If the path is missing, or an archive is damaged or passes a limit.
    """
    require_path(path, "Nothing to read")
    files: list[File] = []
    tally = _Tally(str(path))
    for outer in _on_disk(Path(path).expanduser()):
        tally.outer, tally.unpacked = outer, 0
        tally.add([outer])
        files += _unpacked(outer, stack, tally, depth=0)
    return files


@dataclass
class _Tally:
    """What has been found so far. Archives inside archives share the limits of the outermost."""

    path: str
    outer: File | None = None
    files: int = 0
    unpacked: int = 0

    def add(self, files: list[File]) -> None:
        self.files += len(files)
        if self.files > limits.FILES:
            raise InputError(
                f"{self.path}: holds more than the limit of {limits.FILES:,} files. "
                "Name the folder that holds the recording."
            )
        self.unpacked += sum(file.unpacked_size for file in files)
        if self.outer is not None:
            self.outer.check_size(self.unpacked, limits.STREAM_BYTES)


def _on_disk(path: Path) -> Iterator[File]:
    try:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder. Check the path.")
        if path.is_file():
            yield File(_printable(path.name), partial(open, path, "rb"), path.stat().st_size)
            return
        if not path.is_dir():
            raise InputError(f"{path}: is neither a file nor a folder. Save it to a file first.")
        for folder, subfolders, names in os.walk(path):
            subfolders[:] = sorted(name for name in subfolders if not _is_clutter(name))
            folders = (path.resolve().name, *Path(folder).relative_to(path).parts)
            for file in (Path(folder, name) for name in sorted(names) if not _is_clutter(name)):
                if file.is_file():
                    opener = partial(open, file, "rb")
                    yield File(_printable(file.name), opener, file.stat().st_size, folders)
    except OSError as error:
        raise unreadable(str(path), error) from error


def _unpacked(file: File, stack: ExitStack, tally: _Tally, depth: int) -> Iterator[File]:
    magic = next(file.chunks(size=512), b"")
    decompress = next((f for start, f in _COMPRESSIONS.items() if magic.startswith(start)), None)
    is_zip, is_tar = magic.startswith((b"PK\x03\x04", b"PK\x05\x06")), magic[257:262] == b"ustar"
    if not (decompress or is_zip or is_tar):
        yield file
        return
    if depth == limits.NESTING:
        raise InputError(
            f"{file.name}: archives are nested more than the limit of {limits.NESTING} deep. "
            "Unpack the outer ones first."
        )
    try:
        if decompress:
            name = re.sub(r"\.(gz|bz2|xz)$", "", file.name, flags=re.IGNORECASE)
            members = [replace(file, name=name, open=partial(_decompressed, file, decompress))]
        else:
            stream = stack.enter_context(spooled(file) if depth else file.open())
            members = _zip_members(file, stream) if is_zip else _tar_members(file, stream)
    except InputError:
        raise
    except DAMAGE as error:
        raise unreadable(file.name, error) from error
    tally.add([] if decompress or (members[:1] and members[0].bundle) else members)
    for member in members:
        yield from [member] if member.bundle else _unpacked(member, stack, tally, depth + 1)


@contextmanager
def _decompressed(file: File, decompress: _Decompress) -> Generator[IO[bytes]]:
    with file.open() as packed, decompress(packed) as stream:
        yield stream


def spooled(file: File) -> IO[bytes]:
    """A nameless copy, since seeking in a compressed stream starts it again."""
    # Small ones stay in memory, or an export of many would run out of open files.
    copy = tempfile.SpooledTemporaryFile(2**16)  # noqa: SIM115
    copy.writelines(file.chunks())
    copy.seek(0)
    return copy


def _zip_members(file: File, stream: IO[bytes]) -> list[File]:
    """The files of a zip, or the zip itself if it is one document."""
    archive = zipfile.ZipFile(stream)
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    names = set(archive.namelist())
    is_workbook = "xl/workbook.xml" in names or _is_ods(archive, names)
    limit = limits.FILE_BYTES if is_workbook else limits.STREAM_BYTES
    file.check_size(sum(entry.file_size for entry in entries), limit)
    if is_workbook or ("info.txt" in names and names & {"log.bin", "activity.bin"}):
        return [replace(file, bundle="workbook" if is_workbook else "gt3x")]
    return _members(file, [(e.filename, partial(archive.open, e), e.file_size) for e in entries])


def _is_ods(archive: zipfile.ZipFile, names: set[str]) -> bool:
    if not {"mimetype", "content.xml"} <= names:
        return False
    with archive.open("mimetype") as kind:
        return b"opendocument.spreadsheet" in kind.read(100)


def _tar_members(file: File, stream: IO[bytes]) -> list[File]:
    archive = tarfile.open(fileobj=stream)  # noqa: SIM115
    entries = [entry for entry in archive if entry.isfile()]
    file.check_size(sum(entry.size for entry in entries), limits.STREAM_BYTES)
    return _members(file, [(e.name, partial(archive.extractfile, e), e.size) for e in entries])


def _members(archive: File, entries: list[tuple[str, Any, int]]) -> list[File]:
    members = []
    for path, opener, size in sorted(entries, key=lambda entry: entry[0]):
        *folders, name = re.split(r"[/\\]", path)
        if not any(map(_is_clutter, (*folders, name))):
            folders = (*archive.folders, archive.name, *folders)
            packed = min(size, archive.packed_size)
            members.append(File(_printable(name), opener, packed, folders, unpacked_size=size))
    return members


def _is_clutter(name: str) -> bool:
    return name not in (".", "..") and name.startswith((".", "__MACOSX", "~$"))


def _printable(name: str) -> str:
    return anonymous("".join(letter if letter.isprintable() else "?" for letter in name))


def unreadable(name: str, error: Exception) -> InputError:
    """The error to raise for a file that the system or an archive could not give."""
    if isinstance(error, PermissionError):
        return InputError(f"{name}: may not be read. Check its permissions.")
    if "password" in str(error):
        return InputError(f"{name}: is locked with a password. Unpack it first.")
    return InputError(f"{name}: is damaged or cut short ({error}). Copy or download it again.")
