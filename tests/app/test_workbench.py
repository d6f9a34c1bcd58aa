"""The workbench's state and jobs, driven without a browser."""

import html
import io
import re
import shutil
import threading
import zipfile
from pathlib import Path

import pytest

import jaxfilt
from jaxfilt.app import analyses, downloads
from jaxfilt.common import monitor
from jaxfilt.io.examples import examples
from jaxfilt.study.fingerprints import fingerprint

RELEASED = Path(__file__).parents[1] / "released"
MARKUP = "<img src=x onerror=alert(1)>"


def list_errors(tab):
    """Return each message in the form, with the label of the field above it."""
    errors = []
    for field in tab.places["form"].split("<label ")[1:]:
        label = re.search(r">([^<]*)</label>", field)[1]
        errors += [(label, html.unescape(text)) for text in re.findall(r'class="error"[^>]*>([^<]*)', field)]
    return errors


@pytest.mark.newest
def test_a_newer_edit_cancels_older_work_whose_answer_is_never_shown(open_tab, monkeypatch):
    has_started, may_finish, was_cancelled = threading.Event(), threading.Event(), []
    simulate = analyses.simulate

    def simulate_slowly(study):
        design = simulate(study)
        if study.inputs["pressure"] < 30e3:
            has_started.set()
            may_finish.wait()
            was_cancelled.append(bool(monitor.cancel_flag()[0]))
        return design

    monkeypatch.setattr(analyses, "simulate", simulate_slowly)
    tab, shown = open_tab("strainer"), []
    tab.bench.listener = lambda screen: shown.append(screen.places["design"])
    has_started.wait()
    tab.set("pressure", "9 psi")
    assert "9 psi" in tab.places["form"]  # the form doesn't wait for the work
    assert "design" not in tab.screen.facts["current"]
    may_finish.set()
    assert tab.wait("design").dataset["flow"].item() == pytest.approx(24 * 3.785411784e-3 / 60, rel=0.01)
    assert was_cancelled == [True]
    assert not any("16 gpm" in page for page in shown)


def test_every_bad_value_has_its_message_and_the_last_result_stays(open_tab):
    tab = open_tab("strainer")
    before = tab.wait("design").html
    tab.set("pressure", "4 kg").set("temperature", "hot")
    assert tab.wait("design") is None
    assert [label for label, _ in list_errors(tab)] == ["Temperature", "Pressure"]
    assert tab.places["design"] == before
    assert "out of date" in tab.places["design-status"]
    tab.act(do="undo").act(do="undo")
    assert tab.screen.facts["current"] == ["design"]  # at once, as nothing needs computing
    assert list_errors(tab) == []


def test_an_error_of_the_whole_study_is_shown_at_the_input_that_it_names(open_tab):
    tab = open_tab("strainer").act(edit="add_requirement", value="life")
    tab.act(edit="set_requirement", index=0, part="limit", value="5 h").set("temperature", "30 degC").wait("design")
    ((_, message),) = list_errors(tab)
    assert message.startswith('Requirement "life ≥ 5 h"')
    tab.act(edit="remove_requirement", index=0).set("temperature", "400 degC").wait("design")
    assert [label for label, _ in list_errors(tab)] == ["Temperature"]


def test_text_that_is_no_study_can_be_mended(open_tab):
    tab = open_tab("strainer")
    good = tab.text
    for text in ("flow = = 3", "", "stage = 3", "fluid = 1\n[[stage]]\nname = 'a'", f"goal = 2\nfactors = []\n{good}"):
        assert tab.act(do="set_text", value=text).wait("design") is None
        assert 'class="problem"' in tab.places["problem"]
    assert tab.act(do="set_text", value=good).wait("design") is not None


