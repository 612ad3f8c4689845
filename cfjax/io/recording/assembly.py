"""From one person's tracks to a Recording."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from cfjax.errors import InputError, SeveralPeople
from cfjax.io.log import Log, listed
from cfjax.io.options import Options
from cfjax.io.recording.minutes import Grid
from cfjax.io.recording.quality import in_order
from cfjax.io.recording.recording import CORE, SIGNALS, SKIN, Recording, Source
from cfjax.io.recording.samples import Samples, samples_of
from cfjax.io.recording.sense import check_signals, sensible_tracks
from cfjax.io.recording.timeline import align
from cfjax.io.recording.totals import check_days
from cfjax.io.recording.wear import settle_zeros
from cfjax.io.track import COUNTS, Context, Mask, Track

_MOST_DEVICES = 3
_PHONE = re.compile("phone|mobile|health connect", re.IGNORECASE)


def assemble(
    name: str,
    tracks: list[Track],
    formats: dict[str, str],
    contexts: list[Context],
    options: Options,
) -> Recording:
    """Put one person's tracks on a timeline, check them, and lay them on a grid of minutes.

    Args:
        name: What the recording is called.
        tracks: The tracks. Earlier ones outrank later ones of the same kind.
        formats: The name of the format of each track's source.
        contexts: What the formats learned besides the samples.
        options: What the user said.

    Returns:
        The recording.

    Raises:
        InputError: If the tracks cannot be lined up, make no sense, or hold nothing usable.
    """
    log = Log()
    for context in contexts:
        log.extend(context.log)
    tracks, clock = align(tracks, contexts, options, log)
    ordered = [in_order(track, log) for track in sensible_tracks(tracks, clock, log) if len(track)]
    samples = [found for track in ordered if len(track) for found in samples_of(track, log)]
    if not samples:
        raise _nothing_usable(name, options, log)
    ranked = sorted(samples, key=_rank)
    grid = _on_minute_grid(ranked, log)
    best = {found.signal: found.track for found in reversed(ranked)}
    on_board = {signal: t.source for signal, t in best.items() if "activity" in t.values}
    off_wrist = settle_zeros(grid.signals, grid.unlisted, on_board, log)
    check_signals(grid.signals, log)
    off_wrist |= _marked_off(grid, samples, log)
    signals = {
        signal: grid.signals[signal]
        for signal in SIGNALS
        if signal in grid.signals and not np.isnan(grid.signals[signal]).all()
    }
    if not signals:
        raise _nothing_usable(name, options, log)
    for signal in sorted({s for track in tracks for s in track.values} - signals.keys()):
        log.warn(f"No usable value of {signal} was found, so that signal is left out.")
    start = np.datetime64(60 * grid.first, "s")
    sources = _sources(tracks, samples, formats)
    active = [found.track for found in samples if found.signal == "activity"]
    unit = active[0].unit if active else "counts"
    recording = Recording(name, start, signals, clock, sources, (), (), off_wrist, unit)
    totals = [own for c in contexts for own in c.daily_steps if own.subject in (None, name)]
    check_days(recording, totals, log)
    return replace(recording, notes=log.notes, warnings=log.warnings)


def _on_minute_grid(samples: list[Samples], log: Log) -> Grid:
    first = min(int(np.floor(found.starts[0] + 1e-6)) for found in samples)
    stop = max(
        max(int(np.ceil(found.ends.max() - 1e-6)), int(np.floor(found.starts[-1] + 1e-6)) + 1)
        for found in samples
    )
    grid = Grid(first, stop - first)
    firsts: dict[str, str] = {}
    rivals: dict[str, set[str]] = defaultdict(set)
    for found in samples:
        twice, disagree = grid.lay(found)
        source, signal = found.track.source, found.signal
        log.note(
            f"{source}: {signal} also counted by another device or file, left out: {{n}}.", twice
        )
        is_other_file = firsts.setdefault(signal, source) != source
        if disagree > 60 and is_other_file and not (found.track.subject or found.track.is_fallback):
            rivals[signal].add(source)
    for signal, sources in rivals.items():
        _report_rivals(signal, [firsts[signal], *sorted(sources)], log)
    for signal in {found.signal for found in samples if found.is_sparse}:
        own = [found for found in samples if found.signal == signal]
        grid.unlisted[signal] = np.isnan(grid.signals[signal])
        for found in own:
            if (missing := np.isnan(found.values)).any():
                grid.unlisted[signal] &= ~grid.cover(found, missing)
    return grid


def _marked_off(grid: Grid, samples: list[Samples], log: Log) -> Mask:
    """The minutes that files mark as not worn. A diary's mark holds for the device's signals."""
    off_wrist = np.zeros(grid.size, bool)
    worn = {id(s.track): (s.track, s) for s in samples if s.signal != CORE}
    for track, found in worn.values():
        if track.off_wrist is None or len(found.values) != len(track):
            continue
        marked = grid.cover(found, track.off_wrist)
        if track.ends is not None and track.values.keys() == {"asleep"}:
            for name, values in grid.signals.items():
                if name not in ("heart_rate", CORE):
                    values[marked & ~(values > 0) if name in COUNTS else marked] = np.nan
        marked &= np.isnan(grid.signals[found.signal])
        log.note(f"{track.source}: minutes marked as off the wrist: {{n}}.", marked.sum())
        off_wrist |= marked
    return off_wrist


def _report_rivals(signal: str, sources: list[str], log: Log) -> None:
    fact = f"{listed(sources)} have different values of {signal} at the same times"
    if len(sources) > _MOST_DEVICES:
        raise SeveralPeople(
            f"{fact}, so they seem to be several people's. Give one person's files, "
            "or use `cfjax cohort`."
        )
    if signal in COUNTS:
        outcome = f"are merged as one person's devices, with {sources[0]} first"
    else:
        flag = "--sleep" if signal == "asleep" else f"--{signal.replace('_', '-')}"
        outcome = f"{sources[0]} is used, with the rest only in its gaps"
        outcome += f". To prefer another, give it as {flag}" * (signal not in ("other", SKIN))
    log.warn(f"{fact}, and {outcome}. If they are not one person's, read each alone.")


def _rank(samples: Samples) -> tuple[bool, bool, bool, float]:
    """A level from a file that was named for it comes first, and then the better device.

    The wrist outranks a phone, a light logger the wrist, and a finer epoch a coarser one.
    """
    track, is_count = samples.track, samples.signal in COUNTS
    is_phone = is_count and bool(_PHONE.search(track.device))
    is_under_a_sleeve = samples.signal == "light" and bool(track.values.keys() & set(COUNTS))
    is_lesser = is_phone or is_under_a_sleeve
    is_passed_by = is_count or not track.is_chosen
    return is_passed_by, track.is_fallback, is_lesser, max(samples.epoch_s or 60, 60)


def _sources(
    tracks: list[Track], samples: list[Samples], formats: dict[str, str]
) -> tuple[Source, ...]:
    rows: dict[str, int] = defaultdict(int)
    for track in tracks:
        rows[track.source] += len(track) * bool(track.values)
    sources: dict[str, Source] = {}
    for found in samples:
        name = found.track.source
        source = sources.get(name) or Source(name, formats[name], (), rows[name], found.epoch_s)
        signals = tuple(s for s in SIGNALS if s in (*source.signals, found.signal))
        sources[name] = replace(source, signals=signals)
    return tuple(sources.values())


def _nothing_usable(name: str, options: Options, log: Log) -> InputError:
    if options.since or options.until:
        return InputError(f"{name}: has no usable value in that span. Check --since and --until.")
    causes = [s for s in (*log.warnings, *log.notes) if "set aside" in s or "off the wrist" in s]
    return InputError(
        " ".join([f"{name}: has no usable value of any signal.", *causes[:3]])
        + " Check that the device was worn, and that this is the right file."
    )
