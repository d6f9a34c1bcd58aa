"""Checks of a study's factors, tolerances, cases and output names against its model."""

from collections.abc import Mapping

import numpy as np

from jaxfilt.common.errors import InputError, prefix_errors, quote_value, require_known
from jaxfilt.common.names import check_name
from jaxfilt.common.variables import Values
from jaxfilt.study import factors as factor_tools, usage
from jaxfilt.study.cases import check_case_count
from jaxfilt.study.factors import Factor
from jaxfilt.study.model import Model
from jaxfilt.study.program import Options, build_outline
from jaxfilt.study.tolerances import Tolerance


def check_values(model: Model, name: str, values: object) -> None:
    """Refuse an input that the model doesn't have, or a value or array of values outside the input's valid range."""
    if model.schema.inputs is not None:
        require_known(name, model.schema.inputs, "input")
    array = np.asarray(values)
    if array.dtype.kind not in "iufU":
        raise InputError(f"{name} = {quote_value(array.tolist())} must be one number, or one option's name.")
    if array.dtype.kind == "U":
        for option in np.unique(array).tolist():
            model.schema.check(name, option)
    elif array.size:
        # A valid range is an interval, so only the least and the greatest value need checking.
        model.schema.check(name, float(array.min()))
        model.schema.check(name, float(array.max()))


def check_factor(model: Model, name: str, factor: Factor) -> None:
    """Refuse a factor that could give the model's input `name` an invalid value."""
    with prefix_errors(f"factor {quote_value(name)}"):
        check_name(name)
        if not isinstance(factor, Factor):
            raise InputError("it must be a Factor, such as Factor(0, 1) or Factor(values=[1, 2]).")
        context = "" if factor_tools.is_bounded(factor) else "its distribution needs bounds, as its tail goes too far"
        with prefix_errors(context):
            check_values(model, name, factor_tools.extremes(factor))
        if name in model.schema.counts and not factor_tools.levels(factor):
            raise InputError("it is a count, so it takes whole numbers. Make it an integer factor.")


def check_tolerance(model: Model, inputs: Values, name: str, tolerance: Tolerance) -> None:
    """Refuse a tolerance unless `name` is one of the study's `inputs`, is numeric, and is allowed to vary."""
    with prefix_errors(f"tolerance of {quote_value(name)}"):
        require_known(name, inputs, "input")
        if not isinstance(tolerance, Tolerance):
            raise InputError("it must be a Tolerance, such as Tolerance(sd=0.05, relative=True).")
        nominal = inputs[name]
        if (np.ndim(nominal) and name not in model.shapes) or isinstance(nominal, str):
            raise InputError("only an input that is one number, a profile or an array factor can scatter.")
        check_values(model, name, np.asarray(nominal, float))


def check_cases(model: Model, varying: Options) -> None:
    """Refuse too many cases, or a case that is empty, has an invalid value, or sets an input that is never read."""
    check_case_count(model.cases, is_built_in=model.schema.inputs is not None)
    for case, changes in model.cases.items():
        with prefix_errors(f"case {quote_value(case)}"):
            check_name(case)
            if not changes:
                raise InputError("it names no input. Give it one that differs, such as a temperature, or remove it.")
            for name, value in changes.items():
                if not isinstance(value, tuple):
                    check_values(model, name, value)
            model.check_case(changes)
            case_model, case_varying = model.case(case, varying)
            usage.require_read(case_model, case_varying, changes)


def trace_output_shapes(model: Model, varying: Options) -> Mapping[str, tuple[int, ...]]:
    """Trace the model with JAX, check the names of its outputs, and return the shape of each output by name.

    Internal outputs, whose names start with an underscore, are left out.
    """
    outline = build_outline(model, varying)
    shapes = {name: shape for name, shape in outline.output_shapes.items() if not name.startswith("_")}
    is_users_function = model.schema.inputs is None
    for name in shapes:
        check_name(name)
        # A result stores factors and outputs under their names. So an output may have a factor's name only if the model
        # returns that factor unchanged.
        if name in varying and is_users_function and not outline.is_opaque and not outline.graph.passes_on(name):
            raise InputError(f'the output "{name}" differs from the factor of that name. Rename one.')
    return shapes
