"""The tutorial's bench test: the model's own curves for known inputs, with a gauge's noise on them."""

from pathlib import Path

import numpy as np

import jaxfilt

STUDY = Path(__file__).parents[1] / "tutorial/coolant.toml"
TRUTH = {"felt_tortuosity": 2.1, "felt_sticking": 0.3, "deposit_porosity": 0.6}
RIG = {"area": "12.5 cm^2", "flow": "0.15 L/min", "concentration": "100 mg/L", "end_pressure": "15 kPa"}


def readings():
    run, noise = jaxfilt.simulate(jaxfilt.load(STUDY, TRUTH | RIG)), np.random.default_rng(0)
    minutes = np.arange(0, run["life"] / 60, 5)
    drops = np.interp(60 * minutes, run["time"], run["pressure_history"].sum("stage")) / 1e3
    passing = 1 - run["dirt_capacity"].item() / (run["concentration"] * run["filtrate"]).item()
    rows = (
        f"{minute:.0f},{drop + noise.normal(0, 0.04):.2f},{passing * noise.normal(1, 0.04):.3f}\n"
        for minute, drop in zip(minutes, drops, strict=True)
    )
    return "A 40 mm disc of felt at constant flow (synthetic)\nTime (min),Pressure drop (kPa),C/C0\n" + "".join(rows)


BAG_TRUTH = {"felt_sticking": 0.15, "felt_velocity_exponent": -0.35, "deposit_porosity": 0.7}
BAG_RUNS = {"slow": (0.3, 100), "fast": (1.5, 40)}  # in L/min and mg/L


def bag_readings():
    noise, rows = np.random.default_rng(0), []
    for name, (flow, concentration) in BAG_RUNS.items():
        rig = {"area": "12.5 cm^2", "flow": f"{flow} L/min", "concentration": f"{concentration} mg/L"}
        run = jaxfilt.simulate(jaxfilt.load("felt-bag", BAG_TRUTH | rig | {"end_pressure": "20 kPa"}))
        passing = 1 - run["dirt_capacity"].item() / (run["concentration"] * run["filtrate"]).item()
        for time in np.linspace(0, run["life"].item(), 16).round()[:-1]:
            drop = np.interp(time, run["time"], run["drop_history"]) / 1e3 + noise.normal(0, 0.02)
            rows.append(f"{name},{flow},{concentration},{time:.0f},{drop:.2f},{passing * noise.normal(1, 0.02):.3f}\n")
    header = "run,flow (L/min),concentration (mg/L),time (s),pressure drop (kPa),C/C0\n"
    return "Two 40 mm discs of the bag's felt (synthetic)\n" + header + "".join(rows)
