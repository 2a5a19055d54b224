"""Modules that are more than a chain, and the other forms in which torch models come."""

import functools
import warnings

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch import nn
from torch.nn import functional

from pyomo_mlfp import as_surrogate, load
from tests.surrogates.converters.pytorch.modules import Custom, around
from tests.surrogates.torch_reference import assert_matches_autograd, perceptron

POINTS = np.random.default_rng(0).normal(size=(4, 3))


def assert_closed_form(surrogate, module, **options):
    assert repr(surrogate).startswith("Surrogate: network")
    assert_matches_autograd(surrogate, module, count=1, **options)


def filled(m, x):
    out = torch.empty(len(x), 3)
    out[:, 0], out[:, 1:] = x[:, 0] * x[:, 1], m.last(m.first(x).tanh())
    out[:, 2] *= x[:, 2]
    return out


FORWARDS = {
    "skip": lambda m, x: m.last(m.first(x) + m.middle(m.first(x).tanh())),
    "heads": lambda m, x: torch.cat([m.first(x).softmax(-1), x.flip(1).log_softmax(1)], 1),
    "gate": lambda m, x: functional.glu(m.first(x)) * torch.stack(x.unbind(1)[:2], 1),
    "einsum": lambda m, x: torch.einsum("bi,bj,ij->bj", m.first(x), x, m.first.weight),
    "statistics": lambda m, x: x.std(1) + x.prod(1) + x.logsumexp(1) + x.amax(1) + x.mean(),
    "norms": lambda m, x: x.norm(dim=1) * x.norm(1, 1) + functional.normalize(x).sum(1),
    "powers": lambda m, x: (2 + x.cos()) ** x + x ** torch.tensor([1.0, 2.0, 3.0]),
    "inverses": lambda m, x: x.asinh() + (x.sin() / 2).acos() + (x.sin() / 2).atanh() + x.erfc(),
    "moves": lambda m, x: functional.pad(x.cumsum(1).roll(1, 1), (1, 0), value=0.5).repeat(1, 2),
    "detach": lambda m, x: m.first(x).detach() * x[:, :1],
}


@pytest.mark.parametrize("name", FORWARDS)
def test_a_forward_with_branches_takes_the_closed_form(name):
    module = Custom(FORWARDS[name])
    surrogate = as_surrogate(module, 3)
    if name == "detach":
        module.compute = lambda m, x: m.first(x) * x[:, :1]
    assert_closed_form(surrogate, module)


def test_an_output_that_is_filled_piece_by_piece():
    module = Custom(filled)
    surrogate = as_surrogate(module, 3)
    assert repr(surrogate).startswith("Surrogate: network")
    assert_allclose(surrogate.predict(POINTS), own(module, POINTS), atol=1e-6)


LAYERS = {
    "layer norm": lambda: (nn.Sequential(nn.LayerNorm((2, 3)), nn.RMSNorm(3, 0.1)), (2, 3)),
    "group norm": lambda: (
        nn.Sequential(nn.GroupNorm(2, 4), nn.InstanceNorm1d(4, affine=True)),
        (4, 3),
    ),
    "series": lambda: (
        nn.Sequential(
            nn.Conv1d(2, 4, 2, padding=1, dilation=2, groups=2, padding_mode="reflect"),
            *(nn.Tanh(), nn.MaxPool1d(2), nn.ConvTranspose1d(4, 2, 2, 2, groups=2)),
        ),
        (2, 4),
    ),
    "images": lambda: (
        nn.Sequential(
            *(nn.Conv2d(1, 2, 2), nn.BatchNorm2d(2), nn.SiLU()),
            *(nn.Upsample(scale_factor=2, mode="bilinear"), nn.AvgPool2d(3, 1, 1)),
            *(nn.AdaptiveMaxPool2d(2), nn.AdaptiveAvgPool2d(1)),
        ),
        (1, 3, 3),
    ),
    "gru": lambda: (Custom(lambda m, x: m.gru(x)[0], gru=nn.GRU(2, 2, batch_first=True)), (3, 2)),
    "attention": lambda: (nn.TransformerEncoderLayer(4, 2, 4, batch_first=True), (2, 4)),
}


