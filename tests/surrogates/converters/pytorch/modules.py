import torch
from torch import nn


class Custom(nn.Module):
    """Layers for 3 inputs, with `forward(self, x)` given as a function."""

    def __init__(self, forward, **extras):
        super().__init__()
        self.last, self.middle, self.first = nn.Linear(4, 2), nn.Linear(4, 4), nn.Linear(3, 4)
        self.register_buffer("mean", torch.tensor([0.5, -1.0, 2.0]))
        self.gain = nn.Parameter(torch.tensor([0.5, 1.0, 1.5, 2.0]))
        self.compute = forward
        for name, value in extras.items():
            setattr(self, name, value)

    def forward(self, x):
        return self.compute(self, x)


def around(activation):
    return Custom(lambda m, x: m.last(activation(m.middle(activation(m.first(x))))))
