"""Which requirements a screening sweep tests on every design, before it computes the rest for those that survive."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxfilt.engine.graph import terms
from jaxfilt.engine.graph.terms import Graph, Node
from jaxfilt.explore.sweep.designs import Designs
from jaxfilt.explore.sweep.summary import survives
from jaxfilt.study.goal import Requirement

MOST_TESTED = 8  # outputs, of which every way to test them is weighed
SURVIVOR_COST = 400  # of finding one and fetching its inputs, in additions
KERNEL_COST = 2**30  # of compiling one more, which the cache spreads over later sweeps


class Screen(NamedTuple):
    """The outputs that every design is tested on, and those that its survivors are tested on next."""

    first: tuple[str, ...]
    second: tuple[str, ...]


def planned(
    graph: Graph, designs: Designs, requirements: Sequence[Requirement], pilot: Mapping[str, np.ndarray]
) -> Screen:
    """The tests that repay their cost, by how many of the `pilot`'s designs they rule out."""
    with np.errstate(all="ignore"):
        names = sorted({each.output for each in requirements})
        passes = {name: survives([each for each in requirements if each.output == name], pilot) for name in names}
    names = sorted(names, key=lambda name: passes[name].mean())[:MOST_TESTED]
    sets = np.arange(2 ** len(names))  # of those outputs, with a bit for each
    failed = sum((~passes[name] << at for at, name in enumerate(names)), np.zeros(1, int))
    share = (sets[:, None] & failed == 0).mean(axis=1)
    bits = {name: 2 ** (names.index(name) if name in names else len(names)) for name in pilot}
    users, each, shared = _work(graph, designs, bits)
    needs = sets[:, None] & users > 0
    retested = np.outer(share, SURVIVOR_COST + needs @ each) + KERNEL_COST / designs.count
    finished = share[sets[:, None] | sets] * (SURVIVOR_COST + each.sum())
    total = (needs @ shared)[:, None] + retested * (sets > 0) + finished
    pair = np.unravel_index(total.argmin(), total.shape)
    first, second = ((*sorted(name for name in names if bits[name] & own),) for own in pair)
    return Screen(first, second)


def _work(graph: Graph, designs: Designs, bits: Mapping[str, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group the terms. Return the outputs that use each group, and its work per design: alone, and in a block."""
    users: dict[Node, int] = defaultdict(int)
    for name, bit in bits.items():
        users[graph.outputs[name]] |= bit
    work_by_kind: dict[tuple[int, frozenset[Hashable]], float] = defaultdict(float)  # by its users and its sources
    for term in reversed(graph.terms):
        own_users = 0
        for node in term.results:
            own_users |= users[node]
        if own_users:
            for node in term.operands:
                users[node] |= own_users
            work_by_kind[own_users, term.results[0].sources] += terms.work(term)
    alone = np.array([*work_by_kind.values()])
    in_block = alone * [designs.share_of(sources) for _, sources in work_by_kind]
    return np.array([own_users for own_users, _ in work_by_kind], int), alone, in_block
