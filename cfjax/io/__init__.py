"""Files and frames in, a `Recording` out."""

from cfjax.io.clock import Clock
from cfjax.io.reading import read, read_people
from cfjax.io.recording import Recording, Source

__all__ = ["Clock", "Recording", "Source", "read", "read_people"]
