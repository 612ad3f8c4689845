"""The tables of a plan, and its calendar."""

from collections.abc import Sequence
from datetime import UTC

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from cfjax.arrays import Floats
from cfjax.circadian.signals.columns import iso_times, number_columns
from cfjax.io import Recording
from cfjax.io.schedule import Spell

NIGHT_HOURS = 10.0  # for which melatonin stays up
CAUTION = (
    "This is for research, and is not medical advice. It has been checked only in simulation, and "
    "against the mean shifts of groups in laboratories."
)
ACTIONS = {"light": "Seek bright light", "dark": "Avoid light"}


def schedule_table(recording: Recording, spells: Sequence[Spell]) -> pl.DataFrame:
    starts, ends, lux = np.reshape([(s.start, s.end, s.lux) for s in spells], (-1, 3)).T
    kinds = pl.Series("kind", [spell.kind for spell in spells], pl.String)
    times = iso_times(recording, starts, "start"), iso_times(recording, ends, "end")
    return pl.DataFrame([*times, kinds, *number_columns({"lux": lux})])


def sampling_table(recording: Recording, onsets: Floats, sds: Floats) -> pl.DataFrame:
    """The hours that hold each night's melatonin onset with a probability of 90%."""
    reach = np.minimum(ndtri(0.95) * sds, 12)
    times = {"dlmo": onsets, "start": onsets - reach, "end": onsets + reach}
    return pl.DataFrame([iso_times(recording, own, name) for name, own in times.items()])


def shift_table(
    recording: Recording, spells: Sequence[Spell], onsets: Floats, sds: Floats
) -> pl.DataFrame:
    """The expected hours of each shift that lie in the biological night."""
    shifts = [spell for spell in spells if spell.kind == "work"]
    starts, ends = np.reshape([shift[:2] for shift in shifts], (-1, 2)).T
    times = starts[:, None] + (ends - starts)[:, None] * (np.arange(48) + 0.5) / 48
    since = times[..., None] - onsets
    shares = np.mean(np.sum(ndtr(since / sds) - ndtr((since - NIGHT_HOURS) / sds), axis=2), axis=1)
    numbers = {
        "hours_in_night": np.minimum(shares, 1) * (ends - starts),
        "share_in_night": np.minimum(shares, 1),
    }
    return schedule_table(recording, shifts).select("start", "end", *number_columns(numbers))


def calendar_of(recording: Recording, advice: Sequence[Spell]) -> bytes:
    from icalendar import Calendar, Event  # slow to import

    calendar = Calendar(prodid="-//cfjax//plan//EN", version="2.0")
    (made,) = (
        recording.instants(np.array([recording.minutes / 60])).astype("datetime64[s]").tolist()
    )
    for spell in advice:
        times = recording.clock.local(recording.instants(np.array(spell[:2])))
        start, end = (time.astimezone(UTC) if time.tzinfo else time for time in times)
        level = f"{'About' if spell.kind == 'light' else 'At most'} {spell.lux:,.0f} lux."
        event = Event(summary=ACTIONS[spell.kind], uid=f"{start:%Y%m%dT%H%M}-{spell.kind}@cfjax")
        event.add("description", f"{level} {CAUTION}")
        for name, time in ("dtstart", start), ("dtend", end), ("dtstamp", made.replace(tzinfo=UTC)):
            event.add(name, time)
        calendar.add_component(event)
    return calendar.to_ical()
