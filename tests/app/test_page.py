"""The workbench in headless Chromium."""

import json
import re
import shutil
import signal
import subprocess
import sys
from functools import partial

import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright

import jaxfilt
from jaxfilt.app import opening

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = "</textarea></script><img src=x onerror=alert(1)> $$a$$"
PATIENCE = 120_000  # milliseconds

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the path")


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def context(browser, address):  # the window closes before the server stops
    """A laptop's window. A test fails on a script's error, on a dialog, and on a request to any other host."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.set_default_timeout(PATIENCE)
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: faults.append(dialog.message))
    context.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    context.on(
        "request",
        lambda request: re.match(r"http://127\.0\.0\.1:|data:|file:", request.url) or faults.append(request.url),
    )
    yield context
    context.close()
    assert faults == []


@pytest.fixture
def page(address, workbenches, home, context):
    """The page, with the tutorial's study."""
    workbenches.open_first = partial(opening.open_source, home / "coolant.toml", is_trusted=True)
    page = context.new_page()
    page.goto(address)
    return page


def field(page, label, within="#form"):
    return page.locator(within).get_by_role("textbox", name=label, exact=True)


def enter(page, label, text, within="#form"):
    field(page, label, within).fill(text)
    page.keyboard.press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def current(page, job):
    """Wait until a result is shown as up to date, and return its place."""
    expect(page.locator(f"#{job}")).to_have_attribute("aria-busy", "false")
    return page.locator(f"#{job}")


def download(page, name, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=name, exact=True).click()
    started.value.save_as(folder / started.value.suggested_filename)
    return folder / started.value.suggested_filename


