"""Warn of a study's inputs that are implausible or have no effect: fixed ones, factors' values, and cases'."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import quoted
from jaxfilt.common.variables import Values
from jaxfilt.study import factors as factor_tools
from jaxfilt.study.cases import in_case
from jaxfilt.study.factors import Factor
from jaxfilt.study.model import Model, Oddity


def check_design(model: Model, design: Values) -> list[Diagnostic]:
    """Warn of each implausible input of one whole design."""
    return [*_as_warnings(model.analysis.oddities(design, design.keys(), model.schema.units))]


def check_study(model: Model, factors: Mapping[str, Factor]) -> list[Diagnostic]:
    """Warn of the model's own design, and of what the ends of a factor or a case add to that."""
    design = model.design({})
    warnings = check_design(model, design)
    doubted = {warning.subject for warning in warnings}
    for name, factor in factors.items():
        for end in _ends(factor):
            oddities = model.analysis.oddities({**design, name: end}, [name], model.schema.units)
            added = [oddity for oddity in oddities if oddity.inputs[0] not in doubted]
            warnings += _as_warnings(added, f"factor {quoted(name)}, at an end of its range: ")
    if model.cases and model.schema.inputs is not None:  # nothing is known of the inputs of a user's function
        unused_anyway = model.analysis.find_unused(design)  # and so there for a factor's other options
        for case in model.cases:
            warnings += _check_case(model, case, unused_anyway)
    return warnings


def _ends(factor: Factor) -> list[float]:
    """Return a numeric factor's least and greatest values. A distribution's far tails were typed by nobody."""
    if factor_tools.options(factor) or not factor_tools.is_bounded(factor):
        return []
    values = factor_tools.extremes(factor)
    return sorted({min(values), max(values)})


def _check_case(model: Model, case: str, unused_anyway: Collection[str]) -> Iterator[Diagnostic]:
    changes, place = model.cases[case], f"case {quoted(case)}: "
    design = model.case(case, {})[0].inputs
    for warning in _as_warnings(model.analysis.oddities(design, changes.keys(), model.schema.units), place):
        yield Diagnostic(warning.code, in_case(case, warning.subject), warning)
    for name, reason in model.analysis.find_unused(design).items():
        if name in changes and name not in unused_anyway:
            yield Diagnostic("unused", in_case(case, name), f"{place}{name} has no meaning {reason}. Remove it.")


def _as_warnings(oddities: Iterable[Oddity], place: str = "") -> Iterator[Diagnostic]:
    for oddity in oddities:
        yield Diagnostic("implausible", oddity.inputs[0], place + oddity.message)
