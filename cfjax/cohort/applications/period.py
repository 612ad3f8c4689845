"""The intrinsic period, of one person or of many."""

from collections.abc import Mapping
from typing import Any, Unpack

from cfjax.circadian.measures.tables import Measure
from cfjax.circadian.period.estimate import FINDINGS, PeriodResult, joined, period_of
from cfjax.circadian.settings import PeriodSettings, Preset, Where
from cfjax.cohort.applications.base import Application, Job, recording_of
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.reading import Data as Source
from cfjax.io.reading import ReadKeywords
from cfjax.progress import Progress, quietly

_MEASURES = {
    "tau_h": Measure("Intrinsic period", "h", False, "sd_h"),
    "mid_sleep_h": Measure("Mid-sleep", "", True),
    "mae_h": Measure("Error of foreseen sleep and waking", "h"),
    "fixed_mae_h": Measure("The same with a fixed period", "h"),
    "habit_mae_h": Measure("The same from the last week's clock times", "h"),
}


class Period(Application):
    name, tables, columns, measures = "period", ("period.csv",), FINDINGS, _MEASURES

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self.settings = PeriodSettings(**self.options)

    def estimate(self, job: Job, progress: Progress = quietly) -> PeriodResult:
        return period_of(recording_of(job), self.settings, progress)

    def remarks(self, result: Any) -> dict[str, Any]:
        (read,) = result.describe()["read"].values()
        return {"read": read, "assumptions": result.notes}


def estimate_period(
    source: Source | Recording | Mapping[str, Source | Recording],
    *,
    preset: Preset = "default",
    particles: int = 800,
    mask_light: bool = False,
    place: Where | None = None,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Unpack[ReadKeywords],
) -> PeriodResult:
    """Learn each person's intrinsic period from their light and the times of their sleep.

    Do not rely on the period of a person whose `flags` hold `cannot_tell`.

    Args:
        source: Paths, a data frame, a `Recording`, or a mapping from subject to `Recording`. Each
            person needs three whole nights of sleep, and light or movement.
        preset: `paper` for the paper's settings, or `default` for those that real records need.
        particles: The number of particles, from 50 to 100,000.
        mask_light: Whether to take measured light as darkness during sleep, and not at 3%.
        place: Degrees north and east, for the sun. The default is the time zone's own city.
        seed: The random seed, from 0 to `2**32 - 1`.
        progress: Called with the name of a stage and the share of it that is done.
        **reading: The keywords of `cfjax.read`, such as `tz`.

    Returns:
        The period in hours after each event, and a summary of each person. One person's failure is
        recorded in `subjects`, and does not stop the others.

    Raises:
        InputError: If a setting is out of range, or nobody's period can be estimated.

    References:
        Bonarius, J., Papatsimpa, C. and Linnartz, J.-P. (2021). Parameter estimation in a model of
        the human circadian pacemaker using a particle filter. IEEE Transactions on Biomedical
        Engineering 68(4).
    """
    options = {"preset": preset, "particles": particles, "mask_light": mask_light, "place": place}
    application, results, failures = Period(options | {"seed": seed}), {}, {}
    application.reading = dict(reading)
    for person in application.people(source, None)[0]:
        try:
            results[person.subject] = application.estimate(Job(person), progress)
        except InputError as error:
            failures[person.subject] = error
    if not results:
        raise next(iter(failures.values()), InputError("Nothing to read. Give a recording."))
    if len(results) + len(failures) == 1:
        return results.popitem()[1]
    return joined(results, {name: str(error) for name, error in failures.items()})
