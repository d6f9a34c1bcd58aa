"""Write the manual's generated parts: `python -m docs.manual PART...`. The default is `names`."""

import sys
from pathlib import Path

from docs.manual import bench, figure, names

ROOT = Path(__file__).parents[2]
PARTS = {
    "names": lambda: ROOT.joinpath("docs/names.md").write_text(names.page(), encoding="utf-8"),
    "bench": lambda: ROOT.joinpath("docs/tutorial/bench.csv").write_text(bench.readings(), encoding="utf-8"),
    "bag": lambda: ROOT.joinpath("docs/tutorial/bag.csv").write_text(bench.bag_readings(), encoding="utf-8"),
    "figure": lambda: figure.draw(ROOT / "results/pleated-cartridge.png"),
    "workbench": lambda: figure.photograph_workbench(ROOT / "results/workbench.png"),
}

for part in sys.argv[1:] or ["names"]:
    PARTS[part]()
