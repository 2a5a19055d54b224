import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest
import torch

import pyomo_mlfp as mlfp
from pyomo_mlfp import Surrogate
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.surrogate import OutputError
from tests.models import bowl

NETWORK = Network((np.arange(6.0).reshape(3, 2) / 9,), (np.zeros(3),), ("exp",))


def test_shapes_for_a_point_and_a_batch():
    for lead in [(), (1,), (4,)]:
        evaluation = Surrogate(NETWORK).at(np.ones((*lead, 2)))
        assert evaluation.outputs.shape == (*lead, 3)
        assert evaluation.jacobian.shape == (*lead, 3, 2)
        assert evaluation.hessian(np.ones(3)).shape == (*lead, 2, 2)
    assert Surrogate(NETWORK).predict(np.ones((0, 2))).shape == (0, 3)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"takes 2 inputs, but X has shape \(3,\)"):
        Surrogate(NETWORK).predict(np.ones(3))
    with pytest.raises(ValueError, match="one weight per output"):
        Surrogate(NETWORK).at(np.ones(2)).hessian(np.ones(2))


def test_changing_an_argument_or_a_result_changes_no_later_one():
    x = np.ones(2)
    evaluation = Surrogate(NETWORK).at(x)
    x[:] = 5
    evaluation.outputs[:] = 0
    np.testing.assert_array_equal(evaluation.jacobian, Surrogate(NETWORK).at([1, 1]).jacobian)


def test_it_is_immutable_and_so_shared_by_copies():
    surrogate = Surrogate(NETWORK)
    assert copy.deepcopy(surrogate) is surrogate
    with pytest.raises(dataclasses.FrozenInstanceError):
        surrogate.domain = None


def test_summary():
    errors = (OutputError(0.012345, 0.05, 0.99991),)
    assert repr(Surrogate(NETWORK, ("T", "P"), ("roi", "b", "c"), None, errors)).splitlines() == [
        "Surrogate: network 2-3 (exp)",
        "  inputs:  T, P",
        "  outputs: roi, b, c",
        "  held-out error       rmse        max         r2",
        "    roi              0.0123       0.05    0.99991",
    ]


def test_the_summary_of_a_wide_model_stays_short():
    wide = Network((np.ones((200, 1)),), (np.zeros(200),), ("tanh",))
    names = tuple(f"y{i}" for i in range(200))
    assert len(repr(Surrogate(wide, None, names, None, (OutputError(1, 1, 1),) * 200))) < 1200


def test_labelled_values_are_read_by_name():
    surrogate = bowl([1, 2], ("T", "P"))
    frame = pd.DataFrame({"P": [5.0, 2.0], "T": [1.0, 1.0]})
    assert surrogate.predict(frame.iloc[0]).tolist() == [9, 6]
    assert surrogate.predict({"P": 5, "T": 1}).tolist() == [9, 6]
    assert surrogate.predict({"P": [5, 2], "T": 1}).tolist() == [[9, 6], [0, 3]]
    for mislabelled in (frame.rename(columns={"T": "t"}), {"T": 1, "p": 5}):
        with pytest.raises(ValueError, match=r"labelled.*inputs are \['T', 'P'\]"):
            surrogate.predict(mislabelled)


def test_a_models_own_names_cannot_be_shuffled():
    with pytest.raises(ValueError, match="renames by position"):
        mlfp.as_surrogate(bowl([1, 2], ("T", "P")), input_names=["P", "T"])


def test_a_tensor_that_records_gradients_is_a_point():
    assert bowl([1, 2]).predict(torch.ones(2, requires_grad=True)).tolist() == [1, 2]
