"""The glossary: the name, unit, valid range and meaning of every input, output and curve of the built-in models.

Error messages, study files, reports and the manual all take their wording from these tables.
"""

import math
from dataclasses import replace
from typing import Any

from jaxfilt.common.variables import Ends, Variable
from jaxfilt.physics.cake import CAKE_TORTUOSITY
from jaxfilt.physics.capture import MOLECULAR_DIFFUSIVITY, TRANSITION_REYNOLDS
from jaxfilt.physics.collectors import HAMAKER


def _positive(description: str, unit: str = "1", shown: str = "") -> Variable:
    """Define a quantity that must be greater than 0."""
    return Variable(description, unit, shown, low=0)


def _share(description: str, ends: Ends = "()") -> Variable:
    """Define a fraction between 0 and 1. `ends` says, in interval notation, whether 0 and 1 are allowed."""
    return Variable(description, low=0, high=1, ends=ends)


def _by_volume(description: str, ends: Ends = "()") -> Variable:
    """Define a volume fraction, which lies between 0 and 1."""
    return replace(_share(description, ends), basis="volume")


def _choice(description: str, *options: str) -> Variable:
    """Define an input whose value is text, such as one of the named `options`."""
    return Variable(description, unit="", options=options)


def _money(description: str) -> Variable:
    """Define an amount of money, which has no unit and can't be negative."""
    return Variable(description, low=0, ends="[)")


def _count(description: str, least: int) -> Variable:
    """Define a whole number from `least` up to a million."""
    return Variable(description, low=least, high=1_000_000, ends="[]", integer=True)


def _beta(description: str) -> Variable:
    """Define a variable for a beta ratio: the particles above a size upstream of a filter over those downstream.

    The variable's ceiling is a million, as no test counts enough particles to measure a higher ratio.
    """
    return Variable(description, ceiling=1e6)


def _removal(description: str, low: float = 0, ends: Ends = "[]") -> Variable:
    """Define a variable for a removal efficiency, shown as a percentage, with a ceiling of 99.9999 %.

    That ceiling equals a beta ratio of a million, the highest that a test can measure.
    """
    return Variable(description, shown="%", low=low, high=1, ends=ends, ceiling=1 - 1e-6)


FLUID = {
    "name": _choice("a liquid whose properties are known"),
    "temperature": _positive("temperature of the liquid", "K", "°C"),
    "viscosity": _positive("dynamic viscosity", "Pa s", "mPa·s"),
    "kinematic_viscosity": _positive("kinematic viscosity", "m^2/s", "cSt"),
    "viscosity_40": Variable("an oil's kinematic viscosity at 40 °C", "m^2/s", "cSt", low=0.21e-6),
    "viscosity_100": Variable("an oil's kinematic viscosity at 100 °C", "m^2/s", "cSt", low=0.21e-6),
    "fluid_density": _positive("density of the liquid", "kg/m^3", "kg/m³"),
    "surface_tension": _positive("surface tension of the liquid", "N/m", "mN/m"),
    "diffusivity": _positive("molecular diffusivity in the liquid, for blended capture", "m^2/s", "m²/s"),
}

CONTAMINANT = {
    "concentration": _by_volume("volume fraction of dirt in the feed", "[)"),
    "cleanliness": _choice('ISO 4406 code of the feed, such as "21/19/16", in place of concentration and sizes'),
    "shape_factor": _positive("a particle's volume over that of a sphere of the size that a counter gives it"),
    "particle_density": _positive("density of the particles", "kg/m^3", "kg/m³"),
    "cake_porosity": _by_volume("porosity of the cakes of sieved dirt"),
    "cake_tortuosity": Variable("tortuosity of those cakes", low=1, ends="[)"),
    "deposit_porosity": _by_volume("porosity of the deposit inside depth stages", "[)"),
    "specific_resistance": _positive("measured resistance of a cake per mass of dirt on an area", "m/kg", "m/kg"),
    "compressibility": Variable(
        "power of its pressure drop by which a cake's resistance grows", low=0, high=0.95, ends="[]"
    ),
    "reference_pressure": _positive(
        "pressure drop at which a compressible cake has its nominal resistance", "Pa", "kPa"
    ),
}
# The bases on which a study may give the concentration of dirt. The value isn't converted to another basis when the
# study is read, because the densities that the conversion needs may vary between designs.
CONCENTRATIONS = {
    "volume": CONTAMINANT["concentration"],
    "mass per volume": Variable("mass of dirt per volume of feed", "kg/m^3", "mg/L", low=0, ends="[)"),
    "mass": Variable("mass fraction of dirt in the feed", "1", "wt%", low=0, high=1, ends="[)", basis="mass"),
}

