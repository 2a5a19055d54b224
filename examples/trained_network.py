"""Optimise over a network that was trained elsewhere, then compare with full-space IPOPT.

python -m examples.trained_network
"""

import pyomo.environ as pyo
import torch

import pyomo_mlfp as mlfp


def train() -> torch.nn.Module:
    """A network for the squared distance from (1, 1), and for the sum of the inputs."""
    torch.manual_seed(0)
    x = 4 * torch.rand(400, 2) - 2
    y = torch.stack([((x - 1) ** 2).sum(1), x.sum(1)], 1)
    network = torch.nn.Sequential(torch.nn.Linear(2, 24), torch.nn.SiLU(), torch.nn.Linear(24, 2))
    optimizer = torch.optim.LBFGS(network.parameters(), max_iter=300, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimizer.zero_grad()
        error = torch.nn.functional.mse_loss(network(x), y)
        error.backward()
        return error

    optimizer.step(loss)
    return network


def main() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-2, 2))
    m.net = mlfp.SurrogateBlock(train(), inputs=m.x, outputs=["distance", "total"])
    m.limit = pyo.Constraint(expr=m.net.outputs["total"] <= 1)
    m.cost = pyo.Objective(expr=m.net.outputs["distance"])

    print(mlfp.compare(m), end="\n\n")
    pyo.SolverFactory("mlfp").solve(m, tee=True)
    print(f"\nx = ({m.x[0].value:.3f}, {m.x[1].value:.3f}); the true optimum is (0.5, 0.5).")
    return m


if __name__ == "__main__":
    main()
