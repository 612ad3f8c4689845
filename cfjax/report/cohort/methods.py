"""A paragraph for a paper, which says only what this run did."""

import polars as pl

from cfjax import __version__
from cfjax.circadian.phase.stored import configure
from cfjax.cohort.applications.phase import Phase
from cfjax.cohort.result import CohortResult
from cfjax.report.cohort.citations import CITATIONS

_PACEMAKERS = {
    "forger": "Forger et al. (1999), with the light parameters of Kim et al. (2023)",
    "forger99": "Forger et al. (1999)",
    "jewett": "Jewett et al. (1999)",
    "hannay": "Hannay et al. (2019)",
}
_MEASURES = {
    "is": "interdaily stability and intradaily variability from hourly means (Witting et al. 1990)",
    "ra": "L5, M10 and relative amplitude (Van Someren et al. 1999)",
    "mesor": "a 24-hour cosinor",
    "sri": "the sleep regularity index (Phillips et al. 2017)",
    "cpd_h": "composite phase deviation about the person's mean mid-sleep (Fischer et al. 2016)",
    "social_jet_lag_h": "social jet lag (Wittmann et al. 2006), with {free} as free days",
    "above_250_lux_h": "the time above 250 and 1,000 lux",
    "light_timing_h": "the mean timing of light above 500 lux (Reid et al. 2014)",
}
_GAINS = {
    "fixed": "gave every state the same memory",
    "spectral": "minimised their spectral cost by gradient",
    "evolution": "minimised their spectral cost by an evolution strategy",
    "likelihood": "maximised the marginal likelihood",
    "observer": "was that of an observer, searched by an evolution strategy",
}
_OTHERS = {
    "plan": "The clock was forecast with the pacemaker of {pacemaker}. Forecasts have been checked "
    "only in simulation, and against the mean shifts of groups in laboratories.",
    "shift": "The daily rhythm of one signal was followed with a steady-state filter (Ike et al. "
    "2023), whose gain {gain}. Its shift is not proof that the clock moved.",
    "period": "Intrinsic period was estimated from light, or movement in its place, and the times "
    "of sleep, with a particle filter of {particles} particles (Bonarius et al. 2021). The method "
    "has been checked on simulated people only.",
    "glucose": "Each glucose reading was forecast from the earlier ones and any meals, with the "
    "model that subjects.csv names, and scored on the second half of the record.",
}


def methods(result: CohortResult) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    application, count = result.application, len(result.analysed)
    words = [f"Data were analysed with cfjax {__version__}."]
    if isinstance(application, Phase):
        words += _phase(result, application) + _measures(result, application)
    else:
        settings = application.describe()["settings"]
        pacemaker = _PACEMAKERS.get(settings.get("pacemaker"))
        named = {"pacemaker": pacemaker, "gain": _GAINS.get(settings.get("tuning"))}
        words.append(_OTHERS[application.name].format(**settings | named))
        words += _given(result)
    losses = {
        "could not be estimated": result.failed,
        "had too little valid data": len(result.subjects) - result.failed - count,
    }
    if lost := [f"{n:,} {why}" for why, n in losses.items() if n]:
        words.append(f"Of {_people(len(result.subjects))}, {_joined(lost)}, which left {count:,}.")
    else:
        words.append(f"The analysis has {_people(count)}, and no one was left out.")
    averaged = [own for name, own in application.measures.items() if result.analysed[name].count()]
    if any(measure.is_time or measure.wraps for measure in averaged):
        words.append("Times of day were averaged as angles (Fisher 1993).")
    if any(measure.sd for measure in averaged):
        words.append(
            "Where a person's estimate has an sd, its variance was added to that between people."
        )
    if result.groups is not None and result.groups["group"].n_unique() > 1:
        words.append(
            f"Each other group was compared with the group \u201c{result.groups['group'][0]}\u201d "
            "by Welch's method, with no correction for multiple tests."
        )
    text = " ".join(words)
    plain = text.replace("(", "")
    return text, [entry for name, entry in CITATIONS.items() if name in plain]


def _people(count: int) -> str:
    return f"{count:,} {'person' if count == 1 else 'people'}"


