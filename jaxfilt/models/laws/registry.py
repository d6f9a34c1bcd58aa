"""The laws that a study may name: the built-in ones, and those that a user has registered."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain, combinations
from typing import Any

import jax
import numpy as np

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, located, quoted, require_known
from jaxfilt.common.names import check_name
from jaxfilt.common.variables import Variable
from jaxfilt.engine.graph import tracing
from jaxfilt.engine.graph.digest import described
from jaxfilt.models import glossary
from jaxfilt.models.laws import capture, geometries, liquids, media
from jaxfilt.models.laws.law import REQUIRED, Law, parameters

KINDS = (media.Medium, capture.CaptureLaw, geometries.Geometry, liquids.Liquid)
BUILT_IN: tuple[Law, ...] = (*media.BUILT_IN, *capture.BUILT_IN, *geometries.BUILT_IN, *liquids.BUILT_IN)
BY_SIZE = ("size", "size_classes", "efficiency", "aspect", "peclet", "gravity", "diffusivity")  # which are arrays
LAWS = {(law.key, law.name.lower()): law for law in BUILT_IN}  # a study may name one in any letter case


def register(law: Law) -> None:
    """Let the studies that are loaded from now on name a law of your own.

    The law is checked and traced at once. It replaces any of its kind that you have registered under that name. A study
    that is already loaded keeps the laws that it was loaded with.

    Parameters
    ----------
    law
        A `Medium`, `CaptureLaw`, `Geometry` or `Liquid`.

    Examples
    --------
    >>> import jaxfilt
    >>> register(jaxfilt.CaptureLaw("one-per-pore", lambda pore, sticking=0.01: sticking / pore))
    >>> jaxfilt.load("engine-oil", {"fine_capture": "one-per-pore"}).inputs["fine_sticking"]
    0.01
    """
    if not isinstance(law, KINDS):
        raise InputError(f"{quoted(law)} must be a Medium, a CaptureLaw, a Geometry or a Liquid.")
    with located(f"{type(law).__name__} {quoted(law.name)}"):
        check_name(law.name)
        if LAWS.get(place := (law.key, law.name.lower())) in BUILT_IN:
            raise InputError("a built-in law has that name. Choose another.")
        if not isinstance(law.inputs, Mapping) or not isinstance(law.ranges, Mapping):
            raise InputError('inputs and ranges must be dicts by name, as in inputs={"k": Variable("a rate", "1/s")}.')
        inputs = {name: units.checked_variable(name, each, in_si=True) for name, each in law.inputs.items()}
        law = replace(law, inputs=inputs)
        check(law, [other for where, other in LAWS.items() if where != place])
    LAWS[place], law.is_registered = law, True


def check(law: Law, others: Collection[Law]) -> None:
    """Refuse a law that would fail, or be misread, beside the `others`."""
    if not all(map(callable, (law.formula, law.warning or print, *law.formulas.values()))):
        raise InputError("each formula must be a function.")
    for name, default in law.takes.items():
        _check_parameter(law, name, default)
    for name, variable in law.inputs.items():
        _check_input(law, name, variable, others)
    if "efficiency" in law.reads and "mechanisms" not in law.formulas:
        raise InputError("efficiency is the sum of the mechanisms. Give the law its mechanisms.")
    _check_defaults(getattr(law, "defaults", {}), others)
    conditions = [*(glossary.CONDITIONS if law.section == "stage" else glossary.STACK_CONDITIONS), *law.takes]
    for name in (name for pair in law.one_of for name in pair):
        require_known(name, [name for name, default in law.takes.items() if default is None], "optional input")
    for name, ends in law.ranges.items():
        require_known(name, conditions, "quantity with a range")
        if np.shape(ends) != (2,) or np.asarray(ends).dtype.kind not in "iuf" or not ends[0] < ends[1]:
            raise InputError(f"the range of {name}, {quoted(ends)}, must be its least and its greatest value, in SI.")
    for name in parameters(law.warning) if law.warning else ():
        require_known(name, [*conditions, "size_classes"], "parameter of the warning")
    with jax.enable_x64():
        digest(law)


def _check_defaults(defaults: Any, others: Collection[Law]) -> None:
    known = {"kind": glossary.STAGE["kind"].options, "capture": [law.name for law in others if law.key == "capture"]}
    if not isinstance(defaults, Mapping):
        raise InputError('defaults must be a dict, as in defaults={"kind": "depth"}.')
    for key, option in defaults.items():
        require_known(key, known, "key of defaults")
        require_known(option, known[key], key)


def _check_parameter(law: Law, name: str, default: Any) -> None:
    hint = " A constant of your own must be among the law's inputs, and *args and **kwargs can't be filled."
    require_known(name, [*law.inputs, *law.standard, *law.supplied], "parameter", hint)
    if default is not None and default is not REQUIRED:
        if np.ndim(default) or np.asarray(default).dtype.kind not in "iuf":
            raise InputError(f"the default of {name}, {quoted(default)}, must be a plain number in SI, or None.")
        (glossary.STAGE | glossary.OPERATION | {**law.inputs})[name].check(name, default)


def _check_input(law: Law, name: str, variable: Variable, others: Collection[Law]) -> None:
    check_name(name)
    if variable.options or variable.integer:
        raise InputError(f"{name} must be a real number. For each option, register a law of its own.")
    if name not in law.takes:
        raise InputError(
            f"no formula takes {quoted(name)} from the study. Make it a parameter, under a name of its own."
        )
    shared = [other.inputs[name] for other in others if name in other.inputs]
    meanings = {(each.unit, each.low, each.high, each.ends, each.options) for each in (variable, *shared)}
    if len(meanings) > 1 or (name in glossary.TAKEN and not shared):
        raise InputError(f"the input {quoted(name)} already has another meaning, unit or range. Rename it.")


def digest(law: Law) -> Any:
    """A hash of what a law's formulas compute, with each choice of their optional inputs.

    They are traced, so a change to a constant or a helper that they read changes it too.
    """
    found: list[Any] = [law.key, law.name, repr(law.takes)]
    for role, formula in law.formulas.items():
        optional = [name for name, default in parameters(formula).items() if default is None]
        traces, errors = [], []
        for left_out in sorted({each for count in (0, 1, 2, len(optional)) for each in combinations(optional, count)}):
            try:
                traces.append(_traced(law, role, [name for name in parameters(formula) if name not in left_out]))
            except Exception as error:  # some choices are none that the law allows
                errors.append(error)
        if not traces:
            raise InputError(f"its {role} {_failure(errors[0])}")
        found.append(tuple(traces))
    return tuple(found)


def _failure(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    remedy = "Mend that, with jax.numpy for any math and jnp.where for any if."
    return f"fails ({type(error).__name__}: {next(iter(str(error).splitlines()), '')}). {remedy}"


def _traced(law: Law, role: str, names: list[str]) -> str:
    def function(*values: jax.Array) -> dict[str, jax.Array]:
        arrays = {name: value * np.array([1.0, 2.0]) for name, value in zip(names, values, strict=True)}
        given = dict(zip(names, values, strict=True)) | {key: arrays[key] for key in BY_SIZE if key in arrays}
        result, wanted = law.formulas[role](**given), law.returns[role]
        shapes = {np.shape(leaf) for leaf in jax.tree.leaves(result)} - {(), *map(np.shape, given.values())}
        if not isinstance(result, wanted) or shapes:
            fields = ", ".join(getattr(wanted, "_fields", ()))
            usual = "a dict" if wanted is dict else "a number, or one for each size"
            raise InputError(f"must give {f'{wanted.__module__}.{wanted.__name__}({fields})' if fields else usual}.")
        if isinstance(result, dict) and result.keys() - (law.inputs.keys() & chain(*law.one_of)):
            raise InputError("may give only those of the law's inputs that are in one_of.")
        return {str(path): leaf for path, leaf in jax.tree.leaves_with_path(result)}

    jaxpr, outputs = tracing.in_precision(function, len(names), jax.numpy.result_type(float).name, afresh=False)
    return repr([names, outputs, described(jaxpr)])
