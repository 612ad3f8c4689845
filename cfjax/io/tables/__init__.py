"""Tables as people save them: any usual encoding, separator, header, number and date style.

Nothing here knows of wearables, so any command that reads a table can use it.
"""

from cfjax.io.tables.frames import from_frame
from cfjax.io.tables.layout import read_tables, split_text
from cfjax.io.tables.numbers import read_numbers
from cfjax.io.tables.table import Style, Table, Unrecognised, Unusable, key
from cfjax.io.tables.text import decode
from cfjax.io.tables.times import Times, read_times

__all__ = [
    "Style",
    "Table",
    "Times",
    "Unrecognised",
    "Unusable",
    "decode",
    "from_frame",
    "key",
    "read_numbers",
    "read_tables",
    "read_times",
    "split_text",
]
