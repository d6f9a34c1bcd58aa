"""Leonov, Kaptsevich and Korneeva, *Combined filtering systems based on surface and depth filters*, Minsk, 2017."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxfilt.models.stack.closed_form import superposed
from jaxfilt.models.stack.closed_form.ageing import Superposed
from jaxfilt.physics import cake, collectors, liquids, media, pressure, sizes
from validation.rows import HOUR, KPA, LAST_DIGIT, MM, PERCENT, UM, UNKNOWN, Printed
from validation.stacks import OIL, WATER, bed, dirt, screen, stack, viscous_drop, when_clean

RUN_IN_EDGES = tuple(edge * UM for edge in (4, 8, 12, 16, 20, 24, 28, 32, 36, 40, 44, 52, 60, 80))
RUN_IN_COUNTS = (0.04, 0.16, 0.2, 0.18, 0.13, 0.09, 0.06, 0.045, 0.032, 0.023, 0.017, 0.013, 0.01)


def drop_with_wetting(model):
    """The book's pressure drops count the capillary term, which the model reports apart."""
    outputs = model()
    return float(outputs["pressure_drop"] + outputs["wetting_pressure"])


def membranes():
    """§2.1, with the inputs before Table 1."""
    for name, liquid, printed in (
        ("water", WATER, "1.0e8 1.1e7 1.3e6 1.9e5 3.9e4 2.4e4 1.0e4 3.0e3"),
        ("oil", OIL, "1.2e9 1.2e8 1.2e7 1.2e6 1.3e5 6.3e4 1.7e4 3.0e3"),
    ):
        pores = (0.1, 0.316, 1, 3.16, 10, 15, 31.6, 100)
        drops = [drop_with_wetting(stack(screen(pore * UM), velocity=0.01, liquid=liquid)) for pore in pores]
        yield Printed("Table 1", f"pressure drops in {name}, with the capillary term", drops, printed, "Pa")
    # The text doesn't repeat the inputs here. Table 1's tortuosity of 1.1 gives 42.7 and 474 kPa.
    losses = pressure.inertial_loss(851.0, np.array([3.0, 10.0]), pressure.entry_and_exit_coefficient(0.4, 1.3))
    what = "entry and exit loss at 3 and 10 m/s, with tortuosity 1.3 in place of Table 1's 1.1"
    yield Printed("§2.1", what, losses, "56 625", "kPa")
    cases = (1000.0, 0.001, 0.05, 300 * UM, 0.4), (7000.0, 0.006, 0.05, 2500 * UM, 0.8)
    yield Printed(
        "Table 2", "Re in water and iron", [pressure.pore_reynolds(*each) for each in cases], "38 182", "", "37.5 182"
    )
    yield Printed(
        "Table 2", "Re in oil", pressure.pore_reynolds(851.0, 0.0119, 0.05, 200 * UM, 0.4), "3", "", "1.79", UNKNOWN
    )


def caking_membrane(concentration=1e-6, **operation):
    return stack(screen(90 * UM), feed=dirt(coarse=concentration), method="superposed", **operation)


def after_a_day(concentration, size):
    # The membrane's largest pore, 101 µm, would let 100 µm dirt through.
    feed = dirt(coarse=concentration) | {"sizes_diameters": (5 * UM, size)}
    model = stack(screen(90 * UM, max_pore=95 * UM), feed=feed, method="superposed", pressure=5 * KPA)
    ratio = optimize.brentq(lambda ratio: model({"resistance_ratio": ratio})["life"] - 24 * HOUR, 2, 100)
    outputs = model({"resistance_ratio": ratio})
    return outputs["cake_thickness"], outputs["velocity"] / ratio


def cakes():
    """§2.2, with the inputs before eq. 26 and before Figs. 5 and 6."""
    model = caking_membrane(pressure=5 * KPA)
    of_cake = cake.cake_growth(1e-6, 0.4) / cake.cake_resistance(1e-6, 105 * UM, 0.4)
    both = media.powder(0.4, 1.1, pore=90 * UM).permeability, of_cake
    yield Printed("§2.2", "permeability of membrane and cake", both, "8.37e-11 1.61e-11", "m²")
    yield Printed("§2.2", "initial velocity", model()["velocity"], "0.035", "m/s")
    yield Printed(
        "§2.2", "t1", 1 / superposed.cake_rate(Superposed(when_clean(model)).superposition), "1.64e3", "s", "1642.5"
    )
    resistance = MM * cake.cake_resistance(1e-6, 50 * UM, 0.4) / cake.cake_growth(1e-6, 0.4)
    across = pressure.viscous_loss(0.0119, 0.01, resistance)
    bare = {pore: drop_with_wetting(stack(screen(pore * UM), velocity=0.01)) for pore in (10, 3, 1)}
    yield Printed("§2.2", "drop of a 10 µm membrane", bare[10], "134", "kPa", "133", LAST_DIGIT)
    yield Printed("§2.2", "drop of a 1 mm cake", across, "33", "kPa")
    yield Printed("§2.2", "that cake on 3 and 1 µm membranes", [bare[3] + across, bare[1] + across], "1.37 11.7", "MPa")
    # The velocity is printed as 0.001 mm/s, but its t1 of 16 h needs 0.001 m/s.
    lives = [caking_membrane(velocity=0.001, resistance_ratio=ratio)()["life"] for ratio in (2.0, 3.0)]
    yield Printed("§2.2", "life to half and a third of the flow", lives, "48 128", "h")


