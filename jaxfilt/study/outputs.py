"""The names of outputs that a user asks for, checked against a study's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxfilt.common.errors import InputError, quoted, suggestion
from jaxfilt.common.names import normalised
from jaxfilt.study.cases import split

if TYPE_CHECKING:
    from jaxfilt.study.study import Study


def check_output(study: "Study", name: object) -> str:
    """The name of an output that this study's model has."""
    name = normalised(name)
    if isinstance(name, str) and name in study.outputs:
        return name
    needs = study.model.schema.needs.get(split(str(name), study.model.cases)[1])
    hint = f"{name} needs {needs}." if needs else suggestion(name, study.outputs)
    if isinstance(name, str) and name in study.inputs:
        hint = f"{name} is an input. It is an output too only if it is a number that the goal names."
    raise InputError(f"unknown output {quoted(name)}. {hint}")


def check_scalar(study: "Study", name: object) -> str:
    """The same, where it must be one number."""
    if (name := check_output(study, name)) in study.lengths:
        raise InputError(
            f"{name} is a vector of {study.lengths[name]} values. Return one number made from it too, and use that."
        )
    return name


def check_outputs(study: "Study", names: Sequence[str] | None) -> tuple[str, ...]:
    """The outputs asked for, each once, or else all."""
    listed = [names] if isinstance(names, str) else study.outputs if names is None else names
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(f'outputs = {quoted(names)} must list at least one output, such as ["{study.outputs[0]}"].')
    return tuple(dict.fromkeys(check_output(study, name) for name in listed))
