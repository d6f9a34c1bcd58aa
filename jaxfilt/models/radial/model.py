"""The radial bed as a model that the verbs can explore."""

from collections.abc import Callable
from math import isinf
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Values
from jaxfilt.engine.graph.tracing import is_traced
from jaxfilt.models import builtin, transport
from jaxfilt.models.glossary import RADIAL_CURVES, RADIAL_INPUTS, RADIAL_OUTPUTS
from jaxfilt.models.radial.beds import BedState, ExactBed, ResolvedBed
from jaxfilt.numerics import integrators
from jaxfilt.numerics.functions import Real, at_least_some, quotient, relative_gap
from jaxfilt.physics import radial
from jaxfilt.study.model import Analysis, Curve, Residuals, Schema

DEFAULTS: dict[str, Any] = dict.fromkeys(("attachment_exponent", "detachment", "detachment_exponent"), 0.0)
DEFAULTS |= {"fill_exponent": 1.0, "permeability_exponent": 2.0, "method": "auto", "cells": 64}
NEEDED = ("attachment", "inner_radius", "clogging", "outlet_limit", "head_limit")
NEEDS = dict.fromkeys(("outlet", "head"), "an elapsed time among the inputs")
HORIZON = 1e3  # a limit is never reached if it isn't within this many times what the bed takes to settle or plug
TIMES, RADII = 101, 51


ASSUMPTIONS = (
    "The bed is Polyakov's: a ring of grains that is fed from outside at a constant flow. All values are pure numbers.",
    "Capture and detachment are powers of the local velocity, and don't change as the bed fills.",
    "The deposit lowers the permeability, but doesn't change the transport.",
)
WARNINGS = (
    Diagnostic(
        "zero-life", "protective_time", "the first filtrate is already at outlet_limit, so protective_time is 0."
    ),
    Diagnostic("infinite", "protective_time", "the outlet never reaches outlet_limit, so protective_time is infinite."),
    Diagnostic("infinite", "head_time", "the head never reaches head_limit, so head_time is infinite."),
    Diagnostic("infinite", "head", "the bed has plugged by the elapsed time, so its head is infinite."),
    Diagnostic("coarse", "discretisation_error", "the times move by over 1 % at half the resolution. Raise cells."),
)


class RadialResiduals(Residuals):
    def scaled(self, outputs: Values, name: str, limit: Any, scale: Any) -> Array:
        # These times are 0 for every bed whose first filtrate is too dirty, however dirty it is.
        shortfall = outputs["_shortfall"] if name in ("protective_time", "run_time") else 0
        return super().scaled(outputs, name, limit, scale) + shortfall


class RadialAnalysis(Analysis):
    def warnings(self, design: Values, outputs: Values) -> list[Diagnostic]:
        applies = {"zero-life": lambda value: value == 0, "infinite": isinf, "coarse": lambda value: value > 0.01}
        return [each for each in WARNINGS if each.subject in outputs and applies[each.code](outputs[each.subject])]

    def assumptions(self, design: Values) -> list[str]:
        return [*ASSUMPTIONS]

    def curves(self, design: Values, outputs: Values) -> dict[str, Curve]:
        times = [outputs["protective_time"], outputs["head_time"], design.get("elapsed", 0.0)]
        span = max(time for time in times if time < jnp.inf)
        return builtin.labelled(builtin.once(_curves, _with_method(design) | {"span": span}), RADIAL_CURVES)


class RadialModel(builtin.BuiltIn):
    """Run times of a radial bed."""

    schema = Schema(RADIAL_OUTPUTS | RADIAL_INPUTS, RADIAL_INPUTS, ("cells",), NEEDS)
    residuals, analysis, is_costly = RadialResiduals(), RadialAnalysis(), True

    def __init__(self, inputs: Values) -> None:
        self.inputs = DEFAULTS | dict(inputs)
        for name in NEEDED:
            if name not in inputs:
                raise InputError(f"{name} is missing. Add it to [inputs].")

    def identity(self, varying: Any) -> Any:
        return "radial-bed"

    def function(self, design: dict[str, Any]) -> Values:
        return builtin.compiled(_outputs, _with_method(design), adaptive=True)


