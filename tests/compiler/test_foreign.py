"""Other people's grey boxes, and external functions."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.examples.external_grey_box import external_with_objective
from pyomo.contrib.pynumero.examples.external_grey_box.param_est import (
    generate_data,
    perform_estimation,
)
from pyomo.contrib.pynumero.examples.external_grey_box.react_example import (
    maximize_cb_outputs,
    maximize_cb_ratio_residuals,
)
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pytest import approx
from scipy.sparse import coo_matrix

from tests.models import solved, values


@pytest.fixture
def in_place_of_cyipopt(our_solver, monkeypatch):
    """Pyomo's examples build and solve in one call, so they are handed our solver."""
    factory = pyo.SolverFactory

    class StandIn:
        def __init__(self, name):
            self.config, self.options = self, {}

        def solve(self, model, return_nlp=False, **keywords):
            results = factory(our_solver).solve(model)
            pyo.assert_optimal_termination(results)
            return (results, None) if return_nlp else results

    monkeypatch.setattr(pyo, "SolverFactory", StandIn)


@pytest.mark.usefixtures("in_place_of_cyipopt")
class TestPyomosExamples:
    """The expected values are those of Pyomo's own tests of these examples."""

    def test_outputs_without_a_hessian(self):
        m = maximize_cb_outputs.maximize_cb_outputs()
        assert m.reactor.inputs["sv"].value == approx(1.34381, abs=1e-3)
        assert m.reactor.outputs["cb"].value == approx(1072.4372, abs=1e-2)

    @pytest.mark.parametrize(
        "variant",
        [
            "with_output",
            "with_hessian_with_output",
            "with_hessian_with_output_pyomo",
            "with_output_scaling",
            "with_obj",
            "with_pyomo_variables",
        ],
    )
    def test_residuals(self, variant):
        m = getattr(maximize_cb_ratio_residuals, f"maximize_cb_ratio_residuals_{variant}")()
        speed = m.sv if variant.endswith("output_pyomo") else m.reactor.inputs["sv"]
        assert speed.value == approx(1.26541996, abs=1e-3)

    @pytest.mark.parametrize(
        ("name", "optimum"),
        [
            ("Unconstrained", [-2, 2]),
            ("Constrained", [-0.42630275, 0.65291864]),
            ("ConstrainedWithHessian", [-0.42630275, 0.65291864]),
        ],
    )
    def test_an_objective(self, name, optimum):
        m = pyo.ConcreteModel()
        m.box = ExternalGreyBoxBlock(external_model=getattr(external_with_objective, name)())
        solved(m)
        assert values(m.box.inputs) == approx(optimum, abs=1e-6)

    def test_parameter_estimation(self, tmp_path):
        path = tmp_path / "runs.csv"
        generate_data.generate_data(5, 200, 5).to_csv(path)
        algebraic = perform_estimation.perform_estimation_pyomo_only(path)
        external = perform_estimation.perform_estimation_external(path)
        assert external.UA.value == approx(algebraic.UA.value, abs=1e-4)
        assert external.UA.value == approx(200, abs=10)


class Squares(ExternalGreyBoxModel):
    """Each output is the square of one input."""

    def __init__(self, n):
        self.n = n

    def input_names(self):
        return list(range(self.n))

    output_names = input_names

    def set_input_values(self, input_values):
        self.x = input_values

    def set_output_constraint_multipliers(self, multipliers):
        self.multipliers = multipliers

    def evaluate_outputs(self):
        return self.x**2

    def diagonal(self, entries):
        return coo_matrix((entries, (range(self.n), range(self.n))))

    def evaluate_jacobian_outputs(self):
        return self.diagonal(2 * self.x)

    def evaluate_hessian_outputs(self):
        return self.diagonal(2 * self.multipliers)


def with_squares(*grey_boxes):
    """The optimum of input i of box k is (i + k) / 2."""
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(range(len(grey_boxes)), external_model=lambda m, k: grey_boxes[k])
    m.cost = pyo.Objective(
        expr=sum(b.outputs[i] - (i + k) * b.inputs[i] for k, b in m.box.items() for i in b.inputs)
    )
    return m


