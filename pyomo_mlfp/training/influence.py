"""Ranking the inputs by their influence on each output."""

from collections.abc import Iterator, Mapping

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.fitting import fit

SOBOL_POINTS = 2048
Name = str | int


class InputRanking(Mapping[Name, dict[Name, float]]):
    """For each output, every input's share of its variance, the largest first. Prints as a table.

    A share counts the input's interactions with others, so an output's shares may add up to more
    than one. Columns without names go by their numbers.

    Attributes:
        r2: By output, the held-out R² of the fit behind the shares. Where it is low, sample more.
    """

    def __init__(self, shares: Array, surrogate: Surrogate) -> None:
        self._inputs: list[Name] = list(surrogate.input_names or range(surrogate.n_inputs))
        self.r2 = {output: error.r2 for output, error in surrogate.errors.items()}
        self._shares = dict(zip(self.r2, shares.tolist(), strict=True))

    def __getitem__(self, output: Name) -> dict[Name, float]:
        pairs = zip(self._inputs, self._shares[output], strict=True)
        return dict(sorted(pairs, key=lambda pair: -pair[1]))

    def __iter__(self) -> Iterator[Name]:
        return iter(self._shares)

    def __len__(self) -> int:
        return len(self._shares)

    def __repr__(self) -> str:
        width = max(len(str(output)) for output in self)
        return "\n".join(
            f"{output!s:{width}}  (R2 {self.r2[output]:.3f})  "
            + ", ".join(f"{name} {share:.3f}" for name, share in shares.items())
            for output, shares in self.items()
        )


def rank_inputs(data: Dataset, *, seed: int | None = 0) -> InputRanking:
    """Rank the inputs by their influence on each output, to choose which to keep.

    A Gaussian process is fitted to the runs, and SciPy's `sobol_indices` gives each input's total
    index over the box of the data. Vary the inputs independently, as `sample(method="lhs")` does;
    about ten runs per input are a fair start.

    Args:
        data: The runs.
        seed: The same seed gives the same ranking.

    Example:
        >>> X = np.random.default_rng(0).random((30, 2))
        >>> data = Dataset(X, X @ [1, 5], input_names=["T", "P"], output_names=["y"])
        >>> list(rank_inputs(data)["y"])
        ['P', 'T']
    """
    from scipy.stats import sobol_indices, uniform

    surrogate = fit(data, "gp", seed=seed)
    lower, widths = data.X.min(axis=0), np.ptp(data.X, axis=0)
    varies = np.ptp(data.Y, axis=0) > 0
    shares = np.zeros((surrogate.n_outputs, surrogate.n_inputs))
    if surrogate.n_inputs == 1:
        shares[varies] = 1.0
    elif varies.any():
        spread = np.ptp(data.Y[:, varies], axis=0)
        indices = sobol_indices(
            func=lambda unit: (surrogate.predict(lower + widths * unit.T)[:, varies] / spread).T,
            n=SOBOL_POINTS,
            dists=[uniform()] * surrogate.n_inputs,
            rng=np.random.default_rng(seed),
        )
        shares[varies] = indices.total_order
    return InputRanking(shares, surrogate)