@pytest.mark.parametrize(
    "line",
    [
        '[contaminant]\nparticle_density = "2 kg/L"\nsizes = {{ file = "{path}" }}',
        '[sweep]\ntable = "{path}"',
        '[goal]\nmatch = {{ output = "pressure_drop", against = "temperature", file = "{path}" }}',
        '[[stage]]\nname = "b"\nmedium = "rated"\ncatalogue = "{path}"',
    ],
)
def test_a_study_from_the_page_reads_nothing_outside_its_folder(open_tab, home, tmp_path, line):
    secret = shutil.copy(home / "dust.csv", tmp_path / "secret.csv")
    (home / "link.csv").symlink_to(secret)
    tab = open_tab("strainer")
    good = tab.text
    for path in (secret, "../secret.csv", "../../secret.csv"):
        tab.act(do="set_text", value=f"{good}\n{line.format(path=path)}").wait("design")
        assert "outside the study's folder" in tab.bench.study.error
    (tmp_path / "sent.toml").write_text(f"{good}\n{line.format(path='link.csv')}", encoding="utf-8")
    assert tab.upload("study", tmp_path / "sent.toml").wait("design") is None
    assert [*tab.bench.files.folder.iterdir()] == []


def test_an_uploaded_python_file_is_not_run(open_tab, tmp_path):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert "never runs code" in open_tab().upload("study", tmp_path / "mine.py").places["notice"]
    assert not (tmp_path / "ran").exists()


def test_saving_replaces_nothing_unless_asked_and_keeps_the_files_paths(open_tab, home, tmp_path):
    (tmp_path / "data").mkdir()
    shutil.move(home / "dust.csv", tmp_path / "data")
    text = (home / "coolant.toml").read_text(encoding="utf-8").replace("dust.csv", "../data/dust.csv")
    (home / "coolant.toml").write_text(text, encoding="utf-8")
    tab = open_tab(home / "coolant.toml").set("flow", "50 L/min")
    for name in ("coolant", "../coolant.toml", ".hidden", ""):
        assert "error" in tab.act(do="save", name=name).places["save"]
    assert (home / "coolant.toml").read_text(encoding="utf-8") == text
    tab.act(do="save", name="coolant.toml", replace=True)
    assert (home / "coolant.toml").read_text(encoding="utf-8") == text.replace("60 L/min", "50 L/min")

    # An upload is saved beside the study, under another name if its own is taken.
    bench_log = (home / "bench.csv").read_bytes()
    shutil.copy(tmp_path / "data/dust.csv", tmp_path / "bench.csv")
    tab.upload("sizes", tmp_path / "bench.csv").wait("reading")
    tab.act(do="use_upload").act(do="save", name="second")
    assert (home / "bench.csv").read_bytes() == bench_log
    assert 'file = "bench-2.csv"' in (home / "second.toml").read_text(encoding="utf-8")
    assert jaxfilt.load(home / "second.toml").inputs == jaxfilt.load(home / "coolant.toml").inputs
    packed = tab.call(lambda: downloads.make_download(tab.bench, "study", ""))
    assert zipfile.ZipFile(io.BytesIO(packed.data)).namelist() == ["second.toml", "bench.csv"]


def test_a_stored_result_opens_with_its_recorded_changes(open_tab, command, home):
    changes = ["--set", "temperature=30 degC", "--range", "pleats=20..50", "--require", "pressure_drop <= 2 bar"]
    finished = command("optimize", "pleat-count", *changes, "--tolerance", "flow=sd 2 %", "--out", home, "--json")
    stored = Path(finished.json["file"])
    tab = open_tab().act(do="open_own_file", source=stored.name)
    assert fingerprint(tab.wait("design").study) == fingerprint(jaxfilt.load(stored))


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(RELEASED.rglob("optimum*.nc")), ids=lambda path: str(path.relative_to(RELEASED))
)
def test_a_released_result_opens_as_it_does_on_the_command_line(open_tab, path):
    try:
        expected = jaxfilt.load(path)
    except jaxfilt.InputError as error:
        with pytest.raises(jaxfilt.InputError, match=re.escape(str(error)[-40:])):
            open_tab(path)
    else:
        assert fingerprint(open_tab(path).wait("design").study) == fingerprint(expected)


