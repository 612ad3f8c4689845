import os
import shutil
import tempfile
from pathlib import Path

from cfjax.cli.runtime import prepare_jax

# The tests spend most of their time compiling, so the workers, and the commands that they start,
# share one fresh cache.
OWNS_CACHE = "PYTEST_XDIST_WORKER" not in os.environ
if OWNS_CACHE:
    os.environ["CFJAX_CACHE_DIR"] = tempfile.mkdtemp(prefix="cfjax-tests-")
# Idle OpenBLAS threads spin, and starve the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
AS_USERS_RUN = bool(os.environ.get("CFJAX_TEST_AS_USERS_RUN"))
if not AS_USERS_RUN:
    prepare_jax()

import jax  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")


# Most of each one's time goes to compiling a program that no other test uses.
LONG = (
    "test_the_evidence_page",
    "test_the_library_page",
    "test_the_glucose_page",
    "test_the_commands_of_a_page",
    "test_a_notebook",
    "test_every_driver_has_both_modes",
    "test_a_small_run_writes_both_tables",
    "test_value_and_gradient_equal_the_textbook",
    "test_the_gradient_of_a_batch_is_the_exact_one_though_a_series_fails",
    "test_filter_and_smoother_approach_the_exact_ones",
)


def pytest_itemcollected(item):
    if getattr(item, "originalname", None) in LONG:
        item.add_marker(pytest.mark.long)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """The applications are compiled as for users. Elsewhere, optimising does not pay."""
    group = item.get_closest_marker("xdist_group")
    optimised = group is not None and group.args[0] in ("phase", "commands", "period", "glucose")
    optimised &= item.get_closest_marker("runs_once") is None
    jax.config.update("jax_disable_most_optimizations", not (optimised or AS_USERS_RUN))


def pytest_unconfigure():
    if OWNS_CACHE:
        shutil.rmtree(os.environ["CFJAX_CACHE_DIR"], ignore_errors=True)


@pytest.fixture(scope="session")
def shared_data():
    """Real recordings, which belong to others and are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not beside this checkout")
    return folder


@pytest.fixture
def numpy_broadcasting():
    """BlackJAX and users' own code rely on it. Set for all threads, so that workers see it."""
    jax.config.update("jax_numpy_rank_promotion", "allow")
    yield
    jax.config.update("jax_numpy_rank_promotion", "raise")