SIZES = {
    "by": _choice("what the shares or the median count", "volume", "mass", "number"),
    "edges": Variable("rising edges of the size classes", "m", "µm", low=0, ends="[)"),
    "diameters": _positive("single particle diameters", "m", "µm"),
    "means": _positive("each class's own diameter, in place of its midpoint", "m", "µm"),
    "shares": Variable("each class's share, on any scale", low=0, ends="[)"),
    "dust": _choice("a test dust of ISO 12103-1, in place of a table", "A1", "A2", "A3", "A4"),
    "law": _choice("a size law in place of a table", "log-normal", "rosin-rammler"),
    "median": _positive("median of the log-normal law", "m", "µm"),
    "spread": Variable("geometric standard deviation of the log-normal law", low=1, high=20),
    "scale": _positive("size that 63.2 % of the volume lies below, in the Rosin–Rammler law", "m", "µm"),
    "exponent": Variable("exponent of the Rosin–Rammler law", low=0.2, ends="[)"),
    "classes": Variable("how many classes stand for the law", low=2, high=1000, ends="[]", integer=True),
}
SIZE_INPUTS = {f"sizes_{key}": variable for key, variable in SIZES.items()}

OPERATION = {
    "drive": _choice("what pushes the liquid", "constant-flow", "constant-pressure", "pump"),
    "flow": _positive("flow through the clean filter", "m^3/s", "L/min"),
    "velocity": _positive("clean flow per face area", "m/s", "mm/s"),
    "pressure": _positive("the constant pressure across the filter", "Pa", "kPa"),
    "shutoff_pressure": _positive("the pump's pressure at no flow", "Pa", "kPa"),
    "free_flow": _positive("the pump's flow against no pressure", "m^3/s", "L/min"),
    "end_pressure": _positive("pressure drop at which the filter is spent", "Pa", "kPa"),
    "resistance_ratio": Variable("resistance over its clean value when the filter is spent", low=1, ends="[)"),
    "end_time": _positive("time at which the run ends, if no other limit has ended it", "s", "h"),
    "end_volume": _positive("filtrate at which the run ends, if no other limit has ended it", "m^3", "L"),
    "downtime": Variable("time between two runs, to empty, clean and close", "s", "h", low=0, ends="[)"),
    "wash_ratio": Variable("volume of wash over filtrate, passed at the run's final flow", low=0, ends="[)"),
    "elements": _count("number of elements that share the flow", 1),
    "housing_cv": _positive("flow coefficient of the whole housing: US gallons of water per minute at 1 psi"),
    "housing_kv": _positive("flow coefficient of the whole housing: m³ of water per hour at 1 bar"),
    "housing_drop": _positive("the empty housing's pressure drop at each housing_flow, in place of Cv", "Pa", "kPa"),
    "housing_flow": _positive("one or more rising flows at which the housing's drop is given", "m^3/s", "L/min"),
    "housing_density": _positive("density of the liquid in that test, if it is another", "kg/m^3", "kg/m³"),
    "bypass_pressure": _positive("pressure drop across the stages at which a valve opens", "Pa", "kPa"),
    "losses": _choice("the losses that the drive and the end of life count", "all", "viscous"),
    "backwash_velocity": _positive("upward flow per area that washes a granular bed", "m/s", "m/h"),
    "backwash_time": _positive("length of one backwash, which uses filtrate", "s", "min"),
    "geometry": _choice("shape of the element, and the way through it"),
    "area": _positive("face area of one element", "m^2", "cm²"),
    "pleats": _count("number of pleats", 3),
    "rating": _positive("particle size at which removal is stated", "m", "µm"),
    "fineness_efficiency": Variable("removal that fineness speaks of", shown="%", low=0, high=1),
    "method": _choice("how the deposit is spread over depth", "profile", "uniform", "superposed", "resolved"),
}

