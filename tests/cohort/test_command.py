"""`cfjax cohort` as a process: killed, interrupted, on several devices, and on a Dask cluster."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

pytestmark = pytest.mark.xdist_group("commands")


@pytest.fixture(scope="module")
def start(study):
    def launch(out, *arguments, source=study, **environment):
        return subprocess.Popen(
            [
                sys.executable,
                "-m",
                "cfjax",
                "cohort",
                source,
                "--hr-posterior",
                "exact",
                "--out",
                out,
                *arguments,
            ],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return launch


def finished(process, status=0):
    output, errors = process.communicate(timeout=400)
    assert process.returncode == status and "Traceback" not in errors, errors
    return output + errors if status else output


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_results(out):
    """Whether the store has outgrown its empty tables, and finished that write."""
    store = out / "cohort.sqlite"
    if not store.exists() or store.stat().st_size < 20_000:
        return False
    time.sleep(0.1)
    return True


@pytest.fixture(scope="module")
def expected(start, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert finished(start(out)).splitlines()[-1] == "20 of 21 people done, 1 failed."
    assert "broken.csv" in (out / "report.html").read_text()
    return pl.read_csv(out / "phase.csv").drop("cbt_min", "dlmo")


def assert_table(out, expected):
    assert_frame_equal(
        pl.read_csv(out / "phase.csv").drop("cbt_min", "dlmo"), expected, abs_tol=2e-4
    )


@pytest.mark.parametrize(
    ("stop", "status"),
    [(signal.SIGKILL, -9), (signal.SIGINT, 130), pytest.param(None, 2, marks=pytest.mark.slow)],
    ids=["kill", "ctrl-c", "lost-worker"],
)
def test_a_stopped_run_goes_on_to_the_same_table(start, expected, study, tmp_path, stop, status):
    # Each person twice over, so that there is work left when the first results are in.
    manifest, out = tmp_path / "manifest.csv", tmp_path / "out"
    rows = [f"{copy}p{i:02},{study}/p{i:02}.csv" for copy in "ab" for i in range(20)]
    manifest.write_text("\n".join(["subject,path", *rows]))
    process = start(out, "--workers", "2", source=manifest)
    wait_until(lambda: has_results(out))
    children = psutil.Process(process.pid).children()
    for victim in [process] if stop else children:
        victim.send_signal(stop or signal.SIGKILL)
    # A worker that lived on would hold the pipes open, and this would time out.
    assert ("workers were lost" in finished(process, status)) == (stop is None) and children
    assert not (out / "phase.csv").exists()
    assert "kept from an earlier run" in finished(start(out, "--no-report", source=manifest))
    assert_table(
        out, pl.concat(expected.with_columns(subject=copy + pl.col("subject")) for copy in "ab")
    )


def test_several_devices_give_the_same_table(start, expected, study, tmp_path):
    names, manifest = ["p00", "p01", "p02", "p04"], tmp_path / "manifest.csv"
    manifest.write_text("\n".join(["id,path", *(f"{name},{study}/{name}.csv" for name in names)]))
    three = {"JAX_NUM_CPU_DEVICES": "3", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    finished(start(tmp_path / "out", "--no-report", "--workers", "1", source=manifest, **three))
    assert_table(tmp_path / "out", expected.filter(pl.col("subject").is_in(names)))


def test_a_cohort_fit_is_the_same_on_several_devices():
    code = """if True:
        import cfjax, jax, numpy as np
        from cfjax.backend.devices import map_on_devices
        spread = map_on_devices(lambda _, row: row, None, np.ones(2 * jax.local_device_count()))
        def loss(model, y):
            return (((y - model["m"]) ** 2 / model["v"] + jax.numpy.log(model["v"])) / 2).sum()
        people = list(np.random.default_rng(0).normal(1, 2, (7, 4)))
        found = cfjax.fit_cohort(
            loss, {"m": 0.0, "v": 1.0}, people, key=jax.random.key(0), max_steps=5,
            shared={"v": cfjax.Positive()}, personal={"m": cfjax.Real()},
        )
        devices = len(spread.sharding.device_set)
        print([devices, float(found.model["v"]), *found.personal["m"].tolist()])
    """
    one, three = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": n}
            )
        )
        for n in "13"
    )
    assert (one[0], three[0]) == (1, 3) and three[1:] == pytest.approx(one[1:], rel=1e-4)


def test_a_dask_cluster_survives_a_killed_worker(start, expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                processes=True,
                silence_logs=50,
            )
        )
        client, address = (
            stack.enter_context(distributed.Client(cluster)),
            cluster.scheduler_address,
        )
        workers = {}
        for name in ("first", "second"):
            arguments = [
                address,
                "--name",
                name,
                "--nthreads",
                "1",
                "--host",
                "127.0.0.1",
                "--no-nanny",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            workers[name] = subprocess.Popen(
                [sys.executable, "-m", "distributed.cli.dask_worker", *arguments],
                cwd=tmp_path,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(workers[name].wait)
            stack.callback(workers[name].kill)
        client.wait_for_workers(2, timeout=60)
        process = start(tmp_path / "out", "--scheduler", address, "--no-report")

        def busy():
            return [w.name for w in list(cluster.scheduler.workers.values()) if w.processing]

        wait_until(busy)
        os.kill(workers[busy()[0]].pid, signal.SIGKILL)
        assert finished(process).endswith("20 of 21 people done, 1 failed.\n")
    assert_table(tmp_path / "out", expected)


def test_a_real_study(start, shared_data, tmp_path):
    finished(start(tmp_path, "--no-report", source=shared_data / "fitabase"))
    subjects = pl.read_csv(tmp_path / "subjects.csv")
    assert subjects["status"].to_list() == ["ok"] * 33
    assert (subjects["heart_rate_cycles"] > 0).sum() == 5
