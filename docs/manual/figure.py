"""The README's figures: two panels of pleated-cartridge's report, and the same study in the workbench."""

import tempfile

import jaxfilt
from jaxfilt.report.figures import canvas, drawing, maps


def draw(path):
    with tempfile.TemporaryDirectory() as folder:
        run = jaxfilt.run(jaxfilt.load("pleated-cartridge"), folder)
    design = run.optimum.dataset
    cut = maps.make_slice_panels(run.surroundings, design)["coarse_grain", "fine_thickness"]
    with canvas.apply_style():
        canvas.as_figure([drawing.make_panels(design)[0], cut._replace(height=3.3)]).savefig(path, dpi=130)


def photograph_workbench(path):
    from benchmarks.app import open_workbench  # only this part needs Chromium

    with open_workbench("pleated-cartridge", width=1440, height=900) as page:
        page.get_by_role("button", name="Adopt as my design").click()
        page.get_by_role("button", name="Dismiss").click()
        page.get_by_role("textbox", name="Flow", exact=True).fill("120 L/min")
        page.keyboard.press("Enter")
        page.wait_for_selector("#optimum[aria-busy=false]")
        page.get_by_role("link", name="Duty").click()
        page.wait_for_timeout(2500)  # until the marks on the changed numbers have faded
        page.screenshot(path=path)