# The inputs that may be lists, to give several points on an empty housing's pressure-drop curve.
HOUSING_LISTS = ("housing_drop", "housing_flow")

TANK = {
    "tank_volume": _positive("volume of the stirred tank that the filtrate returns to", "m^3", "L"),
    "ingression": Variable("mass of dirt that enters the tank per time", "kg/s", "g/h", low=0, ends="[)"),
    "ingression_count": Variable(
        "particles from ingression_size up that enter the tank per time", "1/s", "1/min", low=0, ends="[)"
    ),
    "ingression_size": _positive("size that ingression_count counts from", "m", "µm"),
    "injection_rate": Variable("ingression, as a test rig calls it", "kg/s", "g/h", low=0, ends="[)"),
    "target_cleanliness": _choice('ISO 4406 code that time_to_clean speaks of, such as "16/14/11"'),
    "cleanup_share": Variable(
        "share of the tank's first particles that counts as clean", shown="%", low=1e-6, high=1, ends="[)"
    ),
}

# The inputs for the cost of ownership. Money is a plain number, in any one currency.
OWNERSHIP = {
    "operating_time": Variable("time in service in a year", "s", "h", low=0, high=366 * 86400, ends="(]"),
    "changeout_cost": _money("cost of one change-out, apart from its parts"),
    "energy_price": Variable("price of the pump's energy", "1/J", "1/kWh", low=0, ends="[)"),
    "pump_efficiency": Variable("hydraulic power over the power paid for", shown="%", low=0, high=1, ends="(]"),
    "time_share": Variable("share of the time that a case takes up", shown="%", low=0, high=1, ends="(]"),
}

# The inputs of the "resolved" method, which cuts each depth stage into cells and steps through time.
RESOLVED = {
    "breakthrough": Variable("efficiency at which the filter is spent", shown="%", low=0, high=1),
    "cells": Variable("cells in each depth stage", low=4, high=4096, ends="[]", integer=True),
    "step_tolerance": Variable("relative error allowed in one step", low=1e-11, high=0.01, ends="[]"),
}

# `DEPOSIT` and `LOADING` hold the inputs that describe how caught dirt builds up inside a depth stage. A study may give
# them on one stage, or in [operation] for all depth stages. Only method = "resolved", which steps through time cell by
# cell, takes all of them. The methods that use closed formulas take only those in `DEPOSIT`.
DEPOSIT = {
    "clogging_coefficient": _positive("b in the permeability law k₀/k = (1 + bφ)⁶, which sets a nonwoven's capacity"),
    "deposit_spread": Variable(
        "number of pores by which dirt comes to rest deeper than it is caught", low=0, high=1000, ends="[]"
    ),
}
LOADING = {
    **DEPOSIT,
    "feedback": _choice("how the deposit changes capture", "frozen", "narrowing", "ripening", "blocking"),
    "max_deposit": _by_volume("volume of dirt per volume of stage at which blocking stops capture"),
    "ripening_strength": _positive("how many times as well as the medium the deposit catches dirt, in ripening"),
    "cake_onset": Variable(
        "filled share of the face's pores at which all further dirt builds a cake", low=0, high=0.95, ends="(]"
    ),
    "detachment": Variable("share of the deposit that comes loose per time", "1/s", "1/h", low=0, ends="[)"),
    "detachment_exponent": Variable("power of the velocity by which detachment grows", low=-10, high=10, ends="[]"),
    "detachment_velocity": _positive("flow per area at which detachment has its nominal value", "m/s", "mm/s"),
    "fill_exponent": Variable("m1 in the permeability law", low=0.1, high=10, ends="[]"),
    "permeability_exponent": Variable("m2 in the permeability law", low=0, high=20, ends="[]"),
}

