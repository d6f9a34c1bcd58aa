"""What an analysis varies: a study's factors or its tolerances, one by one or in groups."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxfilt.common.errors import InputError, located, quoted, require_known
from jaxfilt.common.names import by_name, normalised
from jaxfilt.common.variables import Values
from jaxfilt.explore.columns import single_values
from jaxfilt.study import tolerances
from jaxfilt.study.model import Model
from jaxfilt.study.study import Study, fixed_model

Groups = dict[str, list[str]]


def model_at(study: Study, at: Values) -> Model:
    """The model of one design: the study's own, but for these inputs."""
    fixed = study.model.design({})
    changed = {name: value for name, value in at.items() if not np.array_equal(value, fixed.get(name, np.nan))}
    changed = single_values(study, changed)
    # A factor's value must have `.astype`, as it does where it varies.
    changed |= {name: np.float64(x) for name, x in changed.items() if name in study.factors and not isinstance(x, str)}
    return fixed_model(study, changed).with_inputs(changed)


def over_tolerances(study: Study, at: Values) -> Study:
    """The study with its tolerances around one design as its factors."""
    if not study.tolerances:
        raise InputError('over = "tolerances" needs some, and the study has none. Give an input a tolerance.')
    scattered = copy.copy(study)
    scattered.model = model = model_at(study, at)
    scattered.factors = {
        name: tolerances.as_factor(float(model.inputs[name]), each, model.schema.variable(name))
        for name, each in study.tolerances.items()
    }
    return scattered


def grouped(names: Sequence[str], asked: Any, correlations: np.ndarray | None) -> Groups:
    """Each name is in one group: the user's, else with all that it is correlated with, else alone."""
    with located("groups"):
        groups = _checked(names, {} if asked is None else asked)
        owners = {name: label for label, members in groups.items() for name in members}
        for linked in _linked(names, correlations):
            if len({owners.get(name) for name in linked}) > 1:
                raise InputError(
                    f"{' and '.join(linked)} are correlated, so they can't be parted. Put them in one group."
                )
            if linked[0] not in owners and groups.setdefault(label := " + ".join(linked), linked) != linked:
                raise InputError(f"{quoted(label)} names a group, and a factor outside it. Rename the group.")
    return dict(sorted(groups.items(), key=lambda pair: min(map(names.index, pair[1]))))


def _checked(names: Sequence[str], asked: Any) -> Groups:
    if not isinstance(asked, Mapping):
        raise InputError('they must be a dict of lists, such as {"fine": ["fine_pore", "fine_thickness"]}.')
    groups: Groups = {}
    owners: dict[str, str] = {}
    for label, members in by_name(asked).items():
        if not (isinstance(label, str) and isinstance(members, list | tuple) and members):
            raise InputError(f"{quoted(label)} must be a name, with a list of at least one factor.")
        groups[label] = [*dict.fromkeys(map(normalised, members))]
        for name in groups[label]:
            require_known(name, names, "factor")
            if owners.setdefault(name, label) != label:
                raise InputError(
                    f"{name} is in both {quoted(owners[name])} and {quoted(label)}. Groups may not overlap."
                )
    return groups


def _linked(names: Sequence[str], correlations: np.ndarray | None) -> list[list[str]]:
    if correlations is None:
        return [[name] for name in names]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(correlations != 0)
    return [[name for name, own in zip(names, labels, strict=True) if own == label] for label in range(count)]