@pytest.mark.parametrize("name", LAYERS)
def test_layers_take_the_closed_form_and_can_be_saved(name, tmp_path):
    module, shape = LAYERS[name]()
    with torch.no_grad():
        for weights in module.parameters():
            weights += 0.3 * torch.randn_like(weights)
    as_surrogate(module, input_shape=shape).save(tmp_path / "model")
    with torch.nn.attention.sdpa_kernel(torch.nn.attention.SDPBackend.MATH):
        assert_closed_form(load(tmp_path / "model"), module, shape=(1, *shape), tolerance=1e-8)


def own(module, points):
    return module(torch.tensor(points, dtype=torch.float32)).detach().numpy()


class Reactor(nn.Module):
    def __init__(self, joined):
        super().__init__()
        self.feed, self.head, self.joined = nn.Linear(2, 2), nn.Linear(3, 1), joined

    def forward(self, feed, pressure, gain=2.0):
        feed = feed if self.joined else self.feed(feed).tanh()
        return gain * self.head(torch.cat([feed, pressure], 1)).sin()


@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.parametrize("options", [{}, {"n_inputs": 3}, {"input_shape": [(2,), (1,)]}])
def test_a_forward_with_several_arguments(joined, options):
    module = Reactor(joined)
    expected = own(lambda x: module(x[:, :2], x[:, 2:]), POINTS)
    assert_allclose(as_surrogate(module, **options).predict(POINTS), expected, atol=1e-6)


def test_a_division_among_arguments_that_matters_is_asked_for():
    with pytest.raises(ValueError, match=r"2 arguments.*input_shape=\["):
        as_surrogate(lambda a, b: a * b, 3)


@pytest.mark.parametrize(
    ("function", "count"),
    [
        (lambda x: x[:, 0] * torch.exp(x[:, 1] / x[:, 2]), 3),
        (lambda x: x[0] * torch.exp(x[1] / x[2]), 3),
        (lambda a, b, c: a * torch.exp(b / c), None),
        (
            functools.partial(lambda k, a, b, c: a * k ** torch.stack([b, 1 / c], 1).prod(1), np.e),
            3,
        ),
    ],
)
def test_a_plain_function(function, count):
    evaluation = as_surrogate(function, count).at([2.0, 1.0, 4.0])
    assert_allclose(evaluation.jacobian, np.exp(0.25) * np.array([[1, 0.5, -0.125]]))


def test_a_simulator_is_not_run_and_gets_advice():
    runs = []

    def simulate(x):
        runs.append(np.asarray(x).sum())

    with pytest.raises(TypeError, match=r"simulate fails.*BlackBoxBlock"):
        as_surrogate(simulate, 2)
    assert not runs


@pytest.mark.parametrize("batch", [1, 5, "open", "none"])
def test_an_exported_program(batch):
    module = Custom(lambda m, x: m.last(m.first(x).tanh()).reshape(*x.shape[:-1], 2, 1)).eval()
    example = torch.ones({"open": (2, 3), "none": (3,)}.get(batch, (batch, 3)))
    sizes = [{0: torch.export.Dim("batch")}] if batch == "open" else None
    with warnings.catch_warnings(action="ignore"):
        program = torch.export.export(module, (example,), dynamic_shapes=sizes)
    surrogate = as_surrogate(program)
    assert "network 3-4-2 (tanh)" in repr(surrogate)
    assert_allclose(surrogate.predict(POINTS), own(module, POINTS)[..., 0], atol=1e-6)


class Casting(nn.Module):
    def __init__(self):
        super().__init__()
        self.norm, self.layers = nn.RMSNorm(3), perceptron([3, 4, 1], nn.ReLU)

    def forward(self, x):
        return self.layers(self.norm(x.float()))


@pytest.mark.parametrize("build", [Casting, lambda: nn.Sequential(nn.RMSNorm(3), nn.Linear(3, 1))])
@pytest.mark.parametrize("form", ["eager", "script", "frozen"])
def test_float32_inside_keeps_its_meaning(build, form):
    module = given = build().eval()
    with warnings.catch_warnings(action="ignore"):
        given = given if form == "eager" else torch.jit.script(given)
        given = torch.jit.freeze(given) if form == "frozen" else given
    surrogate, points = as_surrogate(given, 3), POINTS * [[1e-5], [1e-3], [1], [1e3]]
    assert_allclose(surrogate.predict(points), own(module, points), atol=1e-6)
    assert surrogate.predictor.is_smooth == (build is not Casting)


