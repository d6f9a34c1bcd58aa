"""The wait after an edit in the workbench, against the bare library calls. It needs Chromium and Playwright."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

import jaxfilt
from benchmarks.timing import timed
from jaxfilt.io.examples import examples

ROUNDS = 7
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# Each wait's bare call, and the most times that call that it should take, beside `ALLOWANCE` seconds.
TARGETS = {"design": (jaxfilt.simulate, 3), "optimum": (jaxfilt.optimize, 1.5)}
ALLOWANCE = 0.2
# For each job: its example, the unit of its flow, and the lines of the example to leave out.
JOBS = {
    "pleated-cartridge": ("pleated-cartridge", "L/min", "$^"),
    "without tolerances": ("pleated-cartridge", "L/min", r"(?m)^(.* sd = .*|min_yield.*)$"),
    "felt-bag": ("felt-bag", "gpm", "$^"),
}

# Enter a value, and return the seconds until the browser has painted each result as up to date. The page keeps the
# time itself, as Playwright looks for a change only every few tenths of a second.
EDIT_AND_WAIT = """async (input, value) => {
    const start = performance.now();
    const isCurrent = (id) => document.getElementById(id).ariaBusy === "false";
    const nextFrame = () => new Promise(requestAnimationFrame);
    const whenShown = (id) => new Promise((resolve) => {
        const observer = new MutationObserver(async () => {
            if (!isCurrent(id)) return;
            observer.disconnect();
            await nextFrame();
            await nextFrame();
            resolve((performance.now() - start) / 1000);
        });
        observer.observe(document.getElementById(id), { attributes: true });
    });
    input.value = value;
    input.dispatchEvent(new Event("change", { bubbles: true }));
    const [design, optimum] = await Promise.all([whenShown("design"), whenShown("optimum")]);
    return { design, optimum };
}"""


@contextmanager
def open_workbench(study: str, width: int = 1366, height: int = 768) -> Iterator[Page]:
    """Start `jaxfilt app`, and yield its page once it shows the study's optimum."""
    command = [sys.executable, "-m", "jaxfilt", "app", study, "--no-browser", "--port", "0"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
            page = browser.new_page(viewport={"width": width, "height": height})
            page.goto(server.stdout.readline().split()[-1])
            page.wait_for_selector("#optimum[aria-busy=false]", timeout=300_000)
            yield page
        finally:
            server.terminate()


def app() -> None:
    """Seconds from an edit of the flow to the redrawn design and to the new optimum, against bare, warm calls."""
    for name, (example, unit, left_out) in JOBS.items():
        seconds = defaultdict(list)
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            path = Path(folder, "study.toml")
            path.write_text(re.sub(left_out, "", examples()[example].read_text(encoding="utf-8")), encoding="utf-8")
            page = stack.enter_context(open_workbench(str(path)))
            field = page.get_by_role("textbox", name="Flow", exact=True)
            for number in range(ROUNDS + 1):
                value = f"{79 - number} {unit}"
                study = jaxfilt.load(path, {"flow": value})
                waits = field.evaluate(EDIT_AND_WAIT, value)
                for result, (call, _) in TARGETS.items():
                    seconds[result].append(waits[result])
                    call(study)  # a study's first call also reads its trace, which the bare time leaves out
                    seconds[call].append(timed(partial(call, study))[1])
                page.wait_for_timeout(100)
        for result, (call, times) in TARGETS.items():
            wait, bare = np.median(seconds[result][1:]), np.median(seconds[call][1:])  # the first round compiles
            print(
                f"  {name:18} {result:8} {wait:5.2f} s   bare {call.__name__} {bare:5.2f} s   {wait / bare:4.1f} ×   "
                f"({times:g} × and {ALLOWANCE:g} s make {times * bare + ALLOWANCE:.2f} s)",
                flush=True,
            )
