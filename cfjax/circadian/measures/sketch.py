"""An actogram that is small enough to keep for each person of a cohort."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.measures.calendar import DAY, Calendar, sums_of
from cfjax.circadian.signals.grid import ratio
from cfjax.io import Recording

COLUMNS, SHADES = 48, 8
NO_DATA, ASLEEP, ONSET, MINIMUM = range(SHADES, SHADES + 4)
_MOST_DAYS = 60


def sketch(
    recording: Recording, calendar: Calendar, moving: Floats, minima: Floats, onsets: Floats
) -> np.ndarray:
    """A byte for each half hour of the first days: a shade of movement, or one of the codes."""

    def halves(grid: Floats) -> Floats:
        return ratio(*sums_of(grid[1 : _MOST_DAYS + 1], DAY // COLUMNS))

    levels = np.sqrt(np.abs(halves(moving)))
    known = np.isfinite(levels)
    top = np.quantile(levels[known], 0.97) if known.any() else 1
    image = np.where(known, np.minimum(levels / (top + 1e-9), 1) * (SHADES - 1), NO_DATA)
    if "asleep" in recording.signals:
        asleep = halves(calendar.laid_out(recording.signals["asleep"]))
        image = np.where(asleep > 0.5, ASLEEP, np.where(~known & (asleep <= 0.5), 0, image))
    for code, hours in (ONSET, onsets), (MINIMUM, minima):
        minutes = (60 * hours[(hours >= 0) & (60 * hours < recording.minutes)]).astype(int)
        cells = (calendar.slots[minutes] - DAY) * COLUMNS // DAY
        image.ravel()[cells[cells < image.size]] = code
    return image.round().astype(np.uint8)
