import gc
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved, values


def near(expected):
    return approx(expected, abs=1e-6)


def two_inputs(model=None, **arguments):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-3, 5))
    m.net = mlfp.SurrogateBlock(model or bowl([1, 2]), **{"inputs": m.x, **arguments})
    m.cost = pyo.Objective(expr=next(iter(m.net.outputs.values())))
    return m


def test_a_constraint_on_an_output_is_met(any_solver):
    m = two_inputs()
    m.limit = pyo.Constraint(expr=m.net.outputs[1] <= 1)
    solved(m, any_solver)
    assert values(m.x) == near([0, 1])
    assert values(m.net.outputs) == near([2, 1])
    assert values(m.net.inputs) == near([0, 1])


def test_inputs_of_every_sort_and_changes_between_solves(any_solver):
    m = pyo.ConcreteModel()
    m.x, m.y, m.held = pyo.Var(), pyo.Var(), pyo.Var(initialize=1)
    m.held.fix()
    m.p = pyo.Param(initialize=2, mutable=True)
    inputs = [m.x, m.x, m.p * m.y, m.held, m.p, np.float32(0.5)]
    m.net = mlfp.SurrogateBlock(bowl([1, 3, 4, 0, 0, 0]), inputs=inputs)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    solved(m, any_solver)
    assert (m.x(), m.y(), m.cost()) == near((2, 2, 2 + 1 + 4 + 0.25))
    m.p.value = 4
    m.x.fix(0)
    m.held.unfix()
    solved(m, any_solver)
    assert (m.y(), m.held(), m.cost()) == near((1, 0, 10 + 16 + 0.25))


def test_inputs_start_inside_their_bounds_and_outputs_at_the_prediction():
    m = pyo.ConcreteModel()
    bounds = [(2, 4), (10, None), (None, -1), (None, None), (0, 1e20), (0, 9)]
    m.x = pyo.Var(range(6), bounds=lambda m, i: bounds[i])
    m.x[5] = 7
    m.net = mlfp.SurrogateBlock(bowl([0] * 6), inputs=m.x)
    assert values(m.x) == [3, 11, -2, 0, 1, 7]
    assert values(m.net.outputs) == approx([184, 20])


def test_set_surrogate_takes_effect(any_solver):
    m = two_inputs()
    solved(m, any_solver)
    m.net.set_surrogate(bowl([-1, 4]))
    assert m.net.outputs[0].value == near(8)
    solved(m, any_solver)
    assert values(m.x) == near([-1, 4])


def test_a_refused_surrogate_leaves_the_old_one():
    m = two_inputs()
    with pytest.raises(ValueError, match=r"'net'.*3.*2|'net'.*2.*3"):
        m.net.set_surrogate(bowl([0, 0, 0]))
    solved(m)
    assert values(m.x) == near([1, 2])


def test_a_deactivated_block_frees_its_outputs(any_solver):
    m = two_inputs()
    m.other = mlfp.SurrogateBlock(bowl([0, 0]), inputs=m.x)
    m.other.outputs[1].setub(1)
    solved(m, any_solver)
    assert values(m.x) == near([0, 1])
    m.other.deactivate()
    solved(m, any_solver)
    assert values(m.x) == near([1, 2])


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_independent(any_solver, copy):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=0)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    solved(m, any_solver)
    twin = copy(m)
    twin.x[0].fix(3)
    solved(twin, any_solver)
    assert (twin.cost(), m.cost(), m.x[0].value) == near((4, 0, 1))


def test_a_clone_shares_the_weights_and_the_simulator():
    class Simulator:
        def __call__(self, x):
            return x[0]

    m = two_inputs()
    m.plant = mlfp.BlackBoxBlock(Simulator(), inputs=m.x, outputs=["y"])
    twin = m.clone()
    assert twin.net.surrogate is m.net.surrogate
    assert twin.plant.function is m.plant.function


def test_a_solved_model_can_be_collected():
    m = two_inputs()
    solved(m)
    reference = weakref.ref(m)
    del m
    gc.collect()
    assert reference() is None