def test_a_job_is_done_in_the_page_and_gives_the_same_answer_on_the_command_line(context, home, tmp_path, command):
    original = (home / "coolant.toml").read_text(encoding="utf-8")
    arguments = [sys.executable, "-m", "jaxfilt", "app", home / "coolant.toml", "--no-browser", "--port", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            page = context.new_page()
            page.goto(server.stdout.readline().split()[-1])
            expect(current(page, "optimum")).to_contain_text("The smallest volume is 853.1 cm³")
            before = current(page, "design").inner_text()

            # A bad value gets its message beside the field, and the last result stays, marked as out of date.
            enter(page, "Flow", "90")
            expect(field(page, "Flow")).to_have_accessible_description(re.compile("Flow = 90 needs a unit"))
            expect(page.locator("#design")).to_have_attribute("aria-busy", "true")
            assert page.locator("#design").inner_text() == before
            enter(page, "Flow", "24 gpm")
            expect(current(page, "design")).to_contain_text("feed, 24 gpm")
            assert page.locator("#form .error").count() == 0

            # An upload that is ambiguous is settled in the page.
            (tmp_path / "sieves.csv").write_text("size;passing %\n2;0\n4;10,5\n8;55\n16;92\n32;100\n")
            open_tab(page, "Measurements")
            page.get_by_label("Size distribution").set_input_files(tmp_path / "sieves.csv")
            expect(page.locator("#upload [role=alert]")).to_contain_text("has no unit of length")
            enter(page, "Unit", "um", within="#upload")
            expect(current(page, "reading")).to_contain_text("cumulative, passing")
            press(page, "Use as the dirt's sizes")
            expect(page.get_by_label("Particle sizes")).to_have_value("file")

            headline = current(page, "optimum").locator(".verdict").inner_text()
            press(page, "Adopt as my design")
            expect(current(page, "design")).to_contain_text("Your design meets every requirement.")

            # Saving asks before it replaces a file.
            page.get_by_text("Save…").click()
            press(page, "Save")
            expect(page.locator("#save")).to_contain_text("coolant.toml already exists")
            enter(page, "File name", "my coolant", within="#save")
            expect(page.locator("#save")).to_contain_text("jaxfilt run 'my coolant.toml'")
        finally:
            server.send_signal(signal.SIGINT)
            errors = server.communicate()[1]
    assert server.returncode == 0
    assert errors.splitlines() == [f"It saves studies in {home}. Press Ctrl-C to stop."]
    assert (home / "coolant.toml").read_text(encoding="utf-8") == original
    assert "# a water and glycol coolant, from its data sheet" in (home / "my coolant.toml").read_text(encoding="utf-8")
    assert headline in command("optimize", home / "my coolant.toml").out
    saved = jaxfilt.load(home / "my coolant.toml")
    assert saved.inputs["flow"] == pytest.approx(24 * 3.785411784e-3 / 60)
    assert jaxfilt.simulate(saved)["requirement_met"].all()


def test_a_reload_and_a_lost_connection_lose_no_edit(context, address):
    page, links = context.new_page(), []
    page.route_web_socket(re.compile("/ws"), lambda link: (link.connect_to_server(), links.append(link)))
    page.goto(address)
    page.get_by_role("button", name="A basket strainer").click()
    enter(page, "Pressure", "9 psi")
    expect(current(page, "design")).to_contain_text("24 gpm")
    field(page, "Title").fill("typed, and not yet entered")
    page.reload()
    expect(field(page, "Title")).to_have_value("typed, and not yet entered")
    expect(field(page, "Pressure")).to_have_value("9 psi")

    page.goto("data:text/html,")
    page.go_back()
    current(page, "design")

    page.route("**/icon.svg", lambda route: route.abort())
    links[-1].close(code=4000)
    expect(page.locator("#offline")).to_be_visible()
    enter(page, "Pressure", "16 psi")
    expect(page.locator("#design")).to_have_attribute("aria-busy", "true")
    page.unroute("**/icon.svg")
    expect(page.locator("#offline")).to_be_hidden()
    expect(current(page, "design")).to_contain_text("32 gpm")
    press(page, "Undo")  # one step, as the edit that was sent again was made only once
    expect(field(page, "Pressure")).to_have_value("9 psi")


def test_a_duplicated_tab_and_a_closed_one_keep_their_own_edits(context, address):
    page = context.new_page()
    page.goto(address)
    page.get_by_role("button", name="A basket strainer").click()
    enter(page, "Pressure", "9 psi")
    current(page, "design")
    with context.expect_page() as opened:
        page.evaluate("window.open(location.href)")  # copies the tab's storage, as duplicating it does
    twin = opened.value
    expect(field(twin, "Pressure")).to_have_value("9 psi")
    enter(twin, "Pressure", "16 psi")
    enter(twin, "Title", MARKUP)
    expect(current(twin, "design")).to_contain_text("32 gpm")
    page.reload()
    expect(current(page, "design")).to_contain_text("24 gpm")

    twin.close()
    later = context.new_page()
    later.goto(address)
    later.locator("#drafts").get_by_role("button", name=MARKUP).click()
    expect(field(later, "Pressure")).to_have_value("16 psi")
    expect(later.locator("h1")).to_have_text(MARKUP)
    open_tab(later, "File")
    assert MARKUP in later.locator("textarea").input_value()
    assert later.locator("img[src=x]").count() == 0


def test_a_stage_and_a_requirement_are_added_by_keyboard(context, address):
    page = context.new_page()
    page.goto(address)
    page.get_by_role("button", name="A basket strainer").press("Enter")
    page.get_by_role("button", name="Add a stage").press("Enter")
    expect(page.get_by_role("region", name="Stage stage2").get_by_label("Stage's name")).to_be_focused()
    page.keyboard.type("guard")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Move up guard").press("Enter")
    expect(page.get_by_label("Stage's name").first).to_have_value("guard")
    page.get_by_label("Add a requirement", exact=True).select_option(label="Flow")
    expect(field(page, "Limit on flow")).to_be_focused()
    page.keyboard.type("20 gpm")  # no Enter: a pause is enough
    expect(current(page, "design")).to_contain_text("Your design misses its requirement.")
    field(page, "Pressure").focus()
    for _ in range(3):
        page.keyboard.press("ArrowUp")
    expect(current(page, "design")).to_contain_text("Your design meets every requirement.")
    expect(field(page, "Pressure")).to_have_value("7 psi")
    expect(field(page, "Pressure")).to_be_focused()


@pytest.mark.slow
def test_the_plots_have_hover_and_zoom(page):
    current(page, "optimum")
    plot = page.locator("#plots > div").nth(2)
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    read_ranges = """() => Bokeh.documents[0].get_model_by_name("plot2").children
        .map((plot) => [plot.title.text, plot.x_range.start, plot.x_range.end])"""
    assert page.evaluate(read_ranges) == [["Pressure drop over flow", 0, pytest.approx(120)]]
    for step in range(20, int(box["height"]), 3):
        page.mouse.move(box["x"] + 0.55 * box["width"], box["y"] + step)
        page.wait_for_timeout(30)
        if page.get_by_text("Flow (L/min):").count():
            break
    assert page.get_by_text("Clean pressure drop (kPa):").count()
    page.mouse.move(box["x"] + 100, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 160, steps=5)
    page.mouse.up()
    page.wait_for_function(f"({read_ranges})()[0][2] < 110")
    assert page.evaluate(read_ranges)[0][1] > 0


@pytest.mark.slow
def test_a_click_on_the_map_chooses_the_design_under_the_pointer(page):
    open_tab(page, "Map")
    drawing = current(page, "map").locator("svg")
    drawing.hover(position={"x": 150, "y": 200})
    shown = dict(line.split(": ", 1) for line in page.locator("#readout").inner_text().splitlines())
    drawing.click(position={"x": 150, "y": 200})
    expect(page.locator("#notice")).to_contain_text("chose on the map")
    for label, name in (("Area", "Area"), ("Pore size", "Felt pore size")):
        typed = field(page, label).input_value().split()
        assert [float(typed[0]), typed[1]] == [
            pytest.approx(float(shown[name].split()[0]), rel=0.01),
            shown[name].split()[1],
        ]
    expect(field(page, "Thickness")).to_have_value("6 mm")

    current(page, "map")
    area = float(field(page, "Area").input_value().split()[0])
    page.locator("#map-frame").focus()
    for key in ("ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(field(page, "Area")).to_have_value(
        f"{area + 0.005:.3g} m²"
    )  # the keys start from the star, and move by one cell


@pytest.mark.slow
def test_a_large_sweep_shows_its_progress_and_is_cancelled(page):
    open_tab(page, "Sweep")
    enter(page, "Number of designs", "1e11", within="#sweep-controls")
    expect(page.locator("#sweep-status")).to_contain_text(re.compile(r"Sweeping: [1-9][\d,]+ of 100,000,000,000"))
    page.locator("#sweep-status").get_by_role("button", name="Cancel").click()
    expect(page.locator("#sweep-status")).to_contain_text("Cancelled.")
    enter(page, "Number of designs", "", within="#sweep-controls")
    expect(current(page, "sweep")).to_contain_text(f"Swept {41 * 60 * 57:,} designs")


@pytest.mark.slow
def test_the_downloads_hold_the_answer_and_the_sheet_prints_on_one_page(page, tmp_path):
    enter(page, "Title", f"={MARKUP}")
    current(page, "optimum")
    press(page, "Pin the best design")
    page.get_by_text("Download", exact=True).click()
    workbook = openpyxl.load_workbook(download(page, "Excel workbook", tmp_path))
    assert workbook.sheetnames == ["Your design", "Best design", "Best 1"]
    volume = next(row[2] for row in workbook["Best design"].values if row[1] == "volume")
    assert volume == pytest.approx(853.1, abs=0.05)

    stored = download(page, "netCDF: Best design", tmp_path)
    assert json.loads(jaxfilt.common.storage.read_result(stored).attrs["factors"]) == [*jaxfilt.load(stored).factors]

    with page.expect_download() as started:
        press(page, "Full report")
    assert "The feasible region" in started.value.path().read_text(encoding="utf-8")

    sheet = page.context.new_page()
    sheet.goto(download(page, "Sizing sheet: Best design", tmp_path).as_uri())
    expect(sheet.locator("h1")).to_have_text(f"={MARKUP}")
    expect(sheet.locator(".verdict")).to_contain_text("853.1 cm³")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", sheet.pdf(format=paper))) == 1


def test_the_page_fits_a_laptop_and_labels_every_control(page):
    current(page, "design")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    unlabelled = """[...document.querySelectorAll("input, select, textarea")]
        .filter((each) => !each.labels.length && !each.ariaLabel)"""
    assert page.evaluate(f"{unlabelled}.map((each) => each.outerHTML)") == []
    current(page, "optimum")
    assert re.findall(r"\w+_\w+", page.locator("body").inner_text()) == []
    ids = page.evaluate("""[...document.querySelectorAll("[id]:not(svg *)")].map((each) => each.id)""")
    assert len(ids) == len(set(ids))
