import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")
# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def outside_data():
    """The folder of other people's files, which is no part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MLFP_OUTSIDE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the outside data are absent; set MLFP_OUTSIDE_DATA to their folder")
    return folder


@pytest.fixture
def asl():
    """For tests that need PyNumero's compiled library, as Pyomo's own cyipopt solver does."""
    from pyomo.contrib.pynumero.asl import AmplInterface

    if not AmplInterface.available():
        stop = pytest.fail if os.environ.get("MLFP_REQUIRE_ASL") else pytest.skip
        stop("PyNumero's ASL library is not built; install libamplsolver-dev and run make test")


@pytest.fixture(params=["mlfp", "mlfp_ipopt"])
def our_solver(request):
    """The name of each of our solvers."""
    return request.param


@pytest.fixture(params=["mlfp", "mlfp_ipopt", "cyipopt"])
def any_solver(request):
    """The name of each solver that takes our blocks."""
    if request.param == "cyipopt":
        request.getfixturevalue("asl")
    return request.param
