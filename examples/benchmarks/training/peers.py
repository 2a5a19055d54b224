"""The other tools of the training benchmark. Each fits runs and returns its predictions."""

import contextlib
import io
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd
import torch

import pyomo_mlfp as mlfp
from examples.benchmarks.training.problems import Array

HIDDEN = (16, 16)
LEARNING_RATES = (1e-3, 1e-2)


def adam(data: mlfp.Dataset, points: Array, seconds: float) -> list[Array]:
    """A Swish network after `seconds` of full-batch Adam, for each learning rate."""
    X, new = (torch.tensor(_scaled(rows, data.X), dtype=torch.float32) for rows in (data.X, points))
    Y, predictions = torch.tensor(_scaled(data.Y, data.Y), dtype=torch.float32), []
    for rate in LEARNING_RATES:
        torch.manual_seed(0)
        layers: list[torch.nn.Module] = []
        for n_in, n_out in pairwise([X.shape[1], *HIDDEN, Y.shape[1]]):
            layers += [torch.nn.Linear(n_in, n_out), torch.nn.SiLU()]
        network = torch.nn.Sequential(*layers[:-1])
        optimiser = torch.optim.Adam(network.parameters(), lr=rate)
        end = time.process_time() + seconds
        while time.process_time() < end:
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(network(X), Y).backward()
            optimiser.step()
        predictions.append(network(new).detach().numpy() * data.Y.std(axis=0) + data.Y.mean(axis=0))
    return predictions


def scikit_learn(X: Array, y: Array, points: Array) -> list[Array]:
    """A Gaussian process with a length scale for each input and a noise level, with two kernels."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    lengths, noise = np.ones(X.shape[1]), kernels.WhiteKernel(1e-4, (1e-10, 1.0))
    return [
        GaussianProcessRegressor(1.0 * shape + noise, normalize_y=True)
        .fit(_scaled(X, X), y)
        .predict(_scaled(points, X))
        for shape in (kernels.RBF(lengths), kernels.Matern(lengths, nu=2.5))
    ]


def smt(X: Array, y: Array, points: Array) -> list[Array]:
    """Kriging, from three starts."""
    from smt.surrogate_models import KRG

    model = KRG(print_global=False, n_start=3)
    model.set_training_values(X, y)
    model.train()
    return [model.predict_values(points)[:, 0]]


def pysmo(X: Array, y: Array, points: Array) -> list[Array]:
    """A polynomial up to order 6 with cross terms, cubic radial basis functions, and kriging."""
    from idaes.core.surrogate.pysmo import kriging, polynomial_regression, radial_basis_function

    table = pd.DataFrame(np.column_stack([X, y])).rename(columns=str)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        models = [
            polynomial_regression.PolynomialRegression(
                table, table, 6, multinomials=1, solution_method="mle"
            ),
            radial_basis_function.RadialBasisFunctions(table, "cubic", "algebraic", True),
            kriging.KrigingModel(table, numerical_gradients=True),
        ]
        predictions = []
        for model in models:
            model.get_feature_vector()
            predictions.append(model.training().predict_output(points).ravel())
    return predictions


PEERS: dict[str, Callable[[Array, Array, Array], list[Array]]] = {
    "scikit-learn": scikit_learn,
    "SMT": smt,
    "PySMO": pysmo,
}


def predictions_of(peer: str, data: mlfp.Dataset, points: Array) -> list[Array]:
    """For each of the peer's models, its predictions of all outputs, which it fits one by one."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        columns = [PEERS[peer](data.X, y, points) for y in data.Y.T]
    return [np.column_stack(outputs) for outputs in zip(*columns, strict=True)]


def _scaled(values: Array, like: Array) -> Array:
    return (values - like.mean(axis=0)) / like.std(axis=0)
