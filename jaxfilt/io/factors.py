"""A study file's factors, tolerances and correlations."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from jaxfilt.common import units
from jaxfilt.common.errors import InputError, located, quoted, require_known
from jaxfilt.common.variables import Variable
from jaxfilt.io.inputs import Reader, table_of
from jaxfilt.study.factors import Factor, levels
from jaxfilt.study.tolerances import Tolerance

MOST_WHOLE_UNITS = 10_000
SPREAD = Variable("geometric standard deviation", low=1, high=100)
OF_FACTORS = {"normal": ("mean", "sd"), "log-normal": ("median", "spread"), "triangular": ("from", "peak", "to")}
OF_TOLERANCES = {"normal": ("sd",), "log-normal": ("spread",), "triangular": ("from", "to")}


def factor_of(reader: Reader, name: str, specification: Any) -> Factor:
    """A range, a list or a distribution."""
    with located(name):
        if isinstance(specification, dict) and "distribution" in specification:
            return _distributed(reader, name, specification)
        example = 'a factor is like { from = "1 mm", to = "9 mm" } or { values = ["1 mm", "3 mm"] }'
        given = table_of(specification, example, ("from", "to", "scale", "points", "integer", "values", "distribution"))
        if "values" in given:
            if len(given) > 1 or not isinstance(given["values"], list) or not given["values"]:
                raise InputError("values must be a list of at least one value, with no other key beside it.")
            return Factor(values=[reader.single(name, "values", value) for value in given["values"]])
        if reader.variables[name].options:
            raise InputError(
                f"a choice takes values, such as {{ values = {json.dumps(reader.variables[name].options)} }}."
            )
        if missing := [key for key in ("from", "to") if key not in given]:
            raise InputError(f"{missing[0]} is missing. Give from and to, or else values.")
        typed = {key: given.pop(key) for key in ("from", "to")}
        low, high = (reader.single(name, key, value) for key, value in typed.items())
        if given.get("integer") is True and any(units.parts(value)[1] for value in typed.values()):
            return _whole_units(reader, name, typed["from"], typed["to"], given)
        given.setdefault("integer", name in reader.counts)
        return Factor(low, high, **given)


def _whole_units(reader: Reader, name: str, first: str, last: str, more: Mapping[str, Any]) -> Factor:
    """From "2 mm" to "9 mm" means whole millimetres, which in SI are a list."""
    (low, unit), (high, other) = units.parts(first), units.parts(last)
    if unit != other:
        raise InputError(
            f"integer counts in one unit, and from and to have {quoted(unit)} and {quoted(other)}. Use one."
        )
    if unused := [key for key in more if key != "integer"]:
        raise InputError(f"{unused[0]} has no meaning here, as every whole number of {unit} is taken. Remove it.")
    if levels(Factor(low, high, integer=True)) > MOST_WHOLE_UNITS:
        raise InputError(f"there are over {MOST_WHOLE_UNITS:,} whole numbers of {unit} here. Use a larger unit.")
    return Factor(values=[reader.single(name, "from", f"{count} {unit}") for count in range(int(low), int(high) + 1)])


def _parameters(
    specification: Any, needs: Mapping[str, tuple[str, ...]], optional: Collection[str]
) -> tuple[str, dict[str, Any]]:
    require_known(kind := specification["distribution"], needs, "distribution")
    given = table_of(specification, "", ("distribution", *dict.fromkeys([*needs[kind], *optional])))
    if missing := [key for key in needs[kind] if key not in given]:
        raise InputError(f"{missing[0]} is missing. A {kind} distribution takes {', '.join(needs[kind])}.")
    return given.pop("distribution"), given


def _amount(reader: Reader, name: str, key: str, value: Any, is_share: bool = False) -> float:
    """A difference in the input's own dimension, or else a share."""
    variable = Variable("") if is_share else replace(reader.variables[name], low=-math.inf, high=math.inf)
    return units.difference(key, value, variable)


def _triangular(low: float, peak: float, high: float) -> Any:
    from scipy import stats

    if not (low <= peak <= high and low < high):
        raise InputError("from must lie below to, with the peak between them. A tolerance's peak is at 0.")
    return stats.triang((peak - low) / (high - low), low, high - low)


def _distributed(reader: Reader, name: str, specification: Any) -> Factor:
    """`from` and `to` cut a distribution off. An `sd` in per cent is a share of the mean."""
    from scipy import stats

    kind, given = _parameters(specification, OF_FACTORS, ("from", "to", "points"))
    values = {key: reader.single(name, key, x) for key, x in given.items() if key not in ("sd", "spread", "points")}
    if any(isinstance(value, str) for value in values.values()):
        raise InputError("a choice has no distribution. Give it values.")
    if kind == "normal":
        is_share = units.parts(given["sd"])[1] == "%"
        sd = _amount(reader, name, "sd", given["sd"], is_share) * (abs(values["mean"]) if is_share else 1)
        distribution = stats.norm(values["mean"], sd)
    elif kind == "log-normal":
        distribution = stats.lognorm(
            math.log(units.quantity("spread", given["spread"], SPREAD)), scale=values["median"]
        )
    else:
        distribution = _triangular(values["from"], values["peak"], values["to"])
    low, high = (values.get(key, math.nan) for key in ("from", "to"))
    return Factor(low, high, points=given.get("points", Factor.points), distribution=distribution)


def tolerance_of(reader: Reader, name: str, specification: Any) -> Tolerance:
    """A percentage is a share of the nominal value. Anything else is a difference, in the input's own dimension."""
    require_known(name, reader.variables, "input")
    with located(name):
        if isinstance(specification, dict) and "distribution" in specification:
            kind, given = _parameters(specification, OF_TOLERANCES, ())
        else:
            example = 'a tolerance is like { sd = "5 %" } or { within = "2 um" }'
            kind, given = "", table_of(specification, example, ("sd", "within", "distribution"))
        if kind == "log-normal":
            from scipy import stats

            width = math.log(units.quantity("spread", given["spread"], SPREAD))
            return Tolerance(distribution=stats.lognorm(width, loc=-1), relative=True)
        is_share = {units.parts(value)[1] == "%" for value in given.values() if units.parts(value)[0]}
        if kind == "triangular" and len(is_share) > 1:
            raise InputError("from and to must both be in per cent, or neither. Write them alike.")
        amounts = {
            key: _amount(reader, name, key, value, any(is_share) or "%" in str(value)) for key, value in given.items()
        }
        if kind == "triangular":
            return Tolerance(distribution=_triangular(amounts["from"], 0, amounts["to"]), relative=any(is_share))
        return Tolerance(**amounts, relative=any("%" in str(value) for value in given.values()))


def correlations_in(table: Any, tolerances: Collection[str]) -> dict[tuple[str, str], Any]:
    """From lines such as ``fine_pore = { coarse_pore = 0.8 }``."""
    example = "a line is like fine_pore = { coarse_pore = 0.8 }"
    rows = table_of(table, example, tolerances, "tolerance").items()
    return {
        (one, other): x for one, row in rows for other, x in table_of(row, example, tolerances, "tolerance").items()
    }
