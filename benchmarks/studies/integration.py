"""The default integration against the published equation at a tight tolerance, on real steps."""

import numpy as np

import cfjax
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import print_table
from cfjax.circadian.phase.model import STEP
from cfjax.models import Forger, LinearObservation
from tests import references

START, DAYS = (-1.0, 0.4, 0.1), 40


def worst_minutes(minute_lux):
    """Against the reference on the same bins, and on the minutes before binning."""
    clock, method, width = Forger(), cfjax.LevelSetFilter(cfjax.Integrator(STEP)), round(60 * STEP)
    response = clock.activation(minute_lux).reshape(-1, width).mean(axis=1)
    lux = np.asarray(clock.equivalent_lux(response))
    model = cfjax.Model(clock, LinearObservation([[1, 0, 0]], 1), cfjax.Gaussian(START, 0.1))
    light, times = cfjax.Signal(np.arange(len(lux)) * STEP, lux), 24.0 * np.arange(1, DAYS + 1)
    ours = np.asarray(cfjax.forecast(method, model, method.init(model), times, light).states.mean)
    for values, per_day in ((lux, 1440 // width), (minute_lux, 1440)):
        exact, _ = references.level_set(START, 0.1 * np.eye(3), 1e-3, values, 24 / per_day, per_day)
        yield f"{references.minutes_apart(ours, exact).max():.3f}"


def main():
    if not SHARED_DATA.is_dir():
        print("Skipped: the real recordings are not beside this checkout.")
        return
    steps = cfjax.read(SHARED_DATA / "three_devices" / "steps.csv").signals["steps"]
    steps = np.nan_to_num(steps[: DAYS * 1440])
    lights = {"30 lux a step": 30 * steps, "up to 200,000 lux": np.minimum(3000 * steps, 2e5)}
    rows = ((name, *worst_minutes(lux)) for name, lux in lights.items())
    print_table(["Light", "Same 30-minute bins (min)", "Unbinned minutes (min)"], rows)