def cakes_after_a_day():
    """§2.2, after Fig. 4. The coefficients of eqs. 38 and 39 both give t1 = 1490 s, where eq. 34 has 1640 s."""
    thicknesses, velocities = zip(*(after_a_day(each, 105 * UM) for each in (1e-6, 1e-4)), strict=True)
    cause = "the source uses t1 = 1490 s here, which is that of 100 µm dirt, not the stated 105 µm"
    yield Printed("§2.2", "cakes after 24 h", thicknesses, "1.1 13.1", "mm", "1.217 13.77", cause)
    yield Printed("§2.2", "velocities after 24 h", velocities, "4.58 0.46", "mm/s", "4.80 0.485", cause)
    thicknesses, velocities = zip(*(after_a_day(each, 100 * UM) for each in (1e-6, 1e-4)), strict=True)
    yield Printed("§2.2", "cakes after 24 h, with 100 µm dirt", thicknesses, "1.1 13.1", "mm", "1.17 13.1", LAST_DIGIT)
    yield Printed("§2.2", "velocities after 24 h, with 100 µm dirt", velocities, "4.58 0.46", "mm/s")


def graded(pores, thicknesses):
    """The layers of §3.3, from pores in µm and thicknesses in mm."""
    layers = [bed(pore * UM, depth * MM, capture="collector") for pore, depth in zip(pores, thicknesses, strict=True)]
    return stack(*layers, velocity=0.001)


def least_nonuniformity(pores, thicknesses):
    """At 95 % removal and 10 mm, by SciPy from the printed design."""
    model = graded(pores, thicknesses)
    names = [f"{stage}_{key}" for stage in model.layout.stages for key in ("pore", "thickness")]

    def measures(logs):
        outputs = model({name: model.inputs[name] * jnp.exp(log) for name, log in zip(names, logs, strict=True)})
        values = jnp.stack([outputs["nonuniformity"] / PERCENT, outputs["efficiency"] / PERCENT, outputs["depth"] / MM])
        return values, values

    both = jax.jit(jax.jacfwd(measures, has_aux=True))
    best = optimize.minimize(
        lambda logs: (float(both(logs)[1][0]), np.array(both(logs)[0][0])),
        np.zeros(len(names)),
        jac=True,
        method="SLSQP",
        bounds=[(-1, 1)] * len(names),
        constraints={"type": "eq", "fun": lambda logs: np.array(both(logs)[1][1:]) - (95, 10)},
        options={"ftol": 1e-9, "maxiter": 200},
    )
    return best.fun * PERCENT


def depth_capture():
    """§3.1–3.4, with the inputs before Fig. 11, after Fig. 13 and before Fig. 19."""
    # Fig. 11 names no dirt. Of Fig. 10's four, only iron gives its value; silica gives 1.28e-6.
    least = collectors.total_efficiency(collectors.lone_sphere(0.5 * UM, MM, 0.01, 293.15, 0.836, 900.0, 7870.0))
    yield Printed("Fig. 11", "least η, at 0.5 µm, taking the unnamed dirt to be Fig. 10's iron", least, "1.37e-6")

    def first_pore(depth):
        return UM * optimize.brentq(
            lambda pore: graded([pore], [depth]).with_auxiliaries({})["_transfer_units"] - 0.95, 20, 100
        )

    yield Printed(
        "Table 3",
        "pore of the first layer",
        [*map(first_pore, (6, 10, 20))],
        "41 52 74",
        "µm",
        "41.2 51.7 73.5",
        LAST_DIGIT,
    )
    pore = optimize.brentq(lambda pore: graded([pore], [10])()["efficiency"] - 0.95, 20, 100)
    yield Printed("Table 4", "pore of one layer", pore * UM, "32", "µm")
    yield Printed(
        "Table 4", "nonuniformity of one layer", graded([pore], [10])()["nonuniformity"], "20.8", "%", "20.79"
    )
    designs = ((46, 23), (6.8, 3.2)), ((48, 35, 21), (4.5, 3.9, 1.6)), ((50, 39, 30, 20), (3.4, 3.1, 2.3, 1.2))
    optima, cause = (
        [least_nonuniformity(*each) for each in designs],
        "SLSQP, started from the printed designs, finds better ones",
    )
    yield Printed("Table 4", "nonuniformity of 2–4 layers", optima, "2.9 1.1 0.76", "%", "2.8389 1.0657 0.5544", cause)
    removal = stack(bed(40 * UM, 60 * MM), velocity=0.01, rating=UM)()["efficiency"]
    note = "the result is nearer if η takes the pore size in place of the grain size"
    yield Printed("Fig. 19", "removal by a 60 mm bed", removal, "99.5", "%", "94.0", UNKNOWN, note)


