"""The hash by which a stored result, or an unfinished sweep, is matched to its study."""

import hashlib
import json
from typing import Any

import numpy as np

from jaxfilt.study.program import outline_of
from jaxfilt.study.study import Study, factor_options


def fingerprint(study: Study, *settings: Any) -> str:
    """A hash of all that decides a result: the model and its inputs, the factors, the goal and `settings`."""
    goal = [study.objective, [each[:3] for each in study.requirements], study.tolerances, study.goal.min_yield]
    inputs = {name: [*map(_rounded, np.ravel(value).tolist())] for name, value in study.inputs.items()}
    whole = [outline_of(study.model, factor_options(study)).identity, inputs, [*study.factors.items()], goal, settings]
    whole += [study.model.cases] * bool(study.model.cases)
    whole += [] if study.correlations is None else [study.correlations.tolist()]
    return hashlib.sha256(json.dumps(whole, default=repr, sort_keys=True).encode()).hexdigest()


def _rounded(value: Any) -> Any:
    """Merged size classes and converted units can differ in their last digits from one machine to another."""
    return f"{value:.12g}" if isinstance(value, int | float) else value
