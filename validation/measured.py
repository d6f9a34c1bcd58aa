"""The models against other people's measurements, which lie in the folder that JAXFILT_DATA names."""

import csv
import os
from pathlib import Path

import numpy as np

from jaxfilt.physics import media

DATA = Path(os.environ["JAXFILT_DATA"]) if os.environ.get("JAXFILT_DATA") else None


def sintered_steel():
    """For each grade: the correlations' permeability and largest pore, over the data sheet's."""
    with (DATA / "sintered_316L_amespore.csv").open() as file:
        for row in csv.DictReader(file):
            powder = media.powder(float(row["porosity_pct"]) / 100, 1.3, pore=float(row["mean_pore_um"]))
            ours = np.array([powder.permeability, powder.max_pore])
            yield row["grade"], *(ours / [float(row["viscous_perm_1e-12_m2"]), float(row["max_pore_um"])])