def bed_passing(share, pore, thickness, **changes):
    """A bed that lets this share of the dirt through, which the book calls γ."""
    return bed(pore, thickness, capture="measured", penetration_depth=-thickness / np.log(share), **changes)


def filling_time(model):
    """The book's t3, for a stack with one bed."""
    ages = Superposed(when_clean(model)).superposition
    return 1 / superposed.bed_rate(ages, *ages.beds)


def depth_life():
    """§3.5, with the inputs after eq. 115."""
    model = stack(bed_passing(0.05, 40 * UM, 10 * MM), velocity=0.001, method="superposed")
    yield Printed("§3.5", "t3", filling_time(model), "702", "h", "701.8")
    for method in ("superposed", "uniform"):
        lives = [model({"resistance_ratio": ratio, "method": method})["life"] for ratio in (2.0, 3.0)]
        yield Printed("§3.5", f"life to half and a third of the flow, by `{method}`", lives, "291 514", "h")
    cause = "eq. 146 has a factor 2 that eqs. 110 and 134 don't"
    yield Printed(
        "eq. 146", "t3 by that equation, with the inputs of §3.5", filling_time(model), "1404", "h", "701.8", cause
    )


def combined_systems():
    """§4.1 and §4.2, with the inputs before Figs. 27 and 28, and the velocity of §3.5."""
    lone, membrane = (drop_with_wetting(stack(screen(pore * UM), velocity=0.005)) for pore in (1, 10))
    depth = float(viscous_drop(when_clean(stack(bed(40 * UM, 60 * MM), velocity=0.005))))
    yield Printed("§4.1", "drop of a lone membrane", lone, "5.9", "MPa", "5.94")
    yield Printed("§4.1", "drops of membrane and bed", [membrane, depth], "76 302", "kPa", "75.6 301.7")
    yield Printed(
        "§4.1",
        "drop of the lone membrane over that of membrane and bed",
        lone / (membrane + depth),
        "43",
        "",
        "15.7",
        "the source's own pressure drops give about 16",
    )
    stages = screen(90 * UM), bed_passing(0.05, 40 * UM, 10 * MM)
    cases = (1e-6, 1e-6, 2.0), (1e-6, 1e-6, 3.0), (1e-7, 1e-6, 2.0), (1e-6, 1e-7, 2.0), (1e-6, 1e-5, 2.0)
    models = [stack(*stages, velocity=0.001, feed=dirt(*shares), resistance_ratio=ratio) for *shares, ratio in cases]
    printed = "283 506 2528 292 253"  # the first is printed as 282 before Fig. 29, and as 283 after Fig. 30
    for method, ours, cause in (
        ("superposed", "282.5 505.9 2527.8 291.8 252.8", ""),
        ("uniform", "279.9 508.8 1820.2 291.7 182.0", "`uniform` conserves dirt; eq. 132 ages each stage alone"),
    ):
        lives = [model({"method": method})["life"] for model in models]
        yield Printed("§4.2", f"five lives, by `{method}`", lives, printed, "h", ours, cause)


def materials():
    """§6.1. The first porosity at 140 MPa, printed 0.20, is read as §6.2's 0.28, and the tortuosity is §6.2's."""
    oil = liquids.engine_oil(liquids.ZERO_CELSIUS + np.arange(50, 101, 10))
    yield Printed("Table 5", "the oil's density", oil.density, "882 876 869 863 857 851", "kg/m³")
    yield Printed("Table 5", "the oil's viscosity", oil.viscosity, "75.1 46.3 30.8 21.6 15.8 11.9", "mPa·s")
    table = sizes.from_edges(jnp.array(RUN_IN_EDGES), jnp.array(RUN_IN_COUNTS), by_number=True)
    yield Printed("Table 6", "dirt below 20 µm", table.shares @ sizes.share_below(table, 20 * UM), "9", "%", "9.2")
    for pressing, porosities, pores, printed, ours in (
        (80, (0.37, 0.36, 0.35, 0.33), (31, 41, 51, 58), "24.5 41.7 62.7 76.4", "24.5 41.7 62.7 76.45"),
        (100, (0.34, 0.32, 0.31, 0.30), (29, 35, 47, 55), "19.7 27.0 47.1 62.5", "19.7 27.0 47.16 62.5"),
        (120, (0.30, 0.29, 0.27, 0.25), (24, 30, 43, 51), "11.9 18.0 34.4 44.8", ""),
        (140, (0.28, 0.25, 0.24, 0.23), (22, 29, 42, 48), "9.3 14.5 29.1 36.5", "9.3 14.5 29.16 36.5"),
    ):
        computed = media.fibre(np.array(porosities), 1.1, pore=np.array(pores) * UM).permeability
        what = f"permeability of felts pressed at {pressing} MPa"
        what += ", reading the porosity 0.20 as §6.2's 0.28" * (pressing == 140)
        yield Printed("Table 7", what, computed, printed, "µm²", ours, ours and LAST_DIGIT)


