"""The trained tanh networks of the speed benchmark."""

from itertools import pairwise
from pathlib import Path

import torch
from safetensors.torch import load_file, save_file

Widths = tuple[int, ...]
DYNAMICS: Widths = (3, 64, 64, 2)
FOLDER = Path("results", "speed")


def design_response(x: torch.Tensor) -> torch.Tensor:
    """A rippled bowl, and a load that is positive at the bowl's bottom."""
    cost = ((x - 0.8) ** 2).mean(1) + 0.2 * torch.sin(x * x.roll(1, 1)).mean(1)
    load = x.mean(1) + 0.2 * (x**2).mean(1) - 0.3
    return torch.stack([cost, load], 1)


def next_state(x: torch.Tensor) -> torch.Tensor:
    """A damped pendulum's angle and speed, 0.1 s on, under a torque."""
    angle, speed, torque = x.T
    speed = speed + 0.1 * (torque - torch.sin(angle) - 0.4 * speed)
    return torch.stack([angle + 0.1 * speed, speed], 1)


def untrained(widths: Widths) -> torch.nn.Sequential:
    layers = [(torch.nn.Linear(*pair), torch.nn.Tanh()) for pair in pairwise(widths)]
    return torch.nn.Sequential(*[part for layer in layers for part in layer][:-1])


def trained(widths: Widths) -> torch.nn.Sequential:
    """The network in float32, as torch trains it. It is trained once and then kept."""
    path = FOLDER / f"{'-'.join(map(str, widths))}.safetensors"
    torch.manual_seed(0)
    network = untrained(widths)
    if path.exists():
        network.load_state_dict(load_file(path), assign=True)
    else:
        _train(network, widths)
        FOLDER.mkdir(parents=True, exist_ok=True)
        save_file(network.state_dict(), path)
    return network.eval()


def _train(network: torch.nn.Module, widths: Widths) -> None:
    function = next_state if widths == DYNAMICS else design_response
    steps = 3000 if max(widths) < 1000 else 300
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.5 / max(widths), total_steps=steps)
    for _ in range(steps):
        x = 4 * torch.rand(128, widths[0]) - 2
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(network(x), function(x)).backward()
        optimizer.step()
        schedule.step()
    optimizer.zero_grad()