# The inputs of a stage with medium = "rated", which come from a data sheet or a bench test.
SHEET = {
    "resistance": Variable("pressure drop over viscosity and flow per area", "1/m", "1/m", low=0, ends="[)"),
    "resistance_exponent": Variable(
        "power of the drive's pressure, over reference_pressure, by which resistance grows", low=-2, high=2, ends="[]"
    ),
    "rated_drop": _positive("one clean element's pressure drop, at rated_flow and rated_viscosity", "Pa", "kPa"),
    "drop_per_flow": _positive("one clean element's drop over its flow, at rated_viscosity", "Pa s/m^3", "bar/(L/min)"),
    "rated_flow": _positive("flow through one element in the sheet's test", "m^3/s", "L/min"),
    "rated_viscosity": _positive("viscosity in the sheet's test", "Pa s", "mPa·s"),
    "rated_kinematic_viscosity": _positive("kinematic viscosity in the sheet's test", "m^2/s", "cSt"),
    "rated_density": _positive("density of the liquid in the sheet's test", "kg/m^3", "kg/m³"),
    "beta_sizes": Variable("sizes from which the sheet's ratios count", "m", "µm", low=1e-9, high=0.01, ends="[]"),
    "beta_ratios": Variable("particles of test dust A3, upstream over downstream", low=1, high=1e9, ends="(]"),
    "nominal_rating": Variable("size that the sheet rates the element at", "m", "µm", low=1e-9, high=0.01, ends="[]"),
    "nominal_efficiency": Variable("share stopped of the particles from nominal_rating up", shown="%", low=0, high=1),
    "log_reduction": Variable("log₁₀ of feed over filtrate, at nominal_rating itself", low=0, high=15, ends="(]"),
    "capacity": _positive("mass of dirt that one element holds at capacity_pressure", "kg", "g"),
    "capacity_pressure": _positive("pressure drop at which the sheet's test ended", "Pa", "kPa"),
    "capacity_flow": _positive("flow through one element in the test of its capacity", "m^3/s", "L/min"),
}
# The data-sheet inputs that may be lists, with one value for each rated particle size.
SHEET_LISTS = ("beta_sizes", "beta_ratios", "nominal_rating", "nominal_efficiency", "log_reduction")

STAGE = {
    "kind": _choice("whether the stage only sieves, or also catches dirt inside", "surface", "depth"),
    "medium": _choice("structure of the medium"),
    "pore": _positive("mean pore", "m", "µm"),
    "grain": _positive("grain or fibre diameter", "m", "µm"),
    "porosity": _by_volume("porosity"),
    "tortuosity": Variable("tortuosity of the pores", low=1, ends="[)"),
    "thickness": _positive("thickness", "m", "mm"),
    "permeability": _positive("measured viscous permeability", "m^2", "µm²"),
    "max_pore": _positive("measured largest pore", "m", "µm"),
    "bubble_point": _positive("gas pressure that opens the largest wetted pore, in place of max_pore", "Pa", "kPa"),
    "bubble_point_tension": _positive("surface tension of the liquid in the bubble-point test", "N/m", "mN/m"),
    "solid_density": _positive("density of the fibre, grain or wire itself", "kg/m^3", "kg/m³"),
    "area": _positive("own area, where it is not the face's", "m^2", "cm²"),
    "contact_angle": Variable("contact angle of the liquid", "rad", "deg", low=0, high=math.pi, ends="[]"),
    "capture": _choice("law of capture"),
    "sticking": Variable(
        "attachment efficiency: the share of the particles that touch a grain and stay. Rough grains may pass 1",
        low=0,
        high=10,
        ends="[]",
    ),
    "velocity_exponent": Variable(
        "power of the velocity that capture goes with, in place of its law's", low=-3, high=3, ends="[]"
    ),
    "reference_velocity": _positive("flow per area at which that capture is its law's", "m/s", "mm/s"),
    "hamaker": _positive("Hamaker constant of particle and grain across the liquid", "J", "J"),
    "critical_reynolds": _positive("Reynolds number at which blended capture turns turbulent"),
    "price": Variable("price per volume of medium, in any one currency", "1/m^3", "1/L", low=0, ends="[)"),
    "part_price": _money("price of one element"),
    "elements": _count("own number of elements, in a train of housings", 1),
    "end_pressure": _positive("own pressure drop at which it is changed, in a train of housings", "Pa", "kPa"),
    **SHEET,
    **LOADING,
}

