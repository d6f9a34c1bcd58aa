"""Sentences that say what moving a requirement's limit, or a factor's bound, would do to an optimum's objective."""

import math

import xarray as xr

from jaxfilt.common import units
from jaxfilt.common.variables import number_text
from jaxfilt.report.values import choose_display, count_at_bounds, find_compared_values, format_value

NO_PRICE = 1e-4  # a shadow price (% change in the objective per 1 % change in a limit) this small counts as zero


def describe_requirement_price(design: xr.Dataset, output: str, margin: float) -> str:
    """Describe how moving a requirement's limit would change the objective, or return "none" if it wouldn't.

    The design stores one such sensitivity (a shadow price) for each output. If an output has two limits, it is
    described only for the limit that the design is nearer to.
    """
    price = _select_active_prices(design["shadow_price"]).get(output)
    nearest = design["requirement_margin"].values[design["required_output"].values == output].min()
    return _describe_price(design, output, price, name="") if price and margin == nearest else "none"


def _describe_price(design: xr.Dataset, output: str, price: float, name: str) -> str:
    """Say what a small step in an output's limit would do to the objective.

    `price` is the per cent change in the objective for 1 % more of the output. `name` is the output's name followed by
    a space, or is empty if the sentence need not name the output.
    """
    if sides := find_compared_values(design, output):
        return f"{_describe_step(sides[1], f'{sides[1].name} ')} {_describe_effect(design, price)}"
    value, display = design[output].item(), choose_display(design[output])
    if "read_as" in design[output].attrs:
        # The requirement is on ISO 4406 cleanliness, where each code allows twice as many particles as the code below
        # it. So report the effect of doubling the limit.
        in_name = f"in {name.split()[0]} " if name else ""
        return f"one code more {in_name}{_describe_effect(design, 100 * (2**price - 1))}"
    if "ISO 4406 code" in design[output].attrs.get("long_name", "") and value > 0:
        # `price` is the effect of a 1 % change in the ISO 4406 code. One whole code is 100 / code such changes, so
        # compound the effect that many times.
        return f"one {name}code more {_describe_effect(design, 100 * math.expm1(price / value))}"
    if (display.unit, display.shown) != ("1", "%") or not 0.5 < value < 1:
        return f"{_describe_step(design[output], name)} {_describe_effect(design, price)}"
    # A step of 1 % is far too large for an efficiency near 1: it would take 99 % to 99.99 %. So report the effect of
    # letting 1 % less dirt pass instead.
    digits = 3 - math.floor(math.log10(1.001 * (1 - value)))
    stricter = f"{name}{100 * (1 - 0.99 * (1 - value)):.{digits}g} %"
    return f"1 % less passing ({stricter}) {_describe_effect(design, price * (1 - value) / value)}"


def _describe_step(value: xr.DataArray, name: str) -> str:
    """Describe a 1 % increase in a value, as in "1 % more flow".

    For a temperature, give the increased value instead, because 1 % means different things in kelvin and in °C.
    """
    display = choose_display(value)
    if units.has_dimension(display.unit, "K"):
        return f"moving {name}to {display.text(1.01 * value.item())}"
    return f"1 % more {name}".strip()


def _select_active_prices(prices: xr.DataArray) -> dict[str, float]:
    """Return, by name, the shadow prices (the objective's sensitivities to limits) that are finite and not near 0."""
    pairs = zip(prices[prices.dims[0]].values.tolist(), prices.values.tolist(), strict=True)
    return {name: price for name, price in pairs if NO_PRICE < abs(price) < math.inf}


def _describe_effect(design: xr.Dataset, price: float) -> str:
    """Describe a per cent change in the objective, as in "costs 0.22 % more volume"."""
    objective = design.attrs["objective"]
    change = f"{number_text(abs(price), 2 if abs(price) < 10 else 3)} %"
    rises = price * design[objective].item() > 0
    more, less = ("costs", "saves") if design.attrs["sense"] == "minimize" else ("gains", "loses")
    return f"{more} {change} more {objective}" if rises else f"{less} {change} of {objective}"


def describe_prices(design: xr.Dataset) -> list[str]:
    """Say, for each active requirement, what moving its limit would do to the objective."""
    active_prices = _select_active_prices(design["shadow_price"])
    return [f"{_describe_price(design, name, price, f'{name} ')}." for name, price in active_prices.items()]


def describe_bounds(design: xr.Dataset) -> list[str]:
    """Say, for each factor that an end of its range stops from improving the objective, what a 1 % rise would do."""
    sentences = []
    for name, price in _select_active_prices(design["bound_price"]).items():
        effect = _describe_effect(design, price)
        if design[name].ndim:
            sentences.append(f"{name} is at a bound in {count_at_bounds(design[name])}: 1 % more of those {effect}.")
        else:
            step = _describe_step(design[name], "")
            sentences.append(f"{name} is at its bound, {format_value(design[name])}: {step} {effect}.")
    return sentences
