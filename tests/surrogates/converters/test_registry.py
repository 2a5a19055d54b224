import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from torch import nn

from pyomo_mlfp import as_surrogate, from_functions, register_converter
from pyomo_mlfp.surrogates.converters import registry as convert
from tests.surrogates.torch_reference import perceptron


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(convert, "_REGISTERED", {})


class Bowl:
    def predict(self, X):
        return (X**2).sum(axis=1)


def bowl(factor=1.0):
    return from_functions(
        lambda X: factor * (X**2).sum(axis=1), lambda X: 2 * factor * X, n_inputs=2, n_outputs=1
    )


def test_an_unknown_type_is_named_with_the_mend():
    with pytest.raises(TypeError, match=r"Bowl\. Give .*a torch module.*register_converter"):
        as_surrogate(Bowl())


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.onnx"):
        as_surrogate(tmp_path / "absent.onnx")


def test_a_registered_converter_serves_subclasses_too():
    register_converter(Bowl, lambda model: bowl())
    evaluation = as_surrogate(type("DeepBowl", (Bowl,), {})()).at([1.0, 2.0])
    assert evaluation.outputs.tolist() == [5.0]
    assert evaluation.jacobian.tolist() == [[2.0, 4.0]]
    np.testing.assert_allclose(evaluation.hessian([3.0]), 6 * np.eye(2), atol=1e-8)


def test_a_mistranslation_is_an_error():
    register_converter(Bowl, lambda model: bowl(1.01))
    with pytest.raises(ValueError, match="the Bowl does not predict what the original does"):
        as_surrogate(Bowl())


def test_the_prediction_to_compare_with_can_be_given():
    register_converter(Bowl, lambda model: bowl(2.0), predict=lambda m, X: 2 * m.predict(X))
    assert as_surrogate(Bowl()).predict([1.0, 2.0]).tolist() == [10.0]


def test_a_converter_for_a_torch_subclass_comes_first_and_is_checked():
    class Wrapped(nn.Module):
        def forward(self, x):
            return x.square().sum(-1)

    register_converter(Wrapped, lambda model: bowl())
    assert "Python functions" in repr(as_surrogate(Wrapped()))
    register_converter(Wrapped, lambda model: perceptron([2, 3, 1]))
    with pytest.raises(ValueError, match="does not predict what the original does"):
        as_surrogate(Wrapped())


@pytest.mark.parametrize("converter", [lambda model: None, lambda model: model])
def test_a_converter_must_return_another_model(converter):
    register_converter(Bowl, converter)
    with pytest.raises(TypeError, match="must return another kind of model"):
        as_surrogate(Bowl())


def test_own_hessian_is_used_and_shapes_are_checked():
    def hessian(X, weights):
        return weights[:, :, None] * np.eye(2) * 2

    surrogate = from_functions(Bowl().predict, lambda X: X.T, hessian, n_inputs=2, n_outputs=1)
    assert surrogate.at([1.0, 2.0]).hessian([3.0]).tolist() == [[6, 0], [0, 6]]
    with pytest.raises(ValueError, match=r"jacobian returned shape \(2, 1\).*\(1, 1, 2\)"):
        _ = surrogate.at([1.0, 2.0]).jacobian


def test_a_surrogate_is_taken_as_it_is():
    surrogate = bowl()
    assert as_surrogate(surrogate, 2) is surrogate


def test_names_and_domain_are_attached_and_frames_are_read_by_name():
    frame = pd.DataFrame({"b": [10.0, 30.0], "note": ["x", "y"], "a": [1.0, 2.0]})
    surrogate = as_surrogate(bowl(), input_names=["a", "b"], output_names=["y"], domain=frame)
    assert (surrogate.input_names, surrogate.output_names) == (("a", "b"), ("y",))
    assert surrogate.domain.upper.tolist() == [2.0, 30.0]
    assert surrogate.at(frame).jacobian[0].tolist() == [[2.0, 20.0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_inputs": 3}, "takes 2 inputs, but 3 were given"),
        ({"n_inputs": 0}, "must be positive"),
        ({"n_inputs": 2.5}, "whole number"),
        ({"n_inputs": 2, "input_shape": (2, 2)}, "takes 4 inputs, but 2 were given"),
        ({"input_names": ["a"]}, "2 inputs, but 1 input names"),
        ({"input_names": ["a", "a"]}, "'a' appears twice"),
        ({"output_names": "y"}, "list of names"),
        ({"domain": np.ones((5, 3))}, r"shape \(k, 2\)"),
        ({"domain": [[1.0, np.nan]]}, "not finite"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_surrogate(bowl(), **options)


def test_loading_and_converting_import_no_training_library(tmp_path):
    as_surrogate(perceptron([2, 3, 1])).save(tmp_path / "saved")
    script = (
        "import sys, pyomo_mlfp; pyomo_mlfp.as_surrogate(sys.argv[1]).at([1, 2]).hessian([1]);"
        "assert not {'torch', 'sklearn', 'onnx'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "saved"], check=True)