OUTPUTS = {
    "life": Variable("time until the filter is spent", "s", "h"),
    "efficiency": _removal("clean removal at the rating size"),
    "beta": _beta("particles from the rating size up, upstream over downstream"),
    "cumulative_efficiency": _removal("clean removal of the particles from the rating size up: 1 − 1/beta"),
    "log_reduction": Variable("log₁₀ of feed over filtrate at the rating size, when clean", ceiling=15),
    "fineness": Variable("least size above which clean removal is at least fineness_efficiency", "m", "µm"),
    "absolute_rating": Variable("largest particle that can pass: the sieving cut", "m", "µm"),
    "pressure_drop": Variable("clean pressure drop", "Pa", "kPa"),
    "head_loss": Variable("clean pressure drop, as a height of the liquid", "m", "m"),
    "bypass_share": Variable("share of the flow that bypasses the clean filter", shown="%", low=0, high=1, ends="[]"),
    "wetting_pressure": Variable("pressure that wets the dry stages", "Pa", "kPa"),
    "flow": OPERATION["flow"],
    "velocity": OPERATION["velocity"],
    "reynolds": Variable("largest pore Reynolds number"),
    "filtrate": Variable("volume passed when spent", "m^3", "L"),
    "dirt_capacity": Variable("mass of dirt held when spent, cakes included", "kg", "g"),
    "cake_thickness": Variable("thickness of all cakes when spent", "m", "mm"),
    "cycle_time": Variable("time to filter, wash and make ready again", "s", "h"),
    "cycle_rate": Variable("filtrate over cycle_time", "m^3/s", "L/min"),
    "net_rate": Variable("filtrate less the backwash, over cycle_time", "m^3/s", "L/min"),
    "recovery": Variable("share of the filtrate that the backwash leaves", shown="%"),
    "yearly_cost": Variable("cost of a year's change-outs and energy"),
    "yearly_parts_cost": Variable("cost of a year's change-outs, parts included"),
    "yearly_energy_cost": Variable("cost of a year's energy to push the liquid through"),
    "volume": Variable("volume of all stages", "m^3", "cm³"),
    "envelope": Variable("space that the filter takes when spent, cakes included", "m^3", "cm³"),
    "mass": Variable("mass of the stages that have a solid_density", "kg", "g"),
    "medium_area": Variable("area of the pleated media, unfolded", "m^2", "cm²"),
    "pleat_gap": Variable("gap between two pleats, at their mid radius", "m", "mm"),
    "core_gap": Variable("gap between two pleats at the core, where it is least", "m", "mm"),
    "fluidisation_velocity": Variable("backwash that lifts the d90 grain of every bed", "m/s", "m/h"),
    "expansion": Variable("growth in the beds' depth under backwash", shown="%"),
    "depth": Variable("thickness of the depth stages", "m", "mm"),
    "specific_throughput": Variable("clean flow per volume of filter", "1/s", "1/min"),
    "cost": Variable("price of the media per volume of filtrate", "1/m^3", "1/L"),
    "clogging_ratio": Variable("mean size of the entering dirt over the pore, in the worst depth stage"),
    "nonuniformity": Variable("how far the depth stages are from filling evenly"),
    "feed_concentration": Variable("mass of dirt per volume that the cleanliness stands for", "kg/m^3", "mg/L"),
    **{f"iso_{size}": Variable(f"ISO 4406 code at {size} µm, of the filtrate or of any tank") for size in (4, 6, 14)},
    "time_to_clean": Variable("time until the tank reaches target_cleanliness", "s", "min"),
    "tank_concentration": Variable("mass of dirt per volume in the tank, when steady or spent", "kg/m^3", "mg/L"),
    "final_efficiency": _removal("removal at the rating size when spent", -math.inf, "(]"),
    "final_beta": _beta("beta when spent"),
    "mean_beta": _beta("beta of all the particles counted over life"),
    "cleanup_time": Variable(
        "time until the tank's particles from the rating size up fall to cleanup_share", "s", "min"
    ),
    "inner_radius": _positive("inner radius of the cylinder", "m", "mm"),
    "outer_radius": _positive("outer radius of the cylinder", "m", "mm"),
    "discretisation_error": Variable(
        "change in life, dirt capacity or final efficiency at half the resolution", shown="%"
    ),
}