@pytest.mark.parametrize("n", [3, 400])
def test_two_blocks_share_a_small_or_a_large_grey_box(our_solver, n):
    m = with_squares(*[Squares(n)] * 2)
    m.box[1].inputs[0].fix(0.5)
    solved(m, our_solver)
    for k in (0, 1):
        assert values(m.box[k].inputs) == approx((np.arange(n) + k) / 2, abs=1e-6)


def test_a_large_grey_box_must_keep_its_pattern(our_solver):
    class FromDense(Squares):
        def evaluate_jacobian_outputs(self):
            return coo_matrix(np.diag(2 * self.x))

    with pytest.raises(ValueError, match=r"'box\[0\]' changed the sparsity pattern"):
        pyo.SolverFactory(our_solver).solve(with_squares(FromDense(100)))


@pytest.mark.parametrize("error", [KeyError("typo"), ValueError("shapes differ")])
def test_a_bug_in_a_grey_box_is_raised(our_solver, error):
    class Broken(Squares):
        def evaluate_outputs(self):
            if self.x.any():
                raise error
            return self.x**2

    with pytest.raises(type(error), match=error.args[0]):
        pyo.SolverFactory(our_solver).solve(with_squares(Broken(2)))


def test_ctrl_c_keeps_the_last_iterate(our_solver):
    class Interrupted(Squares):
        pressed = False

        def evaluate_outputs(self):
            if self.x.any() and not self.pressed:
                self.pressed = True
                raise KeyboardInterrupt
            return self.x**2

    m = with_squares(Interrupted(2))
    results = pyo.SolverFactory(our_solver).solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert values(m.box[0].inputs) == [0, 0]


@pytest.mark.parametrize("with_hessian", [True, False])
def test_external_functions_nested_and_outside_their_domain(our_solver, with_hessian):
    m = pyo.ConcreteModel()
    m.scaled_log = pyo.ExternalFunction(
        lambda text, a, x: a * math.log(x),
        lambda args, fixed: [0, math.log(args[2]), args[1] / args[2]],
        (lambda args, fixed: [0, 0, 0, 0, 1 / args[2], -args[1] / args[2] ** 2])
        if with_hessian
        else None,
    )
    m.x, m.y = pyo.Var(initialize=20), pyo.Var(initialize=3)
    m.p = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x - m.scaled_log("text", m.p, m.x) + m.y)
    m.limit = pyo.Constraint(expr=m.scaled_log("text", 1, m.scaled_log("text", 1, 2 * m.y)) >= 0)
    for m.p.value in (2, 3):
        solved(m, our_solver)
        assert (m.x(), m.y()) == approx((m.p.value, math.e / 2), abs=1e-6)


@pytest.mark.parametrize(
    ("message", "is_domain_error"),
    [
        ("math domain error", True),
        # The words of Python 3.14.
        ("expected argument value > -1, got -2.0", True),
        ("expected argument value not less than 1, got 0.0", True),
        ("expected a positive input", True),
        ("expected a nonnegative input, got -2.0", True),
        ("expected a number in range from -1 up to 1, got 2.0", True),
        ("expected a number between -1 and 1, got 2.0", True),
        ("expected a list of three temperatures", False),
    ],
)
def test_a_domain_error_rejects_the_step_and_a_bug_is_raised(message, is_domain_error):
    def f(x):
        if x <= -1:
            raise ValueError(message)
        return 5 * x - math.log1p(x)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5), initialize=1)
    m.f = pyo.ExternalFunction(
        f, lambda a, _: [5 - 1 / (1 + a[0])], lambda a, _: [1 / (1 + a[0]) ** 2]
    )
    m.cost = pyo.Objective(expr=m.f(m.x))
    if is_domain_error:
        solved(m)
        assert m.x.value == approx(-0.8)
    else:
        with pytest.raises(ValueError, match=message):
            solved(m)