def test_names_match_inputs_and_choose_outputs(any_solver):
    model = bowl([1, 2], ("a", "b"), ("distance", "total"))
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.net = mlfp.SurrogateBlock(model, inputs={"b": m.b, "a": m.a}, outputs=["distance"])
    m.cost = pyo.Objective(expr=m.net.outputs["distance"])
    solved(m, any_solver)
    assert (m.a(), m.b()) == near((1, 2))
    assert list(m.net.outputs) == ["distance"]


def test_a_list_in_another_order_than_the_models_names_warns():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    with pytest.warns(UserWarning, match="taken by position"):
        m.net = mlfp.SurrogateBlock(bowl([1, 2], ("a", "b")), inputs=[m.b, m.a])


def test_a_black_box_matches_its_surrogate_by_name():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.plant = mlfp.BlackBoxBlock(sum, inputs=[m.b, m.a], outputs=["total", "distance"])
    m.cost = pyo.Objective(expr=m.plant.outputs["distance"])
    m.plant.set_surrogate(bowl([1, 2], ("a", "b"), ("distance", "total")))
    solved(m)
    assert (m.a(), m.b(), m.plant.outputs["total"].value) == near((1, 2, 3))


def test_the_users_own_vars_as_outputs(any_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.distance, m.total = pyo.Var(), pyo.Var(bounds=(5, None))
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=m.x, outputs=[m.distance, m.total])
    m.cost = pyo.Objective(expr=m.distance)
    solved(m, any_solver)
    assert values(m.x) == near([2, 3])
    assert m.net.outputs[1] is m.total


def test_a_fixed_output_is_a_specification(our_solver):
    m = two_inputs()
    m.net.outputs[1].fix(5)
    solved(m, our_solver)
    assert values(m.x) == near([2, 3])


def test_two_blocks_may_compute_one_var(our_solver):
    m = pyo.ConcreteModel()
    m.x, m.y, m.sums = pyo.Var(initialize=3), pyo.Var(), pyo.Var(range(2))
    m.first = mlfp.SurrogateBlock(bowl([0]), inputs=[m.x], outputs=[m.y, m.sums[0]])
    m.second = mlfp.SurrogateBlock(bowl([4]), inputs=[m.x], outputs=[m.y, m.sums[1]])
    solved(m, our_solver)
    assert (m.x(), m.y()) == near((2, 4))


def test_the_blocks_own_inputs_may_be_bounded_or_constrained(any_solver):
    m = two_inputs()
    solved(m, any_solver)
    m.net.inputs[0].setub(0)
    m.low = pyo.Constraint(expr=m.net.inputs[1] <= 1)
    solved(m, any_solver)
    assert values(m.x) == near([0, 1])


@pytest.mark.parametrize("rule", [lambda m, i, j: [m.x[i, j], i], lambda m, k: [m.x[k], k[0]]])
def test_over_a_set_of_pairs(any_solver, rule):
    m = pyo.ConcreteModel()
    m.pairs = pyo.Set(initialize=[(1, "a"), (3, "b")])
    m.x = pyo.Var(m.pairs)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=rule, outputs=["d", "s"], over=m.pairs)
    m.limit = pyo.Constraint(m.pairs, rule=lambda m, i, j: m.net.outputs[i, j, "s"] <= 3)
    m.cost = pyo.Objective(expr=sum(m.net.outputs[:, :, "d"]))
    solved(m, any_solver)
    assert values(m.x) == near([1, 0])


@pytest.mark.parametrize("form", ["rule", "list", "dict", "var"])
def test_over_with_the_users_own_outputs(any_solver, form):
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(3)
    m.x, m.d, m.s, m.y = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, ["d", "s"])
    outputs = {
        "rule": lambda m, t: {"d": m.d[t], "s": m.s[t]},
        "list": [m.d, m.s],
        "dict": {"d": m.d, "s": m.s},
        "var": m.y,
    }[form]
    m.net = mlfp.SurrogateBlock(
        bowl([1, 0]), inputs=lambda m, t: [m.x[t], t], outputs=outputs, over=m.t
    )
    m.cost = pyo.Objective(expr=sum(m.net.outputs[t, "d"] for t in m.t))
    solved(m, any_solver)
    assert [(m.y[t, "s"] if form == "var" else m.s[t]).value for t in m.t] == near([2, 3, 4])