# When the stages are separate housings in series, each stage also has these outputs, prefixed with the stage's name.
HOUSING_OUTPUTS = {
    "life": Variable("time until it is changed", "s", "h"),
    "dirt_capacity": Variable("mass of dirt that it holds by then", "kg", "g"),
    "pressure_drop": OUTPUTS["pressure_drop"],
}

# A law (a medium, capture law, liquid or geometry) may state a range of validity for its own inputs, and for these
# quantities. Liquids and geometries may use only `STACK_CONDITIONS`. A quantity that depends on the particle size is
# taken at the study's `rating`, the size at which removal is stated.
STACK_CONDITIONS = {"temperature": Variable("temperature", "K", "°C"), "thickness": Variable("thickness", "m", "mm")}
CONDITIONS = STACK_CONDITIONS | {
    "porosity": Variable("porosity"),
    "pore": Variable("pore", "m", "µm"),
    "grain": Variable("grain", "m", "µm"),
    "size": Variable("rating", "m", "µm"),
    "velocity": Variable("velocity", "m/s", "mm/s"),
    "aspect": Variable("rating over the grain"),
    "peclet": Variable("Péclet number"),
    "reynolds": Variable("Reynolds number"),
    "screen_reynolds": Variable("screen's Reynolds number"),
}

STAGE_TIME = ("stage", "time")
# Each curve's variable and the names of its dimensions. A coordinate, such as time, lists no dimensions.
CURVES = {
    "stage": (Variable("stage, in flow order", unit=""), ()),
    "time": (Variable("time in service", "s", "h"), ()),
    "size": (Variable("particle diameter", "m", "µm"), ()),
    "size_class": (Variable("diameter of the size class", "m", "µm"), ()),
    "beta_size": (Variable("size that beta counts from", "m", "µm"), ()),
    "iso_size": (Variable("size that ISO 4406 counts from", "m", "µm"), ()),
    "relative_depth": (Variable("depth into the stage over its thickness"), ()),
    "mechanism": (Variable("mechanism of capture", unit=""), ()),
    "loss": (Variable("where pressure is lost", unit=""), ()),
    "trial_flow": (Variable("flow", "m^3/s", "L/min"), ()),
    "trial_temperature": (Variable("temperature of the liquid", "K", "°C"), ()),
    "clean_loss": (Variable("part of the clean pressure drop", "Pa", "kPa"), ("loss",)),
    "drop_curve": (
        Variable("clean pressure drop, with any valve shut", "Pa", "kPa"),
        ("trial_temperature", "trial_flow"),
    ),
    "beta_curve": (Variable("particles from this size up, upstream over downstream, when clean"), ("size",)),
    "flow_history": (Variable("flow", "m^3/s", "L/min"), ("time",)),
    "filtrate_history": (Variable("volume passed", "m^3", "L"), ("time",)),
    "drop_history": (Variable("pressure drop of the whole filter", "Pa", "kPa"), ("time",)),
    "pressure_history": (Variable("viscous pressure drop of the stage and its cake", "Pa", "kPa"), STAGE_TIME),
    "cake_history": (Variable("thickness of the cake on the stage", "m", "mm"), STAGE_TIME),
    "pore_history": (Variable("mean pore at the stage's face", "m", "µm"), STAGE_TIME),
    "porosity_history": (Variable("porosity at the stage's face"), STAGE_TIME),
    "permeability_history": (Variable("permeability of the whole stage", "m^2", "µm²"), STAGE_TIME),
    "deposit": (Variable("share of the pore space filled when spent", shown="%"), ("stage", "relative_depth")),
    "grade_efficiency": (Variable("clean removal", shown="%"), ("size",)),
    "collector_efficiency": (Variable("single-collector efficiency of the mechanism"), ("stage", "mechanism", "size")),
    "transfer_units": (
        Variable("-ln of the share at the rating size that the clean stage's capture lets by"),
        ("stage",),
    ),
    "feed_shares": (Variable("share of the feed's dirt, by volume", shown="%"), ("size_class",)),
    "filtrate_shares": (Variable("share of the clean filtrate's dirt, by volume", shown="%"), ("size_class",)),
    "specific_surface": (Variable("wetted surface per volume of clean medium", "1/m"), ("stage",)),
    "regime": (Variable("how the entering dirt clogs the stage", unit=""), ("stage",)),
    "leading_mechanism": (Variable("mechanism that catches most at the rating size", unit=""), ("stage",)),
    "deposit_history": (Variable("share of the pore space filled", shown="%"), ("stage", "relative_depth", "time")),
    "concentration_history": (
        Variable("dirt in the liquid, over that at the inlet"),
        ("stage", "relative_depth", "time"),
    ),
    "efficiency_history": (Variable("removal at the rating size", shown="%"), ("time",)),
    "penetration_history": (Variable("dirt in the filtrate, over that at the inlet"), ("time",)),
    "beta_history": (Variable("particles from this size up, upstream over downstream"), ("beta_size", "time")),
    "dirt_fed": (Variable("mass of dirt that has come to the filter", "kg", "g"), ("time",)),
    "dirt_held": (Variable("mass of dirt in the filter and its cakes", "kg", "g"), ("time",)),
    "dirt_passed": (Variable("mass of dirt that has left the filter", "kg", "g"), ("time",)),
    "tank_history": (Variable("mass of dirt per volume in the tank", "kg/m^3", "mg/L"), ("time",)),
    "count_history": (
        Variable("the tank's particles per volume, from this size up", "1/m^3", "1/mL"),
        ("iso_size", "time"),
    ),
    "iso_history": (Variable("the tank's ISO 4406 code"), ("iso_size", "time")),
}

