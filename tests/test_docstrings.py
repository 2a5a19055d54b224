"""Each public function's docstring has an example, and every example in the package runs."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import pyomo_mlfp as mlfp

PACKAGE = Path(mlfp.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PUBLIC = {name: getattr(module, name) for module in (mlfp, mlfp.plots) for name in module.__all__}
# Users never construct these: the example is with the function that returns them.
RESULTS = {"Comparison", "DerivativeCheck", "InputRanking", "OptimizationResult", "Verification"}


@pytest.mark.parametrize("name", [n for n, v in PUBLIC.items() if callable(v) and n not in RESULTS])
def test_a_public_name_has_an_example(name):
    assert ">>> " in inspect.getdoc(PUBLIC[name])


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_of_a_module_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    results = doctest.testmod(importlib.import_module(name), optionflags=flags, verbose=False)
    assert results.attempted
    assert not results.failed
