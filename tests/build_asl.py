"""Builds the ASL library that Pyomo's own cyipopt solver needs, where its headers exist."""

import os
import shutil
import subprocess
from pathlib import Path

import pyomo

HEADERS = Path("/usr/include/ampl-netlib-solvers")


def main():
    library = Path(os.environ["PYOMO_CONFIG_DIR"], "lib", "libpynumero_ASL.so")
    source = Path(pyomo.__path__[0], "contrib", "pynumero", "src", "AmplInterface.cpp")
    if library.exists() and library.stat().st_mtime >= source.stat().st_mtime:
        return
    if not HEADERS.is_dir() or shutil.which("g++") is None:
        print("No g++ or no libamplsolver-dev: the tests of Pyomo's own cyipopt solver will skip.")
        return
    library.parent.mkdir(parents=True, exist_ok=True)
    flags = ["-O2", "-shared", "-fPIC", "-DBUILDING_PYNUMERO_ASL", f"-I{HEADERS}"]
    subprocess.run(["g++", *flags, source, "-lamplsolver", "-ldl", "-o", library], check=True)


if __name__ == "__main__":
    main()
