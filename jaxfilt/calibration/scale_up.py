"""From a bench test's blocking laws to a batch: Vmax, the fluxes, and the area with an interval that may be trusted."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfilt.calibration import bench
from jaxfilt.calibration.bench import Conditions
from jaxfilt.calibration.result import Series
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Variable
from jaxfilt.explore.regression import Estimate, Solution
from jaxfilt.io.log import Log
from jaxfilt.physics import fouling

CLEAN_FLUX = Variable("flux through the clean filter", "m/s", "L/m²h")
BATCH_FLUX = Variable("mean flux of the batch on the required area", "m/s", "L/m²h")
VMAX = Variable("volume per area that would plug the filter, by the standard law", "m", "L/m²")
TEST_VMAX = Variable("volume that would plug the test filter, by the standard law", "m^3", "L")
LEAST_DRIFT = 0.1  # of ln area, for each e-fold by which the batch outlasts the test

Figure = tuple[Estimate, Variable]


def rates_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """By mechanism."""
    return {name.removesuffix("_rate"): value for name, value in values.items() if name.endswith("_rate")}


def shape(quantity: str, values: Mapping[str, Any], time: Any) -> Any:
    """The readings over the first flow or the first pressure."""
    rates = rates_in(values)
    if quantity == "pressure_drop":
        return fouling.pressure_at_constant_flow(rates, time)
    volume, flux = jax.jvp(lambda at: fouling.volume_at_constant_pressure(rates, at), (time,), (jnp.ones_like(time),))
    return volume if quantity == "filtrate" else flux


class ScaleUp(NamedTuple):
    """A test, and what is asked of the batch. Fouling goes with the volume per area."""

    series: Series
    log: Log
    conditions: Conditions

    def _flux(self, values: Mapping[str, float]) -> float:
        if "initial_pressure_drop" in values:
            return bench.steady_flux(self.log, self.conditions)
        return values["initial_flux"] if "initial_flux" in values else values["initial_flow"] / self.conditions["area"]

    def figures(self, best: Solution, standard: Solution) -> dict[str, Figure]:
        """Those that the conditions allow."""

        def plugged(values: Mapping[str, float]) -> float:
            return 2 / max(values["standard_rate"], 1e-30)

        found = {}
        if "initial_flow" in standard.parameters:
            found["vmax"] = standard.derived(lambda values: values["initial_flow"] * plugged(values)), TEST_VMAX
        with suppress(InputError):  # the area or the flow isn't known
            found["vmax"] = standard.derived(lambda values: self._flux(values) * plugged(values)), VMAX
            found["clean_flux"] = best.derived(self._flux), CLEAN_FLUX
        return found

    def batch_flux(self, area: Estimate) -> Figure:
        """Its low end goes with the area's high one."""
        flow = self.conditions["batch"] / self.conditions["batch_time"]
        return Estimate(flow / area.value, flow / area.high, flow / area.low), BATCH_FLUX

    def area(self, laws: Sequence[Solution], early: Solution | None) -> tuple[Estimate, float]:
        """By the first of the plausible `laws`, and how many times the test's length the batch is.

        The interval spans all of theirs. Beyond the test it widens, by twice what the answer has moved since the
        `early` fit of half the test, and at least by `LEAST_DRIFT`.
        """
        with jax.enable_x64():
            areas = np.log([law.derived(self._area) for law in laws])
            moved = abs(np.log(self._area(early.values())) - areas[0, 0]) if early else 0.0
        duration, values = self.conditions["batch_time"], laws[0].values()
        if "initial_pressure_drop" in values:
            duration = self.conditions["batch"] / (np.exp(areas[0, 0]) * self._flux(values))
        beyond = max(np.log(reach := duration / self.series.at[-1]), 0)
        drift = max(2 * moved * min(beyond / np.log(2), 1), LEAST_DRIFT * beyond)
        below, above = np.hypot([areas[0, 0] - areas[:, 1].min(), areas[:, 2].max() - areas[0, 0]], drift).clip(0, 300)
        factor = self.conditions.get("safety_factor", 1.0)
        return Estimate(*(factor * np.exp(areas[0, 0] + np.array([0, -below, above]))).tolist()), reach

    def _area(self, values: Mapping[str, float]) -> float:
        """At the test's pressure. Or at constant flow, that on which the batch ends at `end_pressure`."""
        from scipy.optimize import brentq

        batch, duration, flux = self.conditions["batch"], self.conditions["batch_time"], self._flux(values)
        if "initial_pressure_drop" not in values:
            return batch / (flux * float(shape("filtrate", values, duration)))

        def excess(log_area: float) -> float:
            test_time = batch / (np.exp(log_area) * flux)  # at the same volume per area
            clean_drop = values["initial_pressure_drop"] * test_time / duration  # which goes with the flux
            return np.log(
                clean_drop * float(shape("pressure_drop", values, test_time)) / self.conditions["end_pressure"]
            )

        return float(np.exp(brentq(excess, -60, 60)))