def _with_method(design: Values) -> dict[str, Any]:
    """An exponent that is being varied or differentiated might be anything, so it gets the cells."""
    exponent = design["detachment_exponent"]
    is_zero = not is_traced(exponent) and not np.any(np.asarray(exponent))
    return {**design, "method": "exact" if design["method"] == "auto" and is_zero else "resolved"}


def _bed(inputs: Values, stride: int = 1) -> ExactBed:
    return ExactBed(inputs) if inputs["method"] == "exact" else ResolvedBed(inputs, inputs["cells"], stride)


def _head(bed: ExactBed, state: BedState) -> Array:
    loaded = bed.clogging(state)
    return jnp.where(loaded.opening > 0, 1 + loaded.added, jnp.inf)


def _times(bed: ExactBed) -> dict[str, Array]:
    inputs = bed.inputs

    def of_head(state: BedState) -> list[Real]:
        added, opening = bed.clogging(state)
        return [-opening, transport.resistance_margin((1 + added) / inputs["head_limit"], opening)]

    def of_outlet(state: BedState) -> list[Real]:
        return [jnp.log(at_least_some(bed.outlet(state)) / inputs["outlet_limit"])]

    slowest = inputs["detachment"] * jnp.minimum(inputs["inner_radius"] ** -inputs["detachment_exponent"], 1)
    settling = quotient(1 + bed.ntu(inputs["inner_radius"]), slowest, 0.0)
    plugging = quotient(1.0, inputs["clogging"] * inputs["attachment"], 0.0)
    horizon = HORIZON * (1 + settling + plugging)

    def first(margins: Callable[[BedState], list[Real]], scale: Real) -> Array:
        span = jnp.where(scale > 0, scale / 2, horizon), horizon
        end = integrators.to_event(
            bed.step, bed.start, lambda at: jnp.stack(margins(at)), lambda at: at.time, jnp.any, span
        )
        return jnp.where(end.lost, jnp.nan, jnp.where(end.reached.any(), end.state.time, jnp.inf))

    return {"protective_time": first(of_outlet, settling), "head_time": first(of_head, plugging)}


def _outputs(inputs: Values) -> dict[str, Real]:
    bed = _bed(inputs)
    times, ntu = _times(bed), bed.ntu(inputs["inner_radius"])
    outputs: dict[str, Real] = {
        **times,
        "run_time": jnp.minimum(*times.values()),
        "initial_outlet": jnp.exp(-ntu),
        "widest_inner_radius": radial.radius_for(
            inputs["outlet_limit"], inputs["attachment"], inputs["attachment_exponent"]
        ),
        "discretisation_error": 0.0,
        "_shortfall": jnp.log(jnp.clip(ntu / -jnp.log(inputs["outlet_limit"]), 1e-12, 1)),
    }
    if inputs["method"] == "resolved":
        coarse = _times(_bed(builtin.without_gradients(inputs), stride=2))
        gaps = (relative_gap(jax.lax.stop_gradient(times[name]), coarse[name]) for name in times)
        outputs["discretisation_error"] = jnp.maximum(*gaps)
    if "elapsed" in inputs:
        state = jax.tree.map(
            lambda each: each[0], integrators.through_stops(bed.step, bed.start, inputs["elapsed"][None])
        )
        outputs |= {"outlet": bed.outlet(state), "head": _head(bed, state)}
    return outputs


def _curves(inputs: Values) -> dict[str, Array]:
    bed, radii = _bed(inputs), jnp.linspace(1, inputs["inner_radius"], RADII)

    def moment(state: BedState) -> dict[str, Array]:
        profiles = dict(zip(("concentration_history", "deposit_history"), bed.profiles(state, radii), strict=True))
        return {"time": state.time, "outlet_history": bed.outlet(state), "head_history": _head(bed, state), **profiles}

    states = integrators.through_stops(bed.step, bed.start, inputs["span"] * jnp.linspace(0, 1, TIMES))
    return jax.vmap(moment, out_axes=-1)(states) | {"radius": radii}
