"""Bounds on what is read, far above real use, so that one bad file cannot fill the machine."""

SPAN_YEARS = 25
SPAN_MINUTES = SPAN_YEARS * 366 * 1440
RAW_MINUTES = 400 * 1440  # of one file of raw acceleration
LONGEST_EPOCH_S = 3600
FILE_BYTES = 2 * 2**30  # unpacked, of a file that is held in memory
STREAM_BYTES = 64 * 2**30  # unpacked, of a file that is streamed, and of a whole archive
PACKING_RATIO = 500  # unpacked over packed size; real recordings stay under 100
NESTING = 4  # archives within archives
FILES = 500_000
SHEET_CELLS = 100_000_000
LISTED_SAMPLES = 20_000_000  # in the lists that the cells of one table hold