def fibre_layers():
    """§6.2. The porosity, 0.4, is from the t3 after Table 10, and 1 mm/s is what the tables' pressure drops give.

    The tortuosity isn't stated; 1.3 is that of the book's other beds.
    """

    def pore_for(penetration, porosity=0.4):
        model = stack(bed(40 * UM, penetration * MM, medium="fibre", porosity=porosity), velocity=0.001, rating=8 * UM)
        return UM * optimize.brentq(
            lambda pore: model.with_auxiliaries({"stage0_pore": pore * UM})["_transfer_units"] - 1, 5, 500
        )

    pores = [*map(pore_for, (4.4, 0.42, 15.1, 1.26))]
    note = "the tables give no porosity, tortuosity or velocity; we take 0.4, 1.3 and 1 mm/s"
    yield Printed("Tables 8, 9", "pores", pores, "44 14 142 30", "µm", "77.6 23.4 173.7 39.7", UNKNOWN, note)
    pores, what = [pore_for(each, 0.3) for each in (15.1, 1.26)], "pores, with the final design's porosity of 0.3"
    yield Printed("Table 9", what, pores, "142 30", "µm", "142.8 30.2", LAST_DIGIT)
    model = stack(bed(142 * UM, 14.5 * MM, medium="fibre"), bed(30 * UM, 5.5 * MM, medium="fibre"), velocity=0.001)
    removals = [model({"rating": size * UM})["efficiency"] for size in (15, 12, 10, 8, 6, 4, 2, 1)]
    printed, ours = "99.97 99.9 99.8 99.5 99.0 98.1 97.1 96.8", "99.999995 99.99987 99.9987 99.988 99.89 98.9 90.7 77.1"
    yield Printed(
        "Table 10",
        "removal from 15 to 1 µm",
        removals,
        printed,
        "%",
        ours,
        UNKNOWN,
        "we take the inputs as for Table 9",
    )
    layers = bed_passing(0.005, 30 * UM, 20 * MM, medium="fibre", permeability=6.12e-11)
    model = stack(layers, feed=dirt(fine=9e-6), pressure=3883.0, method="superposed")
    yield Printed("§6.2", "t3", filling_time(model), "149", "h", "149.1")
    lone = stack(screen(8 * UM, medium="fibre", porosity=0.28), velocity=0.005)()["pressure_drop"]
    yield Printed("§6.2", "drop of a lone membrane, without the capillary term", lone, "48.2", "kPa")


def final_design():
    """The end of §6.2, with the oil of Table 5 and the dirt of Table 6."""
    feed = {"concentration": 1e-4, "sizes_by": "number", "sizes_edges": RUN_IN_EDGES, "sizes_shares": RUN_IN_COUNTS}
    beds = [bed(pore * UM, depth * MM, medium="fibre", porosity=0.3) for pore, depth in ((92, 14.6), (39, 5))]
    membrane, oil = screen(20 * UM, medium="fibre", porosity=0.28), {"name": "M14G2TsS", "temperature": 373.15}
    outputs = stack(membrane, *beds, velocity=0.005, feed=feed, liquid=oil, rating=8 * UM)()
    cause = "the source gives the depth filter's life without the cake; even that misses its own 50 h limit"
    yield Printed("§6.2", "the final design's life", outputs["life"], "17.6", "h", "0.70", cause)
    note = "the source calls this the specified efficiency, so it may not be a result"
    yield Printed("§6.2", "the final design's efficiency", outputs["efficiency"], "99.5", "%", "87.1", UNKNOWN, note)
    yield Printed("§6.2", "the final design's pressure drop", outputs["pressure_drop"], "15.2", "kPa", "27.9", UNKNOWN)


CHECKS = (
    membranes,
    cakes,
    cakes_after_a_day,
    depth_capture,
    depth_life,
    combined_systems,
    materials,
    fibre_layers,
    final_design,
)
