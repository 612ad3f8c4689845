"""One reader a format. The first that recognises a file reads it."""

from cfjax.io.formats.plain import PLAIN

__all__ = ["FORMATS", "PLAIN"]

FORMATS = (PLAIN,)
