"""Files and frames in, a `Recording` out."""

from cfjax.io.glucose import GlucoseRecord, read_glucose
from cfjax.io.reading import read, read_people
from cfjax.io.recording.clock import Clock
from cfjax.io.recording.recording import Recording, Source

__all__ = ["Clock", "GlucoseRecord", "Recording", "Source", "read", "read_glucose", "read_people"]
