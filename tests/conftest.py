import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

# Compilation is most of the suite's time, so workers and child processes share what they compile.
OWN_CACHE = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else tempfile.mkdtemp("-jaxmode")
if OWN_CACHE:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = OWN_CACHE
os.environ["XDG_CACHE_HOME"] = os.path.join(os.environ["JAX_COMPILATION_CACHE_DIR"], "home")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["MPLBACKEND"] = "Agg"
# A background job starts with Ctrl-C ignored, and its children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

import jax  # noqa: E402

jax.config.update("jax_num_cpu_devices", 2)

import jaxmode  # noqa: E402
from jaxmode.drivers import resources  # noqa: E402
from jaxmode.kernels import library, loading  # noqa: E402

SHARED = Path(__file__).resolve().parents[2] / "shared" / "cec2007"


def pytest_addoption(parser):
    parser.addoption("--library", type=Path, help="a folder with another build of the C++ kernels")


def pytest_configure(config):
    library.FOLDER = config.getoption("--library") or library.FOLDER


def pytest_unconfigure():
    if OWN_CACHE:
        shutil.rmtree(OWN_CACHE, ignore_errors=True)


@pytest.fixture(autouse=True)
def room_for_programs():
    """The drivers do this for themselves, but tests of the pure core compile much too."""
    yield
    resources.make_room_for_programs()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def instruction_sets():
    """Those for which this machine can run the C++ kernels."""
    if loading.in_use() is None:
        pytest.skip("the C++ kernels are switched off")
    return loading.instruction_sets()


@pytest.fixture(params=[loading.PLAIN, loading.NATIVE])
def each_form(request):
    """Run the test on the kernels' plain forms, and on their native ones."""
    is_plain = request.param == loading.PLAIN
    with loading.using(
        request.param if is_plain else request.getfixturevalue("instruction_sets")[-1]
    ):
        yield


@pytest.fixture
def kit():
    if not SHARED.is_dir():
        pytest.skip("the CEC 2007 kit's values are not in ../shared/cec2007")
    return SHARED


@pytest.fixture(params=["mode", "mode_de", "adaptive"])
def algorithm(request):
    return getattr(jaxmode, request.param)(population=20, archive=30)


@pytest.fixture
def compilations():
    """Collect an entry for each program that JAX lowers, whether or not a cache holds its code."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
