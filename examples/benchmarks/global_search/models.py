"""The trained models. Networks are trained once and then kept."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from examples.benchmarks.global_search.cases import Case

FOLDER = Path("results", "global_search")
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU, "swish": torch.nn.SiLU}
_STEPS, _BATCH = 3000, 256


def trained(case: Case) -> Any:
    if case.kind == "gp":
        kernel = kernels.ConstantKernel() * kernels.RBF(np.full(case.n_inputs, 0.8))
        return GaussianProcessRegressor(kernel, alpha=1e-4, optimizer=None).fit(*_data(case, 150))
    if case.kind == "trees":
        x, y = _data(case, 4000)
        return GradientBoostingRegressor(max_depth=4, random_state=0).fit(x, y[:, 0])
    return _network(case)


def predict(model: Any, x: np.ndarray) -> np.ndarray:
    """The original's own outputs at one point."""
    if isinstance(model, torch.nn.Module):
        return model(torch.tensor(x)).detach().numpy()
    return np.ravel(model.predict(x[None]))


def layers(network: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(part.weight.detach().numpy(), part.bias.detach().numpy()) for part in network[::2]]


def _data(case: Case, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Standardised outputs. The second one is low where the first has its minimum."""
    x = np.random.default_rng(0).uniform(-1, 1, (count, case.n_inputs))
    first = _peaks(*3 * x.T) if case.n_inputs == 2 else _coupled_styblinski_tang(4 * x)
    second = x.mean(axis=1) + 0.3 * np.sin(2 * x * np.roll(x, 1, axis=1)).mean(axis=1)
    y = np.column_stack([first, second])[:, : case.n_outputs]
    return x, (y - y.mean(axis=0)) / y.std(axis=0)


def _peaks(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (
        3 * (1 - a) ** 2 * np.exp(-(a**2) - (b + 1) ** 2)
        - 10 * (a / 5 - a**3 - b**5) * np.exp(-(a**2) - b**2)
        - np.exp(-((a + 1) ** 2) - b**2) / 3
    )


def _coupled_styblinski_tang(z: np.ndarray) -> np.ndarray:
    return 0.5 * (z**4 - 16 * z**2 + 5 * z).sum(axis=1) + 0.5 * (z[:, 1:] * z[:, :-1]).sum(axis=1)


def untrained(case: Case) -> torch.nn.Sequential:
    torch.manual_seed(0)
    widths = pairwise([case.n_inputs, *case.hidden, case.n_outputs])
    parts = [p for pair in widths for p in (torch.nn.Linear(*pair), _ACTIVATIONS[case.kind]())]
    return torch.nn.Sequential(*parts[:-1])


def _network(case: Case) -> torch.nn.Sequential:
    network = untrained(case)
    path = FOLDER / f"{case.model_name}.safetensors"
    if not path.exists():
        _train(network, *(torch.tensor(part, dtype=torch.float32) for part in _data(case, 20000)))
        FOLDER.mkdir(parents=True, exist_ok=True)
        save_file(network.state_dict(), path)
    network.load_state_dict(load_file(path))
    return network.double().eval()


def _train(network: torch.nn.Module, x: torch.Tensor, y: torch.Tensor) -> None:
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=_STEPS)
    for _ in range(_STEPS):
        rows = torch.randint(len(x), (_BATCH,))
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(network(x[rows]), y[rows]).backward()
        optimizer.step()
        schedule.step()
