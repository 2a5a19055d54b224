import numpy as np
import pyomo.environ as pyo
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.base.suffix import SuffixFinder

from pyomo_mlfp.compiler import compile_model


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 5)), max_size=8))
def test_the_factors_are_those_that_pyomo_finds(entries):
    m = pyo.ConcreteModel()
    m.outside = pyo.Var()
    m.unit = pyo.Block()
    m.unit.inner = pyo.Block()
    m.unit.inner.x, m.unit.y = pyo.Var(range(2)), pyo.Var()
    m.unit.row = pyo.Constraint(expr=m.outside + m.unit.y + sum(m.unit.inner.x.values()) == 1)
    blocks = m, m.unit, m.unit.inner
    for block in blocks:
        block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    keys = None, m.outside, m.unit.y, m.unit.inner.x, m.unit.inner.x[0], m.unit.row
    for factor, (block, key) in enumerate(entries, start=2):
        blocks[block].scaling_factor.set_value(keys[key], factor, expand=False)

    for solved_block in (m, m.unit):
        compiled = compile_model(solved_block)
        finder = SuffixFinder("scaling_factor", np.nan, solved_block)
        np.testing.assert_equal(
            [*compiled.problem.variable_scale, *compiled.problem.constraint_scale],
            [finder.find(member) for member in compiled.variables + compiled.constraints],
        )
