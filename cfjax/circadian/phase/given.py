"""From what the user gave of one person to the case that is estimated."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.evidence.capsule import FEWEST_HOURS, capsule_readings
from cfjax.circadian.phase.evidence.measured import why_too_far
from cfjax.circadian.phase.outcome import Case
from cfjax.circadian.settings import SALIVA_THRESHOLD, Settings
from cfjax.circadian.signals.record import Record
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import Log, listed
from cfjax.io.people.labels import Label, Moment, labels_of
from cfjax.io.people.melatonin import read_melatonin
from cfjax.io.reading import Data as Source
from cfjax.io.reading import as_recording
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import same_form


@dataclass(frozen=True)
class Given:
    """The evidence beside a recording."""

    dlmo: Moment | Sequence[Moment] | None = None
    cbt_min: Moment | Sequence[Moment] | None = None
    evidence: Sequence[Readings] = ()
    melatonin: TableSource | None = None
    melatonin_threshold: float = SALIVA_THRESHOLD
    listed: Sequence[Label] = ()  # from a cohort's tables, where one may belong to another record


def taken(kind: type, options: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the options that are fields of a dataclass."""
    return {f.name: options.pop(f.name) for f in dataclasses.fields(kind) if f.name in options}


def case_of(
    source: Source | Recording, settings: Settings, given: Given, reading: dict[str, Any]
) -> Case:
    style, log = Style(reading.get("day_first"), encoding=reading.get("encoding")), Log()
    typed = [*labels_of("dlmo", given.dlmo, style), *labels_of("cbt_min", given.cbt_min, style)]
    sampled = []
    if given.melatonin is not None:
        sampled = read_melatonin(given.melatonin, given.melatonin_threshold, style, log)
    if typed or sampled or given.evidence:
        require_room_for_labels(settings)
    if (typed or sampled) and isinstance(source, Recording):  # these have served the labels
        reading = reading | {"day_first": None, "encoding": None}
    record = Record.of(as_recording(source, reading), settings.method, settings.place)
    recording = record.recording
    sampled = _of_one_person(sampled, recording.name)
    faults = {label: why_too_far(recording, label) for label in (*typed, *sampled, *given.listed)}
    for label in typed + sampled * all(faults[label] for label in sampled):
        if faults[label]:
            raise InputError(f"{recording.name}: {faults[label]}")
    for fault in filter(None, faults.values()):
        log.warn(f"{fault} It was left out.")
    labels = tuple(label for label, fault in faults.items() if not fault)
    for label in labels:
        if label.profile and label.span:
            state = "never stayed above" if label.span > 0 else "began above"
            log.warn(
                f"Melatonin {state} {label.profile.threshold:g} pg/mL, so that profile gives only "
                f"a bound: {str(label)[0].lower()}{str(label)[1:]}."
            )
    evidence = *given.evidence, *_capsule(record, settings, log)
    return Case(record, labels, evidence, warnings=log.warnings, notes=log.notes)


def _capsule(record: Record, settings: Settings, log: Log) -> tuple[Readings, ...]:
    found = capsule_readings(record)
    if found and (settings.is_paper or settings.method == "hr"):
        log.warn("Core temperature is not used with --preset paper or --method hr.")
        return ()
    if found and not len(found[0].known()[0]):
        log.warn(
            f"Core temperature was of no use. It needs {FEWEST_HOURS} hours without a long gap, in "
            "which it shows a daily rhythm."
        )
        return ()
    return found


def _of_one_person(labels: list[Label], name: str) -> list[Label]:
    subjects = list(dict.fromkeys(label.subject for label in labels))
    if len(subjects) > 1 and same_form(name) not in subjects:
        raise InputError(
            f"--melatonin: holds the samples of {listed(subjects)}, and this record is named "
            f"{name}. Give a file with this person's samples alone, or name the record as they are."
        )
    return [x for x in labels if len(subjects) == 1 or x.subject == same_form(name)]


def require_room_for_labels(settings: Settings) -> None:
    if settings.is_paper or settings.method == "hr":
        option = "--preset paper" if settings.is_paper else "--method hr"
        raise InputError(f"{option} cannot use a measured phase. Leave one of the two out.")
