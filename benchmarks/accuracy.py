"""Regenerates the tables of docs/accuracy.md: `python -m benchmarks.accuracy [STUDY ...]`."""

import importlib
import sys

from cfjax.cli.runtime import prepare_jax

STUDIES = (
    "melatonin",
    "day_and_night",
    "measured_light",
    "experiments",
    "people",
    "patients",
    "evidence",
    "measures",
    "off_wrist",
    "schedules",
    "pacemakers",
    "noise_sweep",
    "recovery",
    "integration",
    "filters",
    "plan",
    "shift",
    "period",
    "glucose",
    "pathspace",
)

if __name__ == "__main__":
    prepare_jax()
    import jax

    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[1:] or STUDIES:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.studies.{name}").main()