def _joined(parts: list[str], mark: str = ",") -> str:
    return (
        parts[0]
        if len(parts) == 1
        else f"{f'{mark} '.join(parts[:-1])}{mark * (mark == ';')} and {parts[-1]}"
    )


def _given(result: CohortResult) -> list[str]:
    count = result.inputs["labels"]
    return [f"Measured phases were given as evidence, {count:,} in all."] * bool(count)


def _phase(result: CohortResult, application: Phase) -> list[str]:
    settings, analysed = application.settings, result.analysed
    if not len(analysed):  # the tables still hold estimates, and these were made in some way
        analysed = result.subjects.filter(status="ok")
    numbers = application.parameters.as_numbers()

    def having(pattern: str, without: str = "^$") -> int:
        signals = pl.col("signals")
        return len(analysed.filter(signals.str.contains(pattern), ~signals.str.contains(without)))

    def using(column: str) -> int:
        return int((analysed[column] > 0).sum())

    words = ["Circadian phase was taken as the time of the core body temperature minimum."]
    if settings.method == "hr":
        words.append(
            "It was put 1 h after each day's heart-rate minimum (Bowman et al. 2021), with no use "
            "of light."
        )
    else:
        recipe = (
            "by the recipe of Kim et al. (2023)"
            if settings.is_paper
            else "with a level-set Kalman smoother, after Kim et al. (2023), and rival accounts of "
            "each clock were weighed by their marginal likelihood"
        )
        words.append(f"It was estimated for each day {recipe}.")
        lights = {
            "measured for {}": having("light"),
            "inferred from movement for {}": having("steps|activity", "light"),
            "inferred from the times of sleep for {}": having("asleep", "light|steps|activity")
            * (not settings.is_paper),
        }
        if settings.blind:
            words.append("Light was taken not to reach the clock.")
        elif sources := [text.format(_people(n)) for text, n in lights.items() if n]:
            words.append(
                f"Light drove the pacemaker of {_PACEMAKERS[settings.pacemaker]}. That light "
                f"was {_joined(sources)}."
            )
            if having("light") and not settings.is_paper:
                words.append("Where a sensor seemed covered or off, any movement stood in for it.")
        evidence = {
            "the daily minimum of heart rate (Bowman et al. 2021) for {}": "heart_rate_days_used",
            "core temperature, less the effects of sleep and movement, for {}": "capsule_days_used",
            "a measured phase for {}": "labels_used",
        }
        if used := [t.format(_people(using(c))) for t, c in evidence.items() if using(c)]:
            words.append(f"The estimate also used {_joined(used, ';')}.")
        if not settings.personalise and not settings.is_paper:
            words.append("Everyone had the same period and sensitivity to light.")
    if profiles := analysed["profiles_used"].sum():
        words.append(
            f"Of the measured phases, {profiles:,} came from melatonin samples. The onset was "
            "interpolated at the last sustained rise through "
            f"{result.inputs['melatonin_threshold']:g} pg/mL, and a profile with none gave a bound."
        )
    if bounds := analysed["bounds_used"].sum():
        words.append(f"In all, {bounds:,} of the measured phases gave only a bound.")
    words.append(
        f"Melatonin onset was taken to precede the minimum by {numbers['dlmo_offset']:.1f} "
        f"h, with an sd of {numbers['dlmo_sd']:.1f} h between people."
    )
    usual = configure(pacemaker=settings.pacemaker, preset=settings.preset)[1].as_numbers()
    if numbers != usual:
        words.append("The model's parameters were not the defaults, and are listed in run.json.")
    return words


def _measures(result: CohortResult, application: Phase) -> list[str]:
    validity, analysed = application.validity, result.analysed
    words = [
        f"A valid day had at least {validity.valid_hours:g} h of wear. A person needed "
        f"{validity.valid_days} valid days, and wear for {100 * validity.valid_wear:g}% of the "
        "record."
    ]
    week = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()  # noqa: SIM905
    free = _joined([day for day, off in zip(week, validity.free_mask, strict=True) if off])
    found = [text.format(free=free) for name, text in _MEASURES.items() if analysed[name].count()]
    return [*words, f"Valid days gave {_joined(found, ';')}."] if found else words
