"""What a sweep is asked to do: a study's own `[sweep]` table, under the caller's arguments."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, located, quoted, require_known, whole_number
from jaxfilt.common.names import normalised
from jaxfilt.common.variables import Variable
from jaxfilt.explore.directions import traded
from jaxfilt.study.factors import MOST_POINTS
from jaxfilt.study.goal import Objective
from jaxfilt.study.outputs import check_outputs
from jaxfilt.study.study import Study, goal_outputs

Design = Literal["grid", "sobol", "latin", "table"]
Keep = Literal["summary", "feasible", "all"]
Precision = Literal["float64", "float32"]
MOST_DESIGNS, MOST_BEST = 2**52, 10_000
SAMPLED_DESIGNS = 2**20
APPLIES_TO = {"points": ("grid",), "designs": ("sobol", "latin"), "seed": ("sobol", "latin"), "table": ("table",)}
LIMITS = {"max_size": Variable("", "byte", "GB", low=0), "max_time": Variable("", "s", "h", low=0)}


class Settings(NamedTuple):
    """The checked settings of one sweep."""

    design: str
    designs: int
    points: int | None
    table: Any
    seed: int
    keep: str
    outputs: tuple[str, ...]
    maps: tuple[tuple[str, str], ...] | None
    pareto: tuple[Objective, ...]
    best: int
    precision: str
    max_size: float | None = None
    max_time: float | None = None


KEYS = Settings._fields


def resolve(study: Study, own: Mapping[str, Any], asked: Mapping[str, Any], bare_is_si: bool = True) -> Settings:
    """Check the settings, and fill in what they leave open. What is `asked` as None is not asked."""
    asked = {key: value for key, value in asked.items() if value is not None}
    given = {**own, **asked}
    usual = own.get("design", "table" if "table" in own else "grid")
    design = asked.get("design") or ("table" if "table" in asked else usual)
    require_known(design, get_args(Design), "design")
    for key, designs in APPLIES_TO.items():
        if key in (asked or own) and design not in designs:
            raise InputError(f'{key} has no meaning for design "{design}". Leave it out, or use design "{designs[0]}".')
    if design == "table" and "table" not in given:
        raise InputError('design "table" needs a table. Give the path of a CSV file as table.')
    keep, precision = given.get("keep", "summary"), given.get("precision", "float64")
    require_known(keep, get_args(Keep), "keep")
    require_known(precision, get_args(Precision), "precision")
    with located("pareto"):
        pareto = traded(study, given.get("pareto", ()))
    limits = {key: units.quantity(key, given[key], kind, bare_is_si) for key, kind in LIMITS.items() if key in given}
    has_points = "points" in given and design == "grid"
    return Settings(
        design=design,
        designs=whole_number("designs", given.get("designs", SAMPLED_DESIGNS), 1, MOST_DESIGNS),
        points=whole_number("points", given["points"], 2, MOST_POINTS) if has_points else None,
        table=given["table"] if design == "table" else None,
        seed=whole_number("seed", given.get("seed", 0), 0, 2**63 - 1),
        keep=keep,
        outputs=_outputs(study, given.get("outputs"), keep, pareto),
        maps=_maps(given["maps"], None if design == "table" else list(study.factors)) if "maps" in given else None,
        pareto=pareto,
        best=whole_number("best", given.get("best", 10), 1, MOST_BEST),
        precision=precision,
        **limits,
    )


def _outputs(study: Study, listed: Any, keep: str, pareto: Sequence[Objective]) -> tuple[str, ...]:
    """Those listed and those that the goal needs. With none listed, a summary computes the goal's alone."""
    needed = [*goal_outputs(study), *(each.output for each in pareto)]
    with located("outputs"):
        asked = () if listed is None and keep != "all" and needed else check_outputs(study, listed)
    return tuple(dict.fromkeys([*asked, *needed]))


def _maps(pairs: Any, factors: Sequence[str] | None) -> tuple[tuple[str, str], ...]:
    def is_pair(pair: Any) -> bool:
        is_two = isinstance(pair, list | tuple) and len(pair) == 2
        return is_two and pair[0] != pair[1] and all(isinstance(name, str) for name in pair)

    if not isinstance(pairs, list | tuple) or not all(map(is_pair, pairs)):
        raise InputError(f'maps = {quoted(pairs)} must list pairs of factors, such as [["area", "fine_pore"]].')
    checked = tuple(dict.fromkeys((normalised(first), normalised(second)) for first, second in pairs))
    if factors is not None:
        check_maps(checked, factors)
    return checked


def check_maps(maps: Sequence[tuple[str, str]], factors: Sequence[str]) -> None:
    """Refuse a map of something that doesn't vary."""
    with located("maps"):
        for name in (name for pair in maps for name in pair):
            require_known(name, factors, "factor")
