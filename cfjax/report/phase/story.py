"""What a person would want to know of their clock, in their own words."""

from typing import Any

import numpy as np

from cfjax.circadian.phase.result import PhaseResult
from cfjax.circadian.signals.grid import clock_label, wrapped

_USUAL_MINIMUM, _USUAL_SPREAD = 4.5, 1.5  # of adults who sleep at night
_USUAL_ANGLES = 0.5, 4.0
_SOURCES = {
    "light": "light",
    "steps": "movement",
    "activity": "movement",
    "asleep": "sleep",
}


def usual_times(result: PhaseResult) -> tuple[float, float] | None:
    """The average melatonin onset and temperature minimum, if one time can stand for them."""
    if np.isnan(minimum := result.mean_phase_h):
        return None
    return minimum - float(np.nanmean(result.reported.final.time - result.reported.onset)), minimum


def story(result: PhaseResult) -> list[str]:
    """Paragraphs, of which the first is the answer."""
    found = result.findings
    paragraphs = [_answer(result), _sleep(found, _drifts(result)), _light(found), _grounds(result)]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _answer(result: PhaseResult) -> list[str]:
    if (usual := usual_times(result)) is None:
        return ["No one time can be given for your body's night.", result.summary]
    onset, minimum = usual
    later, reach = wrapped(minimum - _USUAL_MINIMUM), 1.96 * result.findings["median_sd_h"]
    compared = "That is about average for adults."
    if abs(later) > _USUAL_SPREAD:
        compared = (
            f"That is about {abs(later):.0f} hours {'later' if later > 0 else 'earlier'} than "
            f"average{', though it could still be average' * (abs(later) < reach)}."
        )
    return [
        f"Your body's night begins at about {clock_label(onset)}, when the hormone melatonin "
        f"starts to rise. It is deepest at about {clock_label(minimum)}, when you are coolest and "
        "it is hardest to stay awake.",
        compared,
    ]


def _drifts(result: PhaseResult) -> bool:
    return bool(result.table["flags"].str.contains("drifting").any())


def _sleep(found: dict[str, Any], drifts: bool) -> list[str]:
    if found["sleep_start_h"] is None or found["sleep_end_h"] is None:
        return []
    start, end = clock_label(found["sleep_start_h"]), clock_label(found["sleep_end_h"])
    # Sleep may follow a clock that drifts, and then it has no usual time, on any day of the week.
    when = f"from {start} to {end}, " * (not drifts)
    words = [f"On average you sleep {when}for {found['asleep_h']:.1f} hours."]
    if (angle := found["phase_angle_h"]) is not None and found["dlmo_h"] is not None:
        fit = "in step with" if _USUAL_ANGLES[0] <= angle <= _USUAL_ANGLES[1] else ""
        fit = fit or ("early for" if angle < _USUAL_ANGLES[0] else "late for")
        words.append(
            f"You fall asleep {abs(angle):.1f} hours {'after' if angle >= 0 else 'before'} your "
            f"body's night begins, and about 2 hours after is usual, so your sleep seems {fit} "
            "your clock."
        )
    if (lag := found["social_jet_lag_h"]) is not None and abs(lag) >= 0.5 and not drifts:
        way = "later" if lag > 0 else "earlier"
        words.append(f"Before free days, your sleep comes {abs(lag):.1f} hours {way}.")
    if (regularity := found["sri"]) is not None:
        words.append(
            f"Your sleep scores {regularity:.0f} for regularity, where 100 is the same hours every "
            "day and 0 is random."
        )
    return words


def _light(found: dict[str, Any]) -> list[str]:
    if (hours := found["above_1000_lux_h"]) is None:
        return []
    length = f"{hours:.1f} hours" if hours >= 1 else f"{60 * hours:.0f} minutes"
    return [
        f"The sensor saw light as bright as daylight for {length} a day. Light in your morning "
        "makes the clock earlier, and light in your evening makes it later."
    ]


def _grounds(result: PhaseResult) -> list[str]:
    found, signals = result.findings, result.recording.signals
    lit = result.outcome.cycles.model is not None and result.settings.method != "hr"
    used = [words for name, words in _SOURCES.items() if name in signals and lit]
    used += ["heart rate"] * bool(found["heart_rate_days_used"])
    used += ["core temperature"] * bool(found["capsule_days_used"])
    used += ["laboratory results"] * bool(found["labels_used"])
    *others, last = list(dict.fromkeys(used)) or ["record"]
    sources = f"{', '.join(others)} and {last}" if others else last
    words = [f"The times of your clock are worked out from your {sources}, and are estimates."]
    is_plain = found["account"] == "follows_light" and found["account_probability"] > 0.9
    if not is_plain and usual_times(result):
        words.append(result.summary)
    return words
