"""One reader a format. The first that recognises a file reads it."""

from cfjax.io.formats import (
    actigraph,
    actiware,
    apple,
    awd,
    condor,
    fitabase,
    fitbit,
    oxford,
    plain,
)

__all__ = ["FORMATS"]

FORMATS = (
    apple.FORMAT,
    fitbit.FORMAT,
    fitabase.FORMAT,
    actigraph.AGD,
    actigraph.CSV,
    actiware.FORMAT,
    awd.FORMAT,
    condor.FORMAT,
    oxford.FORMAT,
    plain.FORMAT,
)
