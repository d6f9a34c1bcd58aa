"""How well a depth stage catches particles, by whichever law it names."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfilt.engine.graph.choices import choose
from jaxfilt.models.feed import Feed
from jaxfilt.models.glossary import ASSUMED
from jaxfilt.models.stack.stages import Stage
from jaxfilt.numerics.functions import Real
from jaxfilt.physics import collectors, pressure


def conditions(stage: Stage, feed: Feed, velocity: Real, size: Real) -> dict[str, Any]:
    """All that a capture law may take, where the flow per area is `velocity`."""
    (viscosity, density, _), grain = feed.liquid, stage.structure.grain
    diffusivity = collectors.diffusivity(size, feed.temperature, viscosity)
    return {
        **stage.inputs,
        **{"size": size, "size_classes": feed.sizes.diameters, "particle_density": feed.particle_density},
        **{"velocity": velocity, "temperature": feed.temperature, "viscosity": viscosity, "fluid_density": density},
        **{"pore": stage.pore, "grain": grain, "porosity": stage.porosity, "diffusivity": diffusivity},
        "thickness": stage.thickness,
        "aspect": size / grain,
        "peclet": velocity * grain / diffusivity,
        "gravity": collectors.gravity_number(size, velocity, viscosity, density, feed.particle_density),
        "reynolds": pressure.pore_reynolds(density, viscosity, velocity, stage.pore, stage.porosity),
        "schmidt": viscosity / density / feed.diffusivity,
    }


def mechanisms_at_face(stage: Stage, feed: Feed, velocity: Real, size: Real) -> Array:
    """The single-collector efficiencies at a clean stage's face, stacked. A surface stage's are 0."""
    values, mechanisms = conditions(stage, feed, velocity / stage.flow_area.inlet, size), collectors.Mechanisms()
    if stage.is_depth:
        mechanisms = choose(values["capture"], lambda name: stage.spec.capture_laws[name].by_mechanism(values))
    return jnp.stack([jnp.broadcast_to(each, jnp.shape(size)) for each in mechanisms])


def filter_coefficient(stage: Stage, feed: Feed, velocity: Real, size: Real) -> Array:
    """``1 / λ`` where the flow per area is `velocity`."""
    exponent = stage.inputs.get("velocity_exponent")
    held = velocity if exponent is None else stage.inputs.get("reference_velocity", ASSUMED["reference_velocity"])
    values = conditions(stage, feed, held, size)
    by_law = choose(values["capture"], lambda name: stage.spec.capture_laws[name].coefficient(values))
    return by_law if exponent is None else by_law * (velocity / held) ** exponent


def transfer_units(stage: Stage, feed: Feed, velocity: Real, size: Real) -> Array:
    """``H / λ``: a depth stage lets through ``exp(-H / λ)`` of the particles of this size."""
    if stage.curve:
        return stage.curve.transfer_units(size)
    coefficient = stage.flow_area.mean(lambda area: filter_coefficient(stage, feed, velocity / area, size))
    return jnp.asarray(stage.thickness * coefficient)