@pytest.mark.parametrize("last", [torch.tanh, torch.sinc])
def test_an_epsilon_taken_from_the_inputs_type(last):
    module = Custom(lambda m, x: last(m.first(x / (x.abs() + torch.finfo(x.dtype).eps))))
    assert_allclose(
        as_surrogate(module).predict(1e-7 * POINTS), own(module, 1e-7 * POINTS), atol=1e-6
    )


KINKS = {
    "mask": lambda z: z * (z > 0),
    "two masks": lambda z: (z > 0).float() * z + 0.1 * z * (1 - (z > 0).float()),
    "where": lambda z: torch.where(z < 0.2, torch.exp(z - 0.2), 3 * z + 0.4),
    "masked fill": lambda z: z.masked_fill(z <= 0, 0.0),
    "distance": lambda z: z * ((z**2).sum(1, keepdim=True) + z * z).sqrt(),
    "root of a square": lambda z: torch.sqrt(z * z),
}
JUMPS = {
    "mask": lambda z: z * (z > 0.1),
    "assignment": lambda z: z.index_put((z < 0,), torch.tensor(0.0, dtype=z.dtype)),
    "comparison": lambda z: torch.where(z > z.flip(1), z, z.sin()),
    "distance": lambda z: (z * z + z.flip(1) ** 2).sqrt().sinc(),
    "cast": lambda z: z - z.long(),
    "remainder": lambda z: z % 1,
    "sort": lambda z: z.sort().values,
    "elu": lambda z: functional.elu(z.sinc() - 0.9, 2.0),
}


@pytest.mark.parametrize("name", KINKS)
def test_a_kink_written_by_hand_takes_the_closed_form(name):
    module = around(KINKS[name])
    surrogate = as_surrogate(module)
    assert not surrogate.predictor.is_smooth
    assert_closed_form(surrogate, module)


@pytest.mark.parametrize("name", JUMPS)
def test_a_kink_or_a_jump_without_a_closed_form_is_declared(name):
    module = around(JUMPS[name])
    surrogate = as_surrogate(module)
    assert not surrogate.predictor.is_smooth
    assert_allclose(surrogate.predict(POINTS), own(module, POINTS), atol=1e-5)


def test_a_norm_has_a_kink_with_a_finite_slope_at_the_origin():
    surrogate = as_surrogate(lambda x: x.norm(dim=1) + x.std(dim=1), 3)
    assert not surrogate.predictor.is_smooth
    assert not surrogate.at(np.zeros(3)).jacobian.any()


def test_autocast_is_rounding_and_no_mistranslation():
    module = around(torch.tanh)
    surrogate = as_surrogate(torch.autocast("cpu")(module.forward), 3)
    assert_allclose(surrogate.predict(POINTS), own(module, POINTS), atol=1e-6)


def test_a_kink_in_the_weights_alone_is_none():
    module = Custom(lambda m, x: (m.first(x) ** 2 + m.gain.abs().clamp(min=0.7)).sqrt().sinc())
    assert as_surrogate(module).predictor.is_smooth


@pytest.mark.parametrize(
    "forward",
    [
        lambda m, x: torch.cat([1e5 * m.first(x).sinc(), m.first(x)[:, :1].detach()], 1),
        lambda m, x: 1e4 * x[:, 0].sinc() + x[:, 1].detach() + x[:, 2],
    ],
)
def test_a_wrong_gradient_is_seen_beside_a_large_one(forward):
    with pytest.raises(ValueError, match="gradient of Custom does not match"):
        as_surrogate(Custom(forward), 3)


class Outside:
    """Where no copy of a module reaches."""

    layer = None


@pytest.mark.parametrize("last", [torch.tanh, torch.sinc])
@pytest.mark.parametrize("how", ["lambda", "hook", "function", "outside"])
def test_no_weights_are_shared_with_the_original(how, last):
    inner = nn.Sequential(nn.Linear(3, 3), nn.Dropout(0.5 * (how != "outside")))
    module = Custom(lambda m, x: last(m.call(x)), inner=inner, call=lambda x: module.inner(x))
    if how == "hook":
        module.call = nn.Identity()
        module.call.register_forward_hook(lambda _, inputs, output: inner(output))
    elif how == "outside":
        Outside.layer, module.call = inner, lambda x: Outside.layer(x)
    surrogate = as_surrogate((lambda x: last(inner(x))) if how == "function" else module, 3)
    expected = last(torch.tensor(own(inner[0], POINTS)))
    assert inner.training
    nn.init.zeros_(inner[0].weight)
    assert_allclose(surrogate.predict(POINTS), expected, atol=1e-6)