def test_a_suppliers_list_is_settled_and_ranked_and_its_names_stay_text(open_tab, home, tmp_path):
    header = "Model;Pressure drop (bar);Rated flow;Beta ratio;Beta size (µm);Dirt capacity (g);Price (EUR);Stock"
    rows = [f"{MARKUP};0,1;100;200;10;100;30;yes", "core_gap;0,1;100;200;10;100;60;no", "coarse;0,1;100;2;10;100;5;yes"]
    (tmp_path / "parts.csv").write_text("\n".join(["Price list", header, *rows]), encoding="utf-8")
    tab = open_tab("cheapest-element").act(edit="set_requirement", index=0, part="limit", value="95 %")
    tab.upload("catalogue", tmp_path / "parts.csv")
    assert (
        tab.wait("reading").error
        == 'Give the unit of column 3, "Rated flow". Say what column 8, "Stock", holds, or leave it out.'
    )
    tab.act(do="choose_for_upload", key="unit 3", value="L/min").act(
        do="choose_for_upload", key="holds 8", value="left out"
    )
    assert "It has 3 parts" in tab.wait("reading").html
    ranked = tab.act(do="use_upload", stage="element").wait("ranking").dataset
    assert ranked["element_material"].values.tolist() == [MARKUP, "core_gap", "coarse"]
    assert not any(MARKUP in place for place in tab.places.values())
    assert ">core_gap<" in tab.places["ranking"]
    design = tab.act(do="adopt_ranked", row=1).wait("design")
    assert design.dataset["yearly_cost"].item() == pytest.approx(ranked["yearly_cost"].values[1])
    assert "element_material" in design.study.factors
    tab.act(do="save", name="parts")
    saved = jaxfilt.load(home / "parts.toml").inputs
    assert [saved[f"element_{key}"] for key in ("rated_drop", "rated_flow", "part_price")] == pytest.approx(
        [1e4, 0.1 / 60, 60]
    )


def test_a_file_that_a_study_lacks_can_be_uploaded_and_mended(open_tab, home, tmp_path):
    good = (home / "dust.csv").read_bytes()
    (home / "dust.csv").unlink()
    tab = open_tab(home / "coolant.toml")
    assert tab.wait("design") is None
    assert [label for label, _ in list_errors(tab)] == ["Particle sizes"]
    (tmp_path / "dust.csv").write_bytes(good)
    assert tab.upload("sizes", tmp_path / "dust.csv").wait("design") is not None
    for contents in (b"nonsense", good):
        (tmp_path / "other.csv").write_bytes(contents)
        assert tab.upload("sizes", tmp_path / "other.csv").bench.upload.name == "other.csv"


def test_a_draft_that_the_browser_kept_finds_its_files_and_no_others(open_tab, workbenches, home, tmp_path):
    def recover(tab):
        bench = workbenches.find({"bench": "gone", "version": tab.screen.facts["version"]})
        return bench.post(lambda: bench.files.list_named(bench.version.text)).result()

    tab = open_tab(home / "coolant.toml")
    assert [path.read_bytes() for path in recover(tab)] == [(home / "dust.csv").read_bytes()]
    shutil.copy(home / "dust.csv", tmp_path / "bench.csv")  # the home folder has another file of this name
    tab.upload("sizes", tmp_path / "bench.csv").wait("reading")
    assert recover(tab.act(do="use_upload")) == []


def test_a_stored_result_says_so_if_its_files_have_changed(open_tab, command, home):
    shutil.copy(Path(jaxfilt.__file__).with_name("io") / "catalogues/synthetic-elements.csv", home / "mine.csv")
    text = examples()["cheapest-element"].read_text(encoding="utf-8").replace("synthetic-elements", "mine.csv")
    (home / "mine.toml").write_text(text, encoding="utf-8")
    stored = Path(
        command("simulate", home / "mine.toml", "--set", "element_material=S-10", "--out", home, "--json").json["file"]
    )
    tab = open_tab().act(do="open_own_file", source=stored.name)
    assert "This is the study that the result was computed from" in tab.places["notice"]
    assert tab.wait("design").study.inputs["element_material"] == "S-10"
    (home / "mine.csv").write_text((home / "mine.csv").read_text().replace(",58,", ",59,"))
    assert "may have changed since" in tab.act(do="open_own_file", source=stored.name).places["notice"]


