"""Pyomo's generic solver tests, with our solvers in the place of each one that IPOPT takes."""

import inspect

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.tests.solvers import test_solvers as suite

from pyomo_mlfp.solvers.interface import FeasiblePathSolver, IpoptSolver

# They test the presolve of Pyomo's NL writer, and a function of the GSL library for AMPL.
NOT_APPLICABLE = {"test_presolve_with_zero_coef", "test_external_function"}


def generic_tests():
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, method in vars(case).items():
            if name.endswith("_ipopt"):
                test = inspect.getclosurevars(method).nonlocals["func"]
                if test.__name__ not in NOT_APPLICABLE:
                    yield pytest.param(case, test, id=f"{case.__name__}.{test.__name__}")


GENERIC_TESTS = list(generic_tests())


def test_the_suite_was_found():
    assert len(GENERIC_TESTS) >= 45


@pytest.mark.parametrize("solver", [FeasiblePathSolver, IpoptSolver], ids=lambda s: s.name)
@pytest.mark.parametrize(("case", "test"), GENERIC_TESTS)
def test_generic(case, test, solver, monkeypatch):
    monkeypatch.setattr(suite, "dual_solvers", [(solver.name, solver)], raising=False)
    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: factory(name.removesuffix("_v2")))
    arguments = (solver.name, solver, None)[: len(inspect.signature(test).parameters) - 1]
    test(case(), *arguments)
