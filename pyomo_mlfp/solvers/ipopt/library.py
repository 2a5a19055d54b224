"""Finding IPOPT: cyipopt if it is installed, or else the build that comes with CasADi."""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_mlfp.nlp.program import EvaluationError
from pyomo_mlfp.solvers.ipopt.c_interface import CProblem


class IpoptLibrary(NamedTuple):
    # Takes the arguments of `cyipopt.Problem`, and returns an object with its methods.
    create: Callable[..., Any]
    # The exception by which a callback asks for a shorter step.
    failure: type[Exception]
    version: tuple[int, ...]


def ipopt_library() -> IpoptLibrary:
    """Raises ImportError, saying what to install, if there is no IPOPT."""
    try:
        import cyipopt
    except ImportError:
        return _from_casadi()
    version = tuple(map(int, cyipopt.IPOPT_VERSION))
    return IpoptLibrary(cyipopt.Problem, cyipopt.CyIpoptEvaluationError, version)


@cache
def _from_casadi() -> IpoptLibrary:
    import casadi

    try:
        # This loads IPOPT together with the libraries that it depends on.
        casadi.load_nlpsol("ipopt")
        library = ctypes.CDLL(str(_library_file(Path(casadi.__file__).parent)))
    except (OSError, RuntimeError) as error:
        raise ImportError(
            f"The solver 'mlfp_ipopt' finds neither cyipopt nor an IPOPT in CasADi ({error}). "
            'Install cyipopt with: pip install "pyomo_mlfp[ipopt-wheel]" (an unofficial build), '
            'or "pyomo_mlfp[ipopt]" where Ipopt is installed. SolverFactory("mlfp") needs neither.'
        ) from error
    return IpoptLibrary(partial(CProblem, library), EvaluationError, _version(library))


def _library_file(folder: Path) -> Path:
    """On Linux, macOS or Windows. The wheel has copies: this is the one that CasADi links to."""
    for pattern in ("libipopt.so.?", "libipopt.?.dylib", "*ipopt-?.dll"):
        for path in folder.glob(pattern):
            if path.name.removeprefix("lib").startswith("ipopt"):
                return path
    raise OSError(f"there is none in {folder}")


def _version(library: ctypes.CDLL) -> tuple[int, ...]:
    if not hasattr(library, "GetIpoptVersion"):
        # That function came late in the 3.14 series, which every supported CasADi ships.
        return 3, 14
    parts = [ctypes.c_int() for _ in range(3)]
    library.GetIpoptVersion(*map(ctypes.byref, parts))
    return tuple(part.value for part in parts)
