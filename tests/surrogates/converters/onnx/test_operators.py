import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto

from pyomo_mlfp import as_surrogate
from pyomo_mlfp.surrogates.networks.network import Network
from tests.surrogates.converters.onnx.graphs import assert_converts, dense_model, model_of, node

PLAIN = (
    "Tanh Sigmoid Relu Softplus Softsign Mish Abs Reciprocal Exp Sin Cos Atan Erf Sinh Cosh Neg "
    "Gelu Elu Celu Selu LeakyRelu HardSigmoid HardSwish Dropout Identity"
)
ACTIVATIONS = [
    *([node(name, "z", "a")] for name in PLAIN.split()),
    *([node(name, "z", "a", alpha=0.4)] for name in ("Elu", "Celu", "Selu", "LeakyRelu")),
    [node("Gelu", "z", "a", approximate="tanh")],
    [node("PRelu", "z b", "a")],
    [node("Clip", "z low two", "a")],
    [node("Sigmoid", "z", "s"), node("Mul", "z s", "a")],
    [node("Pow", "z two", "s"), node("Sqrt", "s", "r"), node("Log", "r", "a")],
    [node("Sub", "b z", "s"), node("Div", "s b", "r"), node("Mean", "r z b", "a")],
    [node("Max", "z b", "s"), node("Min", "two s", "a")],
    [node("Cast", "z", "a", to=TensorProto.FLOAT)],
    [node("BatchNormalization", "z b b b variance", "a", epsilon=0.01)],
]


@pytest.mark.parametrize("middle", ACTIVATIONS, ids=lambda nodes: nodes[0].op_type)
def test_a_dense_chain_becomes_a_network(middle):
    nodes = [node("Gemm", "x w b", "z", transB=1, alpha=0.5, beta=2.0), *middle]
    constants = {"w": (3, 4), "b": (3,), "v": (3, 2), "variance": [1.0, 2.0, 3.0]}
    model = model_of([*nodes, node("MatMul", "a v")], low=-0.5, two=2.0, **constants)
    assert isinstance(assert_converts(model).predictor, Network)


def on_grid(*nodes, **options):
    """The nodes, between two bends, on an input of shape (2, 3, 4)."""
    nodes = [node("Sin", "x", "a"), *nodes, node("Tanh", "b")]
    return model_of(nodes, shape=(2, 3, 4), **options)


MODELS = {
    "negative pads": on_grid(node("Pad", "a p", "b"), p=[0, 0, 1, -1, 0, 0, -1, 2]),
    "grouped transpose": on_grid(node("ConvTranspose", "a w", "b", group=2), w=(2, 2, 2, 2)),
    "same transpose": on_grid(
        node("ConvTranspose", "a w", "b", strides=[2, 1], auto_pad="SAME_UPPER"), w=(2, 1, 3, 2)
    ),
    "overhanging pool": on_grid(
        node(
            "AveragePool",
            "a",
            "b",
            kernel_shape=[2, 3],
            strides=[2, 2],
            pads=[0, 1, 0, 1],
            ceil_mode=1,
            count_include_pad=1,
        )
    ),
    "no intercepts": model_of(
        [node("LinearRegressor", coefficients=[1.0, 2, 3, 4], domain="ai.onnx.ml")]
    ),
    "old softmax": on_grid(node("Softmax", "a", "b", axis=2), opset=11),
    "attention": on_grid(
        node("Transpose", "a", "t", perm=[0, 1, 3, 2]), node("MatMul", "a t", "b")
    ),
    "where": on_grid(node("Greater", "a o", "c"), node("Where", "c a o", "b"), o=0.3),
    "group norm": on_grid(node("GroupNormalization", "a s s", "b", num_groups=2), s=(2,), opset=21),
    "product": on_grid(node("ReduceProd", "a i", "b"), i=[2]),
    "flatten": on_grid(node("Flatten", "a", "b", axis=2)),
    "transpose": on_grid(node("Transpose", "a", "b", perm=[0, 3, 1, 2])),
    "squeeze": on_grid(node("Unsqueeze", "a i", "c"), node("Squeeze", "c i", "b"), i=[2, 4]),
    "old squeeze": on_grid(node("Unsqueeze", "a", "b", axes=[1]), opset=11),
    "slice": on_grid(node("Slice", "a i j k s", "b"), i=[-1], j=[-9], k=[3], s=[-2]),
    "old slice": on_grid(node("Slice", "a", "b", starts=[1], ends=[3], axes=[2]), opset=9),
    "gather": on_grid(node("Gather", "a i", "b", axis=2), i=[[0, -1], [1, 1]]),
    "gate": on_grid(node("Split", "a", "c d", axis=3, num_outputs=2), node("Mul", "c d", "b")),
    "concat": on_grid(node("Concat", "a c x", "b", axis=1), c=(1, 1, 3, 4)),
    "expand": on_grid(node("Expand", "a s", "b"), s=[2, 1, 1, 1, 1]),
    "tile": on_grid(node("Tile", "a s", "b"), s=[1, 1, 2, 1]),
    "pad": on_grid(node("Pad", "a p v", "b"), p=[0, 0, 1, 0, 0, 0, 2, 1], v=0.5),
    "reflect": on_grid(node("Pad", "a p", "b", mode="reflect"), p=[0, 0, 1, 0, 0, 0, 2, 1]),
    "matmul per row": on_grid(node("MatMul", "a w", "b"), w=(4, 2)),
    "softmax": on_grid(node("Softmax", "a", "b", axis=2)),
    "log softmax": on_grid(node("LogSoftmax", "a", "b")),
    "layer norm": on_grid(node("LayerNormalization", "a s s", "b", axis=-2), s=(3, 4)),
    "old batch norm": on_grid(
        node("BatchNormalization", "a s s s v", "b", momentum=0.9), opset=9, s=(2,), v=[1.0, 2.0]
    ),
    "sum": on_grid(node("ReduceSum", "a i", "b", keepdims=0), i=[1, -1]),
    "mean": on_grid(node("ReduceMean", "a", "c", axes=[2]), node("Div", "a c", "b"), opset=13),
    "max": on_grid(node("ReduceMax", "a", "b")),
    "min": on_grid(node("ReduceMin", "a i", "b"), i=[2]),
    "squares": on_grid(node("ReduceSumSquare", "a i", "b"), i=[1]),
    "norm": on_grid(node("ReduceL2", "a i", "c"), node("Div", "a c", "b"), i=[-1]),
    "tangent": on_grid(node("Tan", "a", "b")),
    "instance norm": on_grid(node("InstanceNormalization", "a s t", "b"), s=(2,), t=(2,)),
    "global average": on_grid(node("GlobalAveragePool", "a", "b")),
    "global max": on_grid(node("GlobalMaxPool", "a", "b")),
    "max pool": on_grid(node("MaxPool", "a", "b", kernel_shape=[2, 3], pads=[1, 1, 0, 1])),
    "ceiling": on_grid(node("MaxPool", "a", "b", kernel_shape=[2, 2], strides=[2, 2], ceil_mode=1)),
    "same pool": on_grid(node("MaxPool", "a", "b", kernel_shape=[2, 2], auto_pad="SAME_UPPER")),
    "average": on_grid(node("AveragePool", "a", "b", kernel_shape=[2, 2], pads=[1, 0, 0, 1])),
    "padded average": on_grid(
        node("AveragePool", "a", "b", kernel_shape=[2, 2], pads=[1, 0, 0, 1], count_include_pad=1)
    ),
    "same": on_grid(
        node("Conv", "a w", "b", auto_pad="SAME_UPPER", strides=[2, 1]), w=(3, 2, 2, 2)
    ),
    "transposed": on_grid(
        node(
            "ConvTranspose", "a w c", "b", strides=[2, 1], pads=[1, 0, 0, 1], output_padding=[1, 0]
        ),
        w=(2, 3, 3, 2),
        c=(3,),
    ),
    "cast like": on_grid(node("CastLike", "i a", "c"), node("Mul", "a c", "b"), i=[2]),
    "computed shape": on_grid(
        node("Shape", "a", "s"),
        node("Gather", "s zero", "n"),
        node("Constant", "", "rest", value_ints=[-1, 6]),
        node("Concat", "n rest", "t", axis=0),
        node("Reshape", "a t", "b"),
        zero=[0],
    ),
    "two inputs and outputs": model_of(
        [node("Mul", "u v", "p"), node("Add", "p u", "q")], inputs="u v", outputs="q p"
    ),
    "scikit-learn": model_of(
        [
            node("Scaler", "x", "s", offset=[1.0] * 4, scale=[2.0] * 4, domain="ai.onnx.ml"),
            node(
                "LinearRegressor",
                "s",
                coefficients=np.arange(8.0).tolist(),
                intercepts=[1.0, 2.0],
                targets=2,
                domain="ai.onnx.ml",
            ),
        ]
    ),
    "identity": model_of([node("Identity")]),
}


