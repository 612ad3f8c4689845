"""Bytes in any usual encoding to text."""

import codecs
import re

from cfjax.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None = None) -> str:
    """Turn bytes into text.

    Args:
        content: A file, or its head, cut anywhere.
        encoding: The code page to use unless it is marked as Unicode. None has it guessed.

    Returns:
        The text, with plain line ends.

    Raises:
        InputError: If there is no such encoding.
    """
    try:
        text = content.decode(wide_encoding(content) or encoding or _guess(content), "replace")
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"--encoding {encoding}: no such encoding. Use a name such as utf-8 or cp1252."
        ) from error
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def as_utf8(content: bytes, encoding: str | None = None) -> bytes:
    """The same as UTF-8 that Polars can read. Most files are that already, and are not copied."""
    is_ready = content.isascii() and content.endswith(b"\n") and b"\0" not in content[:400]
    if is_ready and (b"\r" not in content or content.count(b"\r") == content.count(b"\r\n")):
        return content
    return decode(content, encoding).encode(errors="replace")


def is_binary(head: bytes) -> bool:
    """Whether the start of a file is text in no encoding."""
    # A few control bytes do not count: devices pad the fields of their headers with them.
    controls = len(head[:512]) - len(head[:512].translate(None, bytes(range(1, 9))))
    is_signed = head[8:12] == b".FIT" or head.startswith((b"MD\xfc\x03", b"SQLite ", b"PK\x03"))
    return is_signed or (controls > 3 and not wide_encoding(head))


def wide_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that zeros in every other byte betray."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > 0.6 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def _guess(content: bytes) -> str:
    if content.isascii():
        return "utf-8"
    # One stray byte does not undo UTF-8, whose sequences hardly ever arise by chance.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(content)
    faults = text.count("\ufffd")
    if not faults or len(text) - len(text.encode("ascii", "ignore")) >= 2 * faults:
        return "utf-8"
    # Detectors go astray on a few accents among digits; whole words of high bytes they can judge.
    sample = b"\n".join(line for line in content[: 2**16].splitlines() if not line.isascii())
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if match := from_bytes(sample).best():
            return match.encoding
    is_mac = re.search(rb"[a-z][\x80-\x90\x9a\x9f]|[\x80-\x90\x9a\x9f][a-z]", sample)
    return "mac-roman" if is_mac else "cp1252"
