"""Which terms must be computed just as JAX would, because something downstream can tell a last-place error.

A fast function's result has the right sign and a tiny relative error. That is harmless until it meets a step, such as
`floor`, a cast or a comparison, or until a difference that should be 0 meets a pole or the edge of a domain, as in
``sqrt(2**n - 8)``. One pass from the outputs back to the inputs finds what each value is needed for.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import jax.numpy as jnp
import numpy as np

from jaxfilt.engine.graph.terms import TOLERANT, Graph, Need, Node, Term, body_of, condition_of, scan_parts


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


STEPS = _names("ceil floor rem round")
COMPARISONS = _names("eq ge gt le lt ne")
POLES = _names("cbrt log rsqrt sign sqrt")  # at 0
MOVES = _names(
    """broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice gather pad reshape rev
    select_n slice split squeeze stack stop_gradient tile transpose unstack"""
)
SUMS = _names("add add_any cumsum reduce_sum")
# The sign of these follows from their operands' signs.
SIGNED = MOVES | _names(
    """abs asinh atan cbrt clamp div erf expm1 integer_pow log1p max min mul neg pow reduce_max reduce_min reduce_prod
    rsqrt sinh sqrt square tanh"""
)
POSITIVE = _names("cosh erfc exp exp2 logistic")
SMOOTH = SIGNED | POSITIVE | SUMS | _names("cos dot_general is_finite log sin sub tan")


def marked(graph: Graph, outputs: Sequence[Need] = ()) -> Graph:
    """The graph, with each term's `needs`. By default, round-off in the outputs is harmless."""
    return graph._replace(terms=_traced_back(graph, outputs)[0])


def _traced_back(graph: Graph, outputs: Sequence[Need]) -> tuple[list[Term], list[Need]]:
    """The marked terms, and what is needed of the inputs."""
    needs: dict[Node, Need] = defaultdict(lambda: Need.CLOSE)

    def ask(nodes: Collection[Node], asked: Sequence[Need]) -> None:
        for node, need in zip(nodes, asked, strict=False):
            if _is_real(node):
                needs[node] = max(needs[node], need)

    ask(graph.outputs.values(), outputs)
    terms, unsigned = [], _never_negative(graph)
    for term in reversed(graph.terms):
        term = term._replace(needs=tuple(needs[node] for node in term.results))
        rule = {"scan": _through_scan, "while": _through_while}.get(term.primitive.name)
        term, asked = rule(term) if rule else _through(term, unsigned)
        ask(term.operands, asked)
        terms.append(term)
    return terms[::-1], [needs[node] for node in graph.inputs.values()]


def _is_real(node: Node) -> bool:
    return jnp.issubdtype(node.dtype, jnp.inexact)


def _never_negative(graph: Graph) -> set[Node]:
    """The nodes whose sums can't cancel."""
    constants = (node for term in graph.terms for node in term.operands if node.is_known)
    found = {node for node in constants if _is_real(node) and (np.asarray(node.constant) >= 0).all()}
    for term in graph.terms:
        name, inherited = term.primitive.name, all(node in found for node in term.operands)
        is_even = name in ("abs", "square") or (name == "integer_pow" and term.params["y"] % 2 == 0)
        if is_even or name in POSITIVE or (inherited and name in (SIGNED | SUMS) - {"neg"}):
            found.update(term.results)
    return found


def _through(term: Term, unsigned: Collection[Node]) -> tuple[Term, list[Need]]:
    """A term, and what it needs of each operand: for its results' sake, or for its own."""
    name, need = term.primitive.name, max(term.needs, default=Need.CLOSE)
    if name == "name" and term.params["name"] == TOLERANT:
        return term, [Need.CLOSE]
    if need == Need.SIGN and name in POSITIVE:
        need = Need.CLOSE
    elif need == Need.SIGN and name not in SIGNED and not (name in SUMS and term.results[0] in unsigned):
        need, term = Need.EXACT, term._replace(needs=(Need.EXACT,) * len(term.results))
    return term, [max(need, _own_need(term, at, unsigned)) for at in range(len(term.operands))]


def _own_need(term: Term, at: int, unsigned: Collection[Node]) -> Need:
    name, operand = term.primitive.name, term.operands[at]
    is_cast = name == "convert_element_type" and not _is_real(term.results[0])
    if name in STEPS or is_cast:
        return Need.EXACT
    if term.guarded:
        return Need.CLOSE
    if name in COMPARISONS:
        other = term.operands[1 - at]
        if other is operand or _is_constant(other, np.inf):
            return Need.CLOSE
        return Need.SIGN if _is_constant(other, 0) else Need.EXACT
    if name == "pow":  # a negative base needs a whole exponent
        return Need.SIGN if at == 0 or term.operands[0] in unsigned else Need.EXACT
    if name == "log1p":
        return Need.CLOSE if operand in unsigned else Need.EXACT
    if name in POLES or (name, at) == ("div", 1) or (name == "integer_pow" and term.params["y"] < 0):
        return Need.SIGN
    return Need.CLOSE if name in SMOOTH else Need.EXACT


def _is_constant(node: Node, size: float) -> bool:
    return node.is_known and _is_real(node) and bool((np.abs(node.constant) == size).all())


def _through_scan(term: Term) -> tuple[Term, list[Need]]:
    return _through_loop(term, *scan_parts(term))


def _through_while(term: Term) -> tuple[Term, list[Need]]:
    first_body, tested = term.params["cond_nconsts"], _traced_back(condition_of(term), ())[1]
    term = term._replace(needs=tuple(map(max, term.needs, tested[first_body:])))
    term, asked = _through_loop(term, term.params["body_nconsts"], len(term.results))
    return term, [*tested[:first_body], *asked]


def _through_loop(term: Term, fixed: int, carried: int) -> tuple[Term, list[Need]]:
    """What one pass needs of the state, the pass before must give."""
    body = body_of(term)
    while True:
        asked = _traced_back(body, term.needs)[1]
        state = list(map(max, term.needs, asked[fixed : fixed + carried]))
        if state == list(term.needs[:carried]):
            return term, [*asked[:fixed], *state, *asked[fixed + carried :]]
        term = term._replace(needs=(*state, *term.needs[carried:]))
