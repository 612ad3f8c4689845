"""The choices of a run. Importing this loads no JAX."""

from dataclasses import dataclass
from typing import Literal

from cfjax.errors import InputError, check_choice

Method = Literal["lskf", "model", "hr"]
PacemakerName = Literal["forger", "forger99", "jewett", "hannay"]
Posterior = Literal["ensemble", "exact"]
Where = str | tuple[float, float]  # degrees north and east, or "LAT,LON"
Preset = Literal["default", "paper"]
Tuning = Literal["fixed", "spectral", "likelihood", "evolution", "observer"]
Transform = Literal["auto", "none", "sqrt", "log"]
Scenario = Literal[
    "paper-1",
    "paper-2",
    "paper-3",
    "regular",
    "shift-work",
    "jet-lag",
    "night-block",
    "stray-light",
    "office",
    "free-days",
    "rotating-shifts",
    "travel",
    "day-wear",
    "night-wear",
    "patchy-wear",
    "permanent-nights",
    "blind",
    "drifting",
    "sleeve",
]
SALIVA_THRESHOLD = 4.0  # pg/mL of melatonin
_WEEK = "mon", "tue", "wed", "thu", "fri", "sat", "sun"


@dataclass(frozen=True)
class Settings:
    method: Method = "lskf"
    pacemaker: PacemakerName = "forger"
    hr_posterior: Posterior = "ensemble"
    preset: Preset = "default"
    personalise: bool = True
    float32: bool = False
    seed: int = 0
    blind: bool = False
    place: tuple[float, float] | None = None
    certain: bool = False

    def __post_init__(self) -> None:
        kinds = {
            "method": Method,
            "pacemaker": PacemakerName,
            "hr_posterior": Posterior,
            "preset": Preset,
        }
        for name, kind in kinds.items():
            check_choice(name, getattr(self, name), kind)
        check_seed(self.seed)
        object.__setattr__(self, "place", as_place(self.place))
        if self.blind and (self.is_paper or self.method == "model"):
            option = "--preset paper" if self.is_paper else "--method model"
            raise InputError(
                f"{option} runs the clock on light. Leave it out, or leave --blind out."
            )

    @property
    def is_paper(self) -> bool:
        return self.preset == "paper"


@dataclass(frozen=True)
class Validity:
    """Which days and people count towards a study's measures, and which days are free."""

    valid_hours: float = 16.0
    valid_days: int = 4
    valid_wear: float = 0.5
    free_days: str = "sat,sun"

    def __post_init__(self) -> None:
        check_range("--valid-hours", self.valid_hours, 0, 24)
        check_range("--valid-days", self.valid_days, 0, 10_000)
        check_range("--valid-wear", self.valid_wear, 0, 1)
        if not set(self._free) <= set(_WEEK) or not self._free:
            raise InputError(
                f"--free-days {self.free_days}: names no days of the week. Write them as fri,sat."
            )

    @property
    def _free(self) -> list[str]:
        return [day[:3] for day in self.free_days.lower().replace(",", " ").split()]

    @property
    def free_mask(self) -> list[bool]:
        """From Monday on."""
        return [day in self._free for day in _WEEK]


@dataclass(frozen=True)
class ShiftSettings:
    tuning: Tuning = "fixed"
    transform: Transform = "auto"
    memory: float | None = None
    harmonics: int | None = None
    skip_zeros: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("tuning", self.tuning, Tuning)
        check_choice("transform", self.transform, Transform)
        check_range("--memory", 48 if self.memory is None else self.memory, 12, 1000)
        check_range("--harmonics", 1 if self.harmonics is None else self.harmonics, 1, 6)
        check_seed(self.seed)


@dataclass(frozen=True)
class PeriodSettings:
    preset: Preset = "default"
    particles: int = 800
    mask_light: bool = False
    seed: int = 0
    place: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "place", as_place(self.place))
        check_choice("preset", self.preset, Preset)
        check_range("--particles", self.particles, 50, 100_000)
        check_seed(self.seed)


def as_place(given: Where | None) -> tuple[float, float] | None:
    if given is None:
        return None
    try:
        latitude, longitude = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        latitude = longitude = float("nan")
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(
            f"--place {given}: is not a place. Give degrees north and east, such as 48.1,11.6 or "
            "--place=-33.9,151.2."
        )
    return latitude, longitude


def check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} {value:g} is out of range. Give one from {least} to {most}.")


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise InputError(f"The seed {seed} is out of range. Give one from 0 to {2**32 - 1}.")