@pytest.mark.slow
def test_a_bench_log_calibrates_the_study_as_in_the_tutorial(open_tab, home):
    tab = open_tab(home / "coolant.toml")
    tab.wait("design")
    assert tab.upload("log", home / "bench.csv").wait("reading").columns == {
        1: "time",
        2: "pressure_drop",
        3: "penetration",
    }
    tab.act(do="start", job="fit").wait("fit")
    assert "Tick the inputs to fit" in tab.places["fit-status"]
    for name, value in {"area": "12.5 cm^2", "flow": "0.15 L/min", "concentration": "100 mg/L"}.items():
        tab.act(do="choose_for_upload", key=f"test {name}", value=value)
    for name in ("felt_tortuosity", "felt_sticking", "deposit_porosity"):
        tab.act(do="choose_for_upload", key=f"free {name}", value="yes")
    tab.act(do="start", job="fit").wait("fit")
    tab.act(do="use_fit", job="fit").act(do="save", name="calibrated")
    saved = jaxfilt.load(home / "calibrated.toml")
    truth = {"felt_tortuosity": 2.1, "felt_sticking": 0.3, "deposit_porosity": 0.6, "area": 0.3}
    assert {name: saved.inputs[name] for name in truth} == pytest.approx(truth, rel=0.01)
    assert len(saved.provenance.fits) == 1


def test_a_leaf_test_with_unnamed_columns_is_settled_and_gives_its_cake(open_tab, tmp_path):
    # Ruth's law with α = 1e11 m/kg, c = 10 kg/m³, Rm = 1e10 1/m, μ = 1 mPa s, A = 0.01 m² and Δp = 1 bar.
    rows = [f"{5e7 * (litres / 1e3) ** 2 + 1e4 * litres / 1e3:.6g},{litres}" for litres in range(1, 9)]
    (tmp_path / "leaf.csv").write_text("\n".join(["a,b", *rows]))
    tab = open_tab("filter-press")
    tab.wait("design")
    tab.upload("log", tmp_path / "leaf.csv")
    choices = {"fit": "cake", "holds 1": "time", "unit 1": "s", "holds 2": "filtrate", "unit 2": "L"}
    conditions = {"area": "100 cm^2", "pressure": "1 bar", "viscosity": "1 cP", "solids": "10 g/L"}
    for key, value in (choices | {f"test {name}": value for name, value in conditions.items()}).items():
        tab.act(do="choose_for_upload", key=key, value=value)
    assert tab.wait("reading").error == ""
    tab.act(do="start", job="fit").wait("fit")
    study = tab.act(do="use_fit", job="fit").wait("design").study
    assert study.inputs["specific_resistance"] == pytest.approx(1e11, rel=1e-3)


@pytest.mark.slow
def test_a_change_out_calibrates_the_life(open_tab):
    tab = open_tab("felt-bag").act(do="choose", key="observed life", value="3 h")
    tab.act(do="start", job="change_out").wait("change_out")
    assert tab.act(do="use_fit", job="change_out").wait("design").dataset["life"].item() == pytest.approx(
        3 * 3600, rel=1e-3
    )


def test_pinned_designs_are_compared_and_restored(open_tab):
    tab = open_tab("strainer")
    first = tab.text
    tab.wait("design")
    tab.act(do="pin", job="design").set("pressure", "9 psi").wait("design")
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", tab.places["compare"])
    assert cells[cells.index("Pressure") :][:3] == ["Pressure", "9 psi", "4 psi"]
    assert tab.act(do="restore_pin", label="Design 1").text == first
    assert "out of date" in tab.set("pressure", "x").act(do="pin", job="design").places["notice"]


@pytest.mark.slow
@pytest.mark.parametrize("name", examples())
def test_every_example_opens_and_its_adopted_optimum_meets_the_goal(open_tab, name):
    tab = open_tab().act(do="open_example", source=name).act(do="choose", key="tab", value="map")
    assert tab.wait("design") is not None
    assert list_errors(tab) == []
    best = tab.wait("optimum")
    tab.wait("map")
    assert [job.error for job in tab.bench.jobs.values() if job.error] == []
    assert (
        re.findall(
            r"\b[a-z]+_[a-z_]+\b", re.sub(r"(?s)<(script|textarea).*?</\1>|<[^>]*>", " ", "".join(tab.places.values()))
        )
        == []
    )
    if best is not None:
        design = tab.act(do="adopt_optimum").wait("design").dataset
        objective = best.dataset.attrs["objective"]
        assert design["requirement_met"].all()
        assert design[objective].item() == pytest.approx(best.dataset[objective].item(), rel=1.001e-3)
