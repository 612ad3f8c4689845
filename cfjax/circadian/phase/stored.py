"""params.json: the parameters that `tune` learned, on top of a pacemaker's defaults."""

import dataclasses
import difflib
import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple, get_args

import jax
import numpy as np

from cfjax.circadian.phase import paper
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.settings import PacemakerName, Settings
from cfjax.errors import InputError
from cfjax.io.log import Log
from cfjax.models.pacemakers import pacemaker as pacemaker_named

PARAMS_FORMAT = 1
Params = str | os.PathLike[str] | dict[str, Any]
_LARGEST_FILE = 50_000_000
# Wider than any person, and narrow enough for the filter to keep counting cycles.
_RANGES = {
    "period": (22, 27),
    "period_sd": (0, 1),
    "sensitivity_sd": (0, 3),
    "clock_noise_sd": (0, 0.5),
    "light_noise_sd": (0, 0.5),
    "noise_doubt": (0, 2),
    "night_gain_sd": (0, 2),
    "hr_offset_sd": (0, 6),
    "start_sd": (0, 1),
    "gap_noise": (0, 10),
    "exponent": (0.05, 3),
    "light_exponent": (0.05, 5),
    "alpha_0": (1e-4, 10),
    "dlmo_offset": (0, 14),
}
_RETIRED = {"noise_doubt": "the noise is the same for everyone"}
_SHORTER_PERIOD = 0.05  # the pacemakers' 24.2 h, less the mean of Duffy et al. (2011)
_CLOCK_NOISE_SD = 0.036  # chosen for the coverage of people who do not follow the model
_ANY = (0, 1e4)


class StoredParams(NamedTuple):
    source: str
    pacemaker: PacemakerName
    values: dict[str, float]


def configure(
    params: Params | None = None, pacemaker: PacemakerName | None = None, **options: Any
) -> tuple[Settings, Parameters]:
    """From the options of `phase`. The parameters are NumPy's, to suit any dtype and process."""
    stored = None if params is None else _load(params)
    settings = Settings(pacemaker=_choose_pacemaker(pacemaker, stored), **options)
    if stored and settings.is_paper:
        raise InputError(
            "--preset paper fixes the parameters. Leave it out, or leave --params out."
        )
    with jax.enable_x64(True):
        numbers = _resolve(settings, stored)
        return settings, jax.tree.map(lambda leaf: np.asarray(leaf, float), numbers)


def _load(params: Params) -> StoredParams:
    """From the path of a params.json, or its content."""
    source, cure = (
        "params" if isinstance(params, dict) else str(params),
        "Give a params.json from `cfjax tune`.",
    )
    content: Any = params
    if not isinstance(params, dict):
        try:
            with Path(params).open("rb") as file:
                content = json.loads(file.read(_LARGEST_FILE))
        except OSError as error:
            raise InputError(f"{source}: cannot be read ({error.strerror}). {cure}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: is not JSON ({error}). {cure}") from error
    if not isinstance(content, dict) or not isinstance(content.get("parameters"), dict):
        raise InputError(f"{source}: has no `parameters`. {cure}")
    if content.get("format_version") != PARAMS_FORMAT:
        raise InputError(
            f"{source}: has format_version {content.get('format_version')}, and this cfjax reads "
            f"{PARAMS_FORMAT}. If it comes from a later cfjax, upgrade."
        )
    if content.get("pacemaker") not in get_args(PacemakerName):
        raise InputError(f"{source}: names no known `pacemaker`. {cure}")
    for name, value in content["parameters"].items():
        low, high = _RANGES.get(name, _ANY)
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (is_number and low <= value <= high and math.isfinite(value)):
            raise InputError(
                f"{source}: `{name}` is {value!r}. Give a number from {low} to {high}."
            )
    return StoredParams(source, content["pacemaker"], content["parameters"])


def _choose_pacemaker(asked: PacemakerName | None, stored: StoredParams | None) -> PacemakerName:
    if stored and asked and asked != stored.pacemaker:
        raise InputError(
            f"{stored.source}: was learned for the {stored.pacemaker} pacemaker, not {asked}. "
            f"Leave --pacemaker out, or tune again with --pacemaker {asked}."
        )
    return stored.pacemaker if stored else asked or "forger"


def _resolve(settings: Settings, stored: StoredParams | None) -> Parameters:
    defaults = Parameters(pacemaker_named(settings.pacemaker))
    if settings.is_paper:
        return defaults.with_numbers(**paper.NUMBERS)
    period = defaults.pacemaker.period - _SHORTER_PERIOD
    defaults = defaults.with_numbers(period=period, clock_noise_sd=_CLOCK_NOISE_SD)
    if stored is None:
        return defaults
    known = list(defaults.as_numbers())
    for name in stored.values.keys() - known - _RETIRED.keys():
        close = difflib.get_close_matches(name, known) or known
        raise InputError(f"{stored.source}: `{name}` is no parameter. Use {' or '.join(close)}.")
    retired = tuple(
        (name, float(value)) for name, value in stored.values.items() if name in _RETIRED
    )
    return dataclasses.replace(defaults, retired=retired).with_numbers(**stored.values)


def retired_warnings(parameters: Parameters) -> tuple[str, ...]:
    return tuple(
        f"`{name}` of the given parameters no longer acts, since {_RETIRED[name]}. The others were "
        "used. They were learned for an earlier method, so consider running `cfjax tune` again."
        for name, _ in parameters.retired
    )


def within_range(name: str, value: float, log: Log) -> float:
    """A learned value as params.json may hold it."""
    low, high = _RANGES.get(name, _ANY)
    if not low <= value <= high:
        log.warn(f"{name} came out as {value:.4g}, and was limited to between {low} and {high}.")
    return min(max(value, low), high)
