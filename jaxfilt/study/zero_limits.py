"""How large a limit of 0 counts as. Every tolerance is relative to its limit's size, and 0 has none of its own."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxfilt.engine import reference
from jaxfilt.engine.graph import simplify
from jaxfilt.engine.graph.terms import Node
from jaxfilt.study import batches, factors as factor_tools
from jaxfilt.study.factors import Factor
from jaxfilt.study.program import Program

SAMPLE, LINES, STEPS, REFINEMENTS = 256, 16, 64, 2
NOISE = 1e-7  # of a huge output's terms, the size at which a tolerance stays clear of their round-off
ALIKE = 1e4


def size_of(program: Program, factors: Mapping[str, Factor], output: str) -> float:
    """The output's constant term, so that ``y - 2 <= 0`` is ``y <= 2``. With none it is 1.

    Either gives way where it is far from the scale on which the output varies, as a big M that cancels is.
    """
    scale, is_steady = _variation(program, factors, output)
    floor = NOISE * scale * is_steady
    if constant := _constant_term(program, output):
        return float(np.clip(constant, floor, 10 * scale))
    return float(np.clip(1.0, _decade(floor), _decade(scale)))


def typical_size(program: Program, factors: Mapping[str, Factor], output: str) -> float:
    """The median over the designs, for a limit that is another output."""
    unit = np.random.default_rng(0).random((len(factors), program.model.affordable(SAMPLE)))
    sizes = _sizes(batches.plain(program, factor_tools.designs_at(factors, unit), [output])[output])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _constant_term(program: Program, output: str) -> float:
    try:
        with jax.enable_x64():
            graph = simplify.unrolled(simplify.folded(program.graph.only([output])))
    except Exception as error:
        reference.warn_of_fallback(error)
        return 0.0
    constants: dict[Node, float] = {}
    scaled: set[Node] = set()  # in t - M * (1 - z), M is no term of the whole
    for term in graph.terms:
        name, operands = term.primitive.name, term.operands
        if name not in ("add", "sub", "neg", "mul", "div", "convert_element_type") or term.results[0].shape:
            continue
        parts = [constants.get(node, 0.0) if node.constant is None else float(node.constant) for node in operands]
        fixed = [node.constant is not None for node in operands]
        if name in ("mul", "div"):
            scaled.add(term.results[0])
        elif name in ("add", "sub"):
            parts = [0.0 if node in scaled else part for node, part in zip(operands, parts, strict=True)]
        if name == "mul":
            constants[term.results[0]] = parts[0] * parts[1] * any(fixed)
        elif name == "div":
            constants[term.results[0]] = parts[0] / parts[1] if fixed[1] and parts[1] else 0.0
        else:
            total = sum(parts[:-1]) + (-parts[-1] if name in ("sub", "neg") else parts[-1])
            constants[term.results[0]] = total if abs(total) > 1e-12 * abs(parts[0]) else 0.0
    size = abs(constants.get(graph.outputs[output], 0.0))
    return size if np.isfinite(size) else 0.0


def _variation(program: Program, factors: Mapping[str, Factor], output: str) -> tuple[float, bool]:
    """The output's least slope where it crosses 0, and whether all are alike. With no crossing, how near it comes.

    Its size elsewhere says nothing, as one exponential shows.
    """

    def values(unit: np.ndarray) -> np.ndarray:
        designs = factor_tools.designs_at(factors, unit.reshape(-1, len(factors)).T)
        return batches.plain(program, designs, [output])[output].reshape(unit.shape[:-1])

    unit = np.random.default_rng(0).random((program.model.affordable(SAMPLE), len(factors)))
    sampled = values(unit)
    below, above = unit[sampled < 0], unit[sampled > 0]
    slopes = np.array([])
    if len(below) and len(above):
        start, stop = (np.resize(ends, (LINES, len(factors))) for ends in (below, above))
        for _ in range(REFINEMENTS):
            lines = np.linspace(start, stop, STEPS, axis=1)
            along = values(lines)
            first = np.argmax(along[:, 1:] > 0, axis=1)
            start, stop = lines[np.arange(LINES), first], lines[np.arange(LINES), first + 1]
        with np.errstate(invalid="ignore"):  # the median leaves a jump out
            slopes = _sizes(np.median(np.abs(np.diff(along)), axis=1) * STEPS**REFINEMENTS)
    if len(slopes):
        return float(slopes.min()), bool(slopes.max() < ALIKE * slopes.min())
    return float(np.quantile(sizes, 0.1)) if len(sizes := _sizes(sampled)) else 1.0, False


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.abs(values[np.isfinite(values) & (values != 0)])


def _decade(size: float) -> float:
    return float(10.0 ** np.floor(np.log10(max(size, 1e-300))))