MOST_FRACTAL_LAYERS = 40
FRACTAL_INPUTS = {
    "multiplicity": Variable("a layer's fibres per volume, over the last layer's", low=1, ends="[)"),
    "similarity": _share("a layer's fibre diameter, fibre length and thickness, over the last layer's"),
    "layers": Variable("number of layers", low=1, high=MOST_FRACTAL_LAYERS, ends="[]", integer=True),
    "fibre": _positive("fibre diameter of the first layer", "m", "µm"),
    "porosity": _by_volume("porosity of the first layer"),
    "thickness": _positive("thickness of the first layer", "m", "mm"),
    "kozeny": _positive("Kozeny's constant"),
    "velocity": _positive("flow per face area", "m/s", "mm/s"),
    "viscosity": FLUID["viscosity"],
    "rating": OPERATION["rating"],
}
FRACTAL_OUTPUTS = {
    "efficiency_bound": Variable("least removal: that by the last layer alone", shown="%", low=0, high=1, ends="[]"),
    "pressure_drop": Variable("pressure drop of all layers", "Pa", "kPa"),
    "pressure_bound": Variable("pressure drop that no number of layers would reach", "Pa", "kPa"),
    "dimension": Variable("fractal dimension of the fibres' surface"),
    "finest_fibre": Variable("fibre diameter of the last layer", "m", "µm"),
    "depth": Variable("thickness of all layers", "m", "mm"),
}
FRACTAL_CURVES = {
    "layer": (Variable("layer, in flow order"), ()),
    "layer_fibre": (Variable("fibre diameter", "m", "µm"), ("layer",)),
    "layer_porosity": (Variable("porosity"), ("layer",)),
    "layer_thickness": (Variable("thickness", "m", "mm"), ("layer",)),
    "layer_pressure_drop": (Variable("pressure drop", "Pa", "kPa"), ("layer",)),
    "layer_efficiency": (Variable("removal by the layer alone", shown="%"), ("layer",)),
}