def test_each_instance_may_feed_the_next(any_solver):
    m = pyo.ConcreteModel()
    m.state, m.u, m.effort = pyo.Var(range(5)), pyo.Var(range(4)), pyo.Var(range(4))
    m.state[0].fix(0)
    m.step = mlfp.SurrogateBlock(
        bowl([0, 0]),
        inputs=lambda m, t: [m.state[t], m.u[t]],
        outputs=lambda m, t: [m.effort[t], m.state[t + 1]],
        over=range(4),
    )
    m.goal = pyo.Constraint(expr=m.state[4] == 8)
    m.cost = pyo.Objective(expr=sum(u**2 for u in m.u.values()))
    solved(m, any_solver)
    assert values(m.state) == near([0, 2, 4, 6, 8])


@pytest.mark.parametrize("own_outputs", [False, True])
def test_a_block_follows_a_dae_discretisation(any_solver, own_outputs):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.square, m.same = pyo.Var(m.t, initialize=1), pyo.Var(m.t), pyo.Var(m.t)
    m.rate = DerivativeVar(m.x)
    outputs = [m.square, m.same] if own_outputs else ["square", "same"]
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=lambda m, t: [m.x[t]], outputs=outputs, over=m.t)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.net.outputs[t, "square"])
    m.x[0].fix(1)
    m.cost = pyo.Objective(expr=0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=6, ncp=3)
    solved(m, any_solver)
    assert m.x[1].value == near(0.5)


def test_an_abstract_model():
    m = pyo.AbstractModel()
    m.features = pyo.Set()
    m.x = pyo.Var(m.features)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=m.x)
    m.cost = pyo.Objective(rule=lambda m: m.net.outputs[0])
    instance = m.create_instance({None: {"features": {None: [1, 2]}}})
    solved(instance)
    assert values(instance.x) == near([1, 2])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (lambda m: {"inputs": [m.x[0]]}, ValueError, r"2.*1|1.*2"),
        (lambda m: {"inputs": []}, ValueError, "empty"),
        (lambda m: {"inputs": [m.x]}, TypeError, "whole of the indexed component 'x'"),
        (lambda m: {"inputs": [m.x[0], "one"]}, TypeError, "Input 1 is a str"),
        (lambda m: {"inputs": {1.0, 2.0}}, TypeError, "given as a set"),
        (lambda m: {"inputs": {"a": m.x[0], "c": m.x[1]}}, ValueError, "model's are"),
        (lambda m: {"inputs": m.x, "outputs": ["u", "v", "w"]}, ValueError, "3 outputs.*has 2"),
        (lambda m: {"inputs": m.x, "outputs": ["u", "u"]}, ValueError, "given twice"),
        (lambda m: {"inputs": m.x, "outputs": ["s", "v"]}, ValueError, "only partly match"),
        (lambda m: {"inputs": m.x, "outputs": [m.y, m.y]}, ValueError, "as an output twice"),
        (lambda m: {"inputs": m.x, "outputs": [m.y, 2 * m.y]}, TypeError, "Output 1 is a"),
        (lambda m: {"inputs": m.x, "over": [1, 2]}, TypeError, "must be a rule"),
        (lambda m: {"inputs": lambda m, t: [1.0] * t, "over": [2, 3]}, ValueError, "has 3 inputs"),
        (lambda m: {"inputs": lambda m, t: m.x, "over": []}, ValueError, "empty"),
    ],
)
def test_bad_arguments_are_named_and_leave_the_model_as_it_was(arguments, error, message):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2)), pyo.Var()
    with pytest.raises(error, match=f"(?s)Block 'net'.*({message})"):
        m.net = mlfp.SurrogateBlock(bowl([1, 2], ("a", "b"), ("d", "s")), **arguments(m))
    assert m.component("net") is None
    assert values(m.x) == [None, None]


def test_a_black_box_needs_a_surrogate_to_be_solved(any_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.plant = mlfp.BlackBoxBlock(sum, inputs=[m.x], outputs=["y"])
    m.cost = pyo.Objective(expr=m.plant.outputs["y"])
    with pytest.raises(ValueError, match=r"'plant' has no surrogate yet.*optimize"):
        pyo.SolverFactory(any_solver).solve(m)
