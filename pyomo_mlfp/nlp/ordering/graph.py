"""Ordering the nodes `range(size)` of a directed graph, whose edges lead from needed to user."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from pyomo_mlfp._arrays import Indices

Node = TypeVar("Node", bound=Hashable)


def levels(size: int, needed: Indices, users: Indices) -> Indices:
    """The length of the longest path that leads to each node, or -1 in and after a cycle.

    >>> levels(4, np.array([0, 1, 3]), np.array([1, 2, 3])).tolist()
    [0, 1, 2, -1]
    """
    graph = csr_array((np.ones(users.size), (needed, users)), (size, size))
    starts, targets = graph.indptr.tolist(), graph.indices.tolist()
    n_waiting = np.bincount(graph.indices, minlength=size).tolist()
    found = [-1 if count else 0 for count in n_waiting]
    queue = [node for node in range(size) if not n_waiting[node]]
    for node in queue:
        for user in targets[starts[node] : starts[node + 1]]:
            n_waiting[user] -= 1
            if not n_waiting[user]:
                found[user] = found[node] + 1
                queue.append(user)
    return np.array(found, np.intp)


def topological_order(needs: Mapping[Node, Iterable[Node]]) -> list[Node]:
    """The keys, each after the keys that it needs. Those in and after a cycle are left out.

    >>> topological_order({"column": ["reactor"], "reactor": [], "recycle": ["recycle"]})
    ['reactor', 'column']
    """
    nodes = list(needs)
    numbers = {node: number for number, node in enumerate(nodes)}
    edges = [(numbers[need], numbers[node]) for node in nodes for need in needs[node]]
    found = levels(len(nodes), *np.array(edges, np.intp).reshape(-1, 2).T)
    return [nodes[number] for number in np.argsort(found, kind="stable") if found[number] >= 0]


def downstream(size: int, needed: Indices, users: Indices, sources: Indices) -> Indices:
    """The `sources` and all nodes that a path leads to from them, nearest first.

    >>> downstream(4, np.array([0, 1]), np.array([1, 3]), np.array([1])).tolist()
    [1, 3]
    """
    edges = np.append(needed, np.full(sources.size, size)), np.append(users, sources)
    graph = csr_array((np.ones(edges[0].size), edges), (size + 1, size + 1))
    return breadth_first_order(graph, size, return_predecessors=False)[1:]
