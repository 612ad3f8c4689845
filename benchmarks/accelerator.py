"""Check each filter and a cohort on a GPU against the CPU, then time batches on both."""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.tables import markdown
from cfjax.cli.runtime import share_gpu_memory
from cfjax.io.output import write_atomically

CHECKS = (
    *("kalman", "level-set", "cohort-exact", "cohort-ensemble", "particle", "extended"),
    *("unscented", "cubature", "ensemble", "steady-state", "dual", "joint", "pathspace"),
    *("kalman-24-states", "kalman-smoother", "parallel"),
)
TIMED = "kalman", "level-set"
TYPES = "float32", "float64"
BATCHES = 1, 10, 100, 1000, 10_000, 100_000
# In sds of the estimate. Rounding can change what a sampler accepts, and so all its later draws.
BOUNDS = {"float32": 1e-2, "float64": 1e-6}
SAMPLED, SAMPLED_BOUND = ("particle", "cohort-ensemble"), 0.3
TITLE = "# cfjax on an accelerator\n"
_CHECKS_SHARE, _LONGEST_RUN_SECONDS = 0.7, 10


def _call(job, *arguments):
    from benchmarks import accelerator_jobs

    return getattr(accelerator_jobs, job)(*arguments)


def _choose(platform):
    share_gpu_memory()
    if platform:
        os.environ["JAX_PLATFORMS"] = platform


class Device:
    """A process of its own, so that all of cfjax sees one platform, and a job can be stopped."""

    def __init__(self, platform=None):
        self.platform, self.pool = platform, None

    def start(self, job, *arguments):
        if self.pool is None:
            spawn = multiprocessing.get_context("spawn")
            self.pool = ProcessPoolExecutor(1, spawn, _choose, (self.platform,))
            self.pid = self.pool.submit(os.getpid).result()
        self.job = self.pool.submit(_call, job, *arguments)
        return self

    def result(self, deadline):
        """The job's answer, or a few words on why there is none."""
        try:
            return self.job.result(max(deadline - time.monotonic(), 0))
        except Exception as error:
            self.stop()
            if isinstance(error, TimeoutError):
                return "out of time"
            return " ".join(f"{type(error).__name__}: {error}".replace("|", " ").split())[:200]

    def stop(self):
        if self.pool:
            for child in multiprocessing.active_children():
                if child.pid == self.pid:
                    child.kill()
            self.pool.shutdown()
            self.pool = None


def verdict(name, dtype, found, expected):
    """The largest difference of a mean or an sd in the CPU's sds, its bound, and the outcome."""
    bound = SAMPLED_BOUND if name in SAMPLED else BOUNDS[dtype]
    for where, answer in ("device", found), ("CPU", expected):
        if isinstance(answer, str):
            return "", bound, f"{where}: {answer}"
    if np.shape(found) != np.shape(expected):
        return "", bound, "differs in shape"
    gaps = np.abs(np.subtract(found, expected))
    if name.startswith("cohort"):  # clock times
        gaps = np.minimum(gaps, np.abs(24 - gaps))
    gap = np.max(gaps / expected[1])
    return f"{gap:.2g}", bound, "ok" if gap <= bound else "differs"


def check(device, cpu, name, dtype, deadline):
    if time.monotonic() > deadline:
        return "", "", "out of time"
    jobs = [each.start("answer", name, dtype) for each in (device, cpu)]
    return verdict(name, dtype, *(job.result(deadline) for job in jobs))


def next_timing(device, case, last, deadline, most_bytes):
    """Seconds and bytes for a batch, unless the `last`, a tenth as large, shows it will not fit."""
    if isinstance(last, str):
        return last
    if 10 * last[1] > most_bytes:
        return "over the memory budget"
    if 10 * last[0] > _LONGEST_RUN_SECONDS:
        return "too slow"
    if time.monotonic() > deadline:
        return "out of time"
    return device.start("timing", *case).result(deadline)


def timings(device, cpu, names, batches, deadline, most_bytes):
    """The two take turns, so that neither slows the other."""
    for dtype in TYPES:
        for name in names:
            found = [(0, 0), (0, 0)]
            for count in batches:
                found = [
                    next_timing(each, (name, dtype, count), last, deadline, most_bytes)
                    for each, last in zip((device, cpu), found, strict=True)
                ]
                cells = [x if isinstance(x, str) else f"{1000 * x[0]:,.2f}" for x in found]
                both = not any(isinstance(x, str) for x in found)
                ratio = f"{found[1][0] / found[0][0]:.3g}" if both else ""
                yield name, dtype, f"{count:,}", *cells, ratio


def _options():
    parser = argparse.ArgumentParser("python -m benchmarks.accelerator", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("build/accelerator.md"), help="the file for the tables")
    add("--minutes", type=float, default=9, help="the time budget (9)")
    add("--gigabytes", type=float, default=4, help="the memory budget of a batch (4)")
    add("--only", nargs="+", choices=CHECKS, default=CHECKS, metavar="NAME", help=", ".join(CHECKS))
    add("--largest", type=int, default=BATCHES[-1], help="the largest batch (100000)")
    add("--cpu", action="store_true", help="try the command with the CPU in place of a GPU")
    options = parser.parse_args()
    out = options.out
    try:
        if out.exists() and not out.read_bytes().startswith(TITLE.encode()):
            parser.error(f"{out}: is not a table that this command wrote. Change --out.")
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{out}: {error.strerror}. Change --out.")
    return options


def _shown(rows):
    for row in rows:
        print(*row, sep="  ", flush=True)
        yield row


def run(options, device, cpu):
    began, budget = time.monotonic(), 60 * options.minutes
    found = device.start("describe").result(began + budget)
    if isinstance(found, str):
        return f"JAX did not start ({found}). Check its installation, and --minutes."
    if found[0] == "cpu" and not options.cpu:
        return 'JAX finds no GPU. Install its plugin with pip install ".[cuda]", or give --cpu.'
    deadline = began + _CHECKS_SHARE * budget
    cases = [(name, dtype) for dtype in TYPES for name in options.only]
    checks = list(_shown((*case, *check(device, cpu, *case, deadline)) for case in cases))
    names = [name for name in TIMED if name in options.only]
    batches = [count for count in BATCHES if count <= options.largest]
    rows = _shown(timings(device, cpu, names, batches, began + budget, 1e9 * options.gigabytes))
    page = [
        TITLE,
        f"The device is {found[1]}. The CPU has {os.cpu_count()} cores.\n",
        markdown(("Check", "Type", "Difference in sds", "Bound", "Outcome"), checks),
        markdown(("Filter", "Type", "Series", "Device ms", "CPU ms", "CPU over device"), rows),
    ]
    write_atomically(options.out, "\n".join(page).encode())
    passed = sum(row[-1] == "ok" for row in checks)
    print(f"{passed} of {len(checks)} checks passed. Wrote {options.out}")
    return int(passed < len(checks))


def main():
    options = _options()
    device, cpu = Device("cpu" if options.cpu else None), Device("cpu")
    try:
        sys.exit(run(options, device, cpu))
    finally:
        device.stop()
        cpu.stop()


if __name__ == "__main__":
    main()