@pytest.mark.parametrize("name", MODELS)
def test_operator_matches_onnxruntime(name):
    assert_converts(MODELS[name])


@given(
    rank=st.integers(1, 2),
    group=st.integers(1, 2),
    kernel=st.integers(1, 3),
    stride=st.integers(1, 2),
    dilation=st.integers(1, 2),
    pads=st.lists(st.integers(0, 2), min_size=4, max_size=4),
)
def test_any_convolution_matches_onnxruntime(rank, group, kernel, stride, dilation, pads):
    layout = {"strides": [stride] * rank, "dilations": [dilation] * rank, "pads": pads[: 2 * rank]}
    nodes = [node("Conv", "x w b", "z", group=group, **layout), node("Tanh", "z")]
    weights = (4, 2 // group, *[kernel, 2][:rank])
    assert_converts(model_of(nodes, shape=(2, *[5, 3][:rank]), w=weights, b=(4,)))


@given(
    operator=st.sampled_from(["MaxPool", "AveragePool"]),
    shape=st.sampled_from([(5,), (5, 4)]),
    kernel=st.integers(2, 3),
    stride=st.integers(1, 2),
    padding=st.sampled_from(["VALID", "SAME_UPPER", "SAME_LOWER", (1, 1), (0, 1)]),
)
def test_any_pooling_matches_onnxruntime(operator, shape, kernel, stride, padding):
    layout = {"kernel_shape": [kernel] * len(shape), "strides": [stride] * len(shape)}
    if isinstance(padding, str):
        layout["auto_pad"] = padding
    else:
        layout["pads"] = np.repeat(padding, len(shape)).tolist()
    assert_converts(model_of([node(operator, **layout)], shape=(2, *shape)))


def test_a_fixed_batch_size_is_not_counted_among_the_inputs():
    model = dense_model()
    expected = assert_converts(model).predict(np.ones(4))
    model.graph.input[0].type.tensor_type.shape.dim[0].dim_value = 32
    np.testing.assert_array_equal(as_surrogate(model).predict(np.ones(4)), expected)


def test_open_axes_need_the_input_shape():
    model = model_of([node("Conv", "x w")], shape=(1, "steps"), w=np.ones((1, 1, 2)))
    with pytest.raises(ValueError, match="input_shape"):
        as_surrogate(model)
    assert as_surrogate(model, input_shape=(1, 3)).predict([1, 2, 4]).tolist() == [3, 6]
