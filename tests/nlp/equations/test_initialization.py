import numpy as np
import pytest
from casadi import exp, log, sqrt, sum1, tanh, vertsplit
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.sparse import csr_array

from pyomo_mlfp.nlp.equations.homotopy import newton_homotopy
from pyomo_mlfp.nlp.equations.linear_algebra import LuFactors
from pyomo_mlfp.nlp.equations.newton import newton
from pyomo_mlfp.nlp.equations.pseudo_transient import pseudo_transient
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.path.simulation import plan_simulation
from tests.nlp.problems import problem


def simulation_of(equations, start, **bounds):
    whole = problem(lambda x: 0, start, equations, independent=[], **bounds)
    return plan_simulation(FullSpace(whole))


def solved(equations, start, **bounds):
    with np.errstate(all="ignore"):
        return simulation_of(equations, start, **bounds).run_cold(np.array(start, float)).x


def reactor(x):
    """An adiabatic stirred tank whose only steady state is the ignited one."""
    rate = 0.3 * x[0] * exp(25 * (1 - 300 / x[1]))
    return [1 - x[0] - rate, 300 - x[1] + 150 * rate]


def ignited_temperature():
    def heat(temperature):
        constant = 0.3 * np.exp(25 * (1 - 300 / temperature))
        return 300 - temperature + 150 * constant / (1 + constant)

    return brentq(heat, 400, 450, xtol=1e-13)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("factors", [(1, 1), (-1e6, 1e-6), (1e-6, -1), (-1, -1e6)])
def test_newton_alone_fails_and_continuation_succeeds_in_any_order_sign_and_scale(order, factors):
    start = np.array([1.0, 300.0])
    simulation = simulation_of(
        lambda x: [factors[k] * reactor(x)[k] for k in order], start, lower=0
    )
    equations = simulation.equations
    state = equations.at(start)
    with np.errstate(all="ignore"):
        assert not newton(state, box=equations.box, max_iterations=200).converged
        steady, converged = pseudo_transient(state, equations.box, max_steps=100)
    assert converged
    assert steady.x[1] == pytest.approx(ignited_temperature(), rel=1e-12)


@pytest.mark.parametrize(("start", "direction"), [(5.0, 1), (0.0, -1)])
def test_the_curve_is_followed_around_its_folds(start, direction):
    equations = simulation_of(lambda x: [x[0] ** 3 - 2 * x[0] + 2], [start]).equations
    state = equations.at(np.array([start]))
    root, converged = newton_homotopy(state, equations.box, direction, max_steps=200)
    assert converged
    assert root.x[0] == pytest.approx(brentq(lambda x: x**3 - 2 * x + 2, -2, -1))


def freudenstein_roth(x):
    return [
        -13 + x[0] + ((5 - x[1]) * x[1] - 2) * x[1],
        -29 + x[0] + ((x[1] + 1) * x[1] - 14) * x[1],
    ]


@pytest.mark.parametrize(
    ("equations", "start", "bounds", "root"),
    [
        (freudenstein_roth, [0.5, -2], {}, [5, 4]),
        (lambda x: [exp(x[0]) - 2], [-30], {}, [np.log(2)]),
        (lambda x: [exp(x[0]) - 2], [150], {}, [np.log(2)]),
        (lambda x: [tanh(x[0]) - 0.5], [30], {}, [np.arctanh(0.5)]),
        (lambda x: [log(x[0] - 5) - 3], [0], {}, [5 + np.exp(3)]),
        (lambda x: [log(x[0]) + 40], [1], {"lower": 0}, [np.exp(-40)]),
        (lambda x: [sqrt(x[0]) - 3], [0], {"lower": 0}, [9]),
        (lambda x: [sqrt(x[0]) - 3], [1e-40], {"lower": 0}, [9]),
        (lambda x: [x[0] ** 2 - 1e-24], [1e-10], {"lower": 0, "upper": 1e-9}, [1e-12]),
        (lambda x: [x[0] * x[1] - 2, x[0] / x[1] - 8], [0, 0], {"lower": 0}, [4, 0.5]),
        # The root within the bounds is preferred, though Newton's method heads for the other.
        (lambda x: [(x[0] + 1) * (x[0] - 9)], [1], {"lower": 0}, [9]),
        (lambda x: [(x[0] - 2) * (x[0] - 9)], [4], {"lower": 3, "upper": 10}, [9]),
        # A bound that no root meets is a specification; the sign is still kept.
        (lambda x: [x[0] ** 2 - 4], [5], {"lower": 3}, [2]),
        (lambda x: [x[0] ** 3 + 8], [5], {"lower": 0}, [-2]),
    ],
)
def test_a_root_is_found_from_a_poor_start(equations, start, bounds, root):
    assert solved(equations, start, **bounds) == pytest.approx(root, rel=1e-9, abs=0)


def test_browns_almost_linear_system():
    x = solved(lambda x: [*vertsplit(x[:9] + sum1(x) - 11), np.prod(vertsplit(x)) - 1], [0.5] * 10)
    assert x[:9] + x.sum() == pytest.approx(11)
    assert x.prod() == pytest.approx(1)


def test_blocks_are_solved_in_turn_when_the_whole_has_no_value_at_the_start():
    x = solved(lambda x: [log(x[1] - 50) - x[2], x[1] - x[0] ** 2, x[0] - 10], [0, 0, 0])
    assert x == pytest.approx([10, 100, np.log(50)])


def test_a_large_block_takes_every_method_with_sparse_matrices():
    def coupled(x):
        cells = [x[k : k + 2] for k in range(0, 160, 2)]
        return [
            row + 1e-3 * (cells[k - 1][part] - cell[part])
            for k, cell in enumerate(cells)
            for part, row in enumerate(reactor(cell))
        ]

    x = solved(coupled, [1.0, 300.0] * 80, lower=0)
    assert x[1::2] == pytest.approx(ignited_temperature())


@given(seed=st.integers(0, 1000), sparse=st.booleans())
def test_factors_solve_and_give_the_sign_of_the_determinant(seed, sparse):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.3) + np.eye(6)[rng.permutation(6)]
    factor, right = (
        LuFactors(csr_array(matrix) if sparse else matrix, np.ones(6)),
        rng.normal(size=6),
    )
    assert matrix @ factor.solve(right) == pytest.approx(right)
    assert factor.solve_transposed(right) @ matrix == pytest.approx(right)
    assert factor.determinant_sign == np.sign(np.linalg.det(matrix))