RADIAL_INPUTS = {
    "attachment": Variable("α, the rate of capture at the fed face", low=0, ends="[)"),
    "attachment_exponent": Variable("l, the power of the velocity by which capture grows", low=-10, high=10, ends="[]"),
    "detachment": Variable("β, the rate at which deposit comes loose at the fed face", low=0, ends="[)"),
    "detachment_exponent": LOADING["detachment_exponent"],
    "inner_radius": _share("inner radius over the outer one, which it lies within"),
    "clogging": Variable("γ, the share of the pores that a unit of deposit fills", low=0, ends="[)"),
    "fill_exponent": LOADING["fill_exponent"],
    "permeability_exponent": LOADING["permeability_exponent"],
    "outlet_limit": _share("outlet concentration, over the feed's, at which the run ends"),
    "head_limit": Variable("head, over its clean value, at which the run ends", low=1),
    "elapsed": Variable("a time at which to give outlet and head", low=0, ends="[)"),
    "method": _choice("the exact solution where it holds, or cells in any case", "auto", "resolved"),
    "cells": replace(RESOLVED["cells"], description="cells in the bed, where it is resolved"),
}
RADIAL_OUTPUTS = {
    "run_time": Variable("time until either limit is reached"),
    "protective_time": Variable("time until the outlet reaches outlet_limit"),
    "head_time": Variable("time until the head reaches head_limit"),
    "initial_outlet": Variable("outlet concentration of the clean bed, over the feed's"),
    "widest_inner_radius": Variable("inner radius at which initial_outlet would be outlet_limit, or 0"),
    "outlet": Variable("outlet concentration at the elapsed time, over the feed's"),
    "head": Variable("head at the elapsed time, over its clean value"),
    "discretisation_error": Variable("change in either time at half the resolution; 0 if exact", shown="%"),
}
RADIAL_CURVES = {
    "time": (Variable("time"), ()),
    "radius": (Variable("radius over the outer one"), ()),
    "outlet_history": (Variable("outlet concentration over the feed's"), ("time",)),
    "head_history": (Variable("head over its clean value"), ("time",)),
    "concentration_history": (Variable("concentration over the feed's"), ("radius", "time")),
    "deposit_history": (Variable("deposit S"), ("radius", "time")),
}

# The inputs that each section of a study file may hold.
SECTIONS = {"fluid": FLUID, "contaminant": CONTAMINANT, "operation": OPERATION | TANK | OWNERSHIP | RESOLVED | LOADING}

MOST_LAYERS = 500  # the most equal layers that a depth stage's profile may have
STAGE_DEFAULTS = {"contact_angle": 0.0}
USUAL_CAPTURE = "blended"  # the capture law of a stage whose medium has no default capture law
DEFAULTS = {"cake_porosity": 0.4, "deposit_porosity": 0.4, "method": "profile"}
# The values assumed for inputs that a study leaves out. Unlike `DEFAULTS`, they aren't added to the study's inputs,
# because only some methods accept them.
ASSUMED: dict[str, Any] = {
    "hamaker": HAMAKER,
    "diffusivity": MOLECULAR_DIFFUSIVITY,
    "critical_reynolds": TRANSITION_REYNOLDS,
    "cake_tortuosity": CAKE_TORTUOSITY,
    "fineness_efficiency": 0.99,
    "reference_pressure": 1e5,
    "geometry": "flat",
    "cleanup_share": 0.01,
    "cells": 32,
    "step_tolerance": 1e-5,
    "feedback": "frozen",
    "detachment_exponent": 0.0,
    "detachment_velocity": 1e-3,
    "reference_velocity": 1e-3,
}
STAGE_KEYS = ("name", "catalogue", "material", "fractal")  # the keys of a stage's table that aren't inputs
# The names that jaxfilt already uses. An input of a law that a user registers, such as a new medium, can't have one of
# these names.
TAKEN = {*FLUID, *CONTAMINANT, *SIZE_INPUTS, *SECTIONS["operation"], *STAGE, *STAGE_KEYS, *OUTPUTS, *CURVES, "sizes"}
# Let users' laws have inputs with the names below, although jaxfilt uses these names too. A user's law may be older
# than jaxfilt's use of the name, and must keep working.
TAKEN -= {*DEPOSIT, *OWNERSHIP, "shape_factor", "housing_drop", "housing_flow", "housing_density", "backwash_time"}
TAKEN -= {"ingression", "ingression_count", "ingression_size", "drop_per_flow", "capacity_flow", "part_price", "loss"}
TAKEN -= {"nominal_rating", "nominal_efficiency", "log_reduction", "recovery", "core_gap", "feed_concentration"}
LAW_CLASSES = 32  # the default number of size classes for a log-normal or Rosin–Rammler distribution
ROOM_TEMPERATURE = 293.15  # 20 °C, in K
