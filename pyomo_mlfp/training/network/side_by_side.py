"""Networks of the same inputs and hidden widths, side by side as one network."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from pyomo_mlfp.surrogates.networks.network import Network


def joined(members: Sequence[Network]) -> Network:
    """The network that gives the outputs of each member in turn."""
    first, *later = zip(*(member.weights for member in members), strict=True)
    biases = zip(*(member.biases for member in members), strict=True)
    return Network(
        (np.vstack(first), *(block_diag(*layer) for layer in later)),
        tuple(np.concatenate(layer) for layer in biases),
        members[0].activations,
    )


def separated(network: Network, outputs: Sequence[slice]) -> list[Network]:
    """The members of a `joined` network, given the outputs of each."""
    widths = [len(bias) // len(outputs) for bias in network.biases[:-1]]
    members = []
    for position, own_outputs in enumerate(outputs):
        hidden = [slice(position * width, (position + 1) * width) for width in widths]
        layers = list(enumerate(zip([*hidden, own_outputs], [slice(None), *hidden], strict=True)))
        weights = tuple(network.weights[layer][rows, columns] for layer, (rows, columns) in layers)
        biases = tuple(network.biases[layer][rows] for layer, (rows, _) in layers)
        members.append(Network(weights, biases, network.activations))
    return members
