"""The choices of a phase run. Importing this loads no JAX."""

from dataclasses import dataclass
from typing import Literal, get_args

from cfjax.errors import InputError

Method = Literal["lskf", "model", "hr"]
PacemakerName = Literal["forger", "forger99", "jewett", "hannay"]
Posterior = Literal["ensemble", "exact"]
Preset = Literal["default", "paper"]
Scenario = Literal[
    "paper-1",
    "paper-2",
    "paper-3",
    "regular",
    "shift-work",
    "jet-lag",
    "night-block",
    "stray-light",
]


@dataclass(frozen=True)
class Settings:
    method: Method = "lskf"
    pacemaker: PacemakerName = "forger"
    hr_posterior: Posterior = "ensemble"
    preset: Preset = "default"
    personalise: bool = True
    float32: bool = False
    seed: int = 0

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

    @property
    def is_paper(self) -> bool:
        return self.preset == "paper"


def check_choice(name: str, value: str, kind: object) -> None:
    if value not in get_args(kind):
        raise InputError(f"There is no {name} {value!r}. Choose from {', '.join(get_args(kind))}.")


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise InputError(f"The seed {seed} is out of range. Give one from 0 to {2**32 - 1}.")
