"""Which values a CPU kernel stores, and which it computes again in each loop that needs them.

XLA fuses terms into loops with one result each. Left alone, it copies long chains of cheap terms into
every loop that uses them, and into every size class. A barrier on the values chosen here stops that.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from jaxfilt.engine.graph import BODIES, ELEMENTWISE, Node, Term, body_of

FREE = frozenset({"broadcast_in_dim", "copy", "neg", "stop_gradient"})
SLOW = {"div": 8, "sqrt": 12, "rsqrt": 20, "exp": 20, "log": 30, "log1p": 35, "pow": 50, "cbrt": 50}
LONG_CHAINS = frozenset({"exp", "log", "log1p", "pow", "cbrt"})  # short loops let the processor overlap their passes
USUAL_PASSES = 10  # of a loop whose length isn't known
STORE_COST = 12  # of writing a value and reading it back, in additions


def cost(term: Term) -> int:
    """Roughly how many additions a term is worth."""
    name = term.primitive.name
    return 0 if name in FREE else SLOW.get(name, 1 if name in ELEMENTWISE else 20)


def work(term: Term) -> float:
    """The same for each design that it varies over, with all its elements and any loop's passes."""
    if not any(node.sources for node in term.results):
        return 0
    if term.primitive.name in BODIES:
        return term.params.get("length", USUAL_PASSES) * sum(map(work, body_of(term).terms))
    return cost(term) * math.prod(term.results[0].shape)


def stored(terms: Sequence[Term], wanted: Collection[Node]) -> set[Node]:
    """The nodes that are cheaper to store than to compute again."""
    users: dict[Node, list[Term]] = defaultdict(list)
    for term in terms:
        for node in set(term.operands):
            users[node].append(term)
    own: dict[Node, int] = {}  # the work that only this node needs
    for term in terms:
        alone = sum(own.get(node, 0) for node in set(term.operands) if len(users[node]) == 1)
        own |= dict.fromkeys(term.results, cost(term) + alone)

    kept = set(wanted)
    loops: dict[Node, set[Node]] = {}  # the stored nodes in whose loops a node is computed
    for term in reversed(terms):
        for node in term.results:
            into = set().union(*(loops[result] for user in users[node] for result in user.results))
            width = sum(max(math.prod(loop.shape), 1) for loop in into) / max(math.prod(node.shape), 1)
            repeats = max(width, len(into)) - 1
            apart = any(user.primitive.name not in ELEMENTWISE | FREE for user in users[node])
            if own[node] * repeats > STORE_COST or apart or term.primitive.name in LONG_CHAINS:
                kept.add(node)
            loops[node] = {node} if node in kept else into
    return kept
