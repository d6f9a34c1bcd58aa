"""Outputs that are traded against one another, and which way each is better."""

from collections.abc import Mapping
from typing import Any, Literal

from jaxfilt.common.errors import InputError, require_known
from jaxfilt.common.names import by_name
from jaxfilt.study.goal import Objective
from jaxfilt.study.outputs import check_scalar
from jaxfilt.study.study import Study

Direction = Literal["min", "max"]
SIGNS = {"min": 1.0, "max": -1.0}


def traded(study: Study, chosen: Any) -> tuple[Objective, ...]:
    """From names, or a mapping of names to "min" or "max". Where none is given, the goal's direction counts."""
    if not isinstance(chosen, list | tuple | Mapping) or len({check_scalar(study, name) for name in chosen}) == 1:
        raise InputError("list two or more outputs, such as volume and life.")
    directions = by_name(chosen if isinstance(chosen, Mapping) else dict.fromkeys(chosen))
    return tuple(Objective(name, _sign(study, name, direction)) for name, direction in directions.items())


def _sign(study: Study, name: str, direction: Any) -> float:
    if direction is not None:
        require_known(direction, SIGNS, "direction")
        return SIGNS[direction]
    if study.objective and study.objective.output == name:
        return study.objective.sign
    relations = {each.relation for each in study.requirements if each.output == name}
    if relations not in ({"<="}, {">="}):
        raise InputError(f"the goal doesn't say whether more {name} is better. Give it a direction: {name}=max or min.")
    return 1.0 if relations == {"<="} else -1.0
