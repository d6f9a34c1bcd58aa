"""The manual against the product. What a page shows as printed must be among what its commands print."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxfilt
from docs.manual import bench, names
from jaxfilt.cli.main import app
from jaxfilt.explore.sweep.settings import KEYS

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")))}
SETTING_UP = "python3 -m venv .venv && "


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", text_of(page), re.DOTALL)


def is_among(shown, printed):
    return [line for line in shown.splitlines() if " ".join(line.split()) not in " ".join(printed.split())] == []


def follow(page_blocks, command):
    """Do as the blocks say, in order, and give what was printed last."""
    printed = ""
    for language, text in page_blocks:
        if language == "sh":
            printed = "".join(typed(shlex.split(line), command) for line in text.replace("\\\n", "").splitlines())
        elif language == "text":
            assert is_among(text, printed), printed
        elif language == "python":
            exec(text, {})
        else:
            assert language == "toml"
            Path("mine.toml").write_text(text, encoding="utf-8")
    return printed


def typed(words, command):
    if words[0] == "jaxfilt":
        finished = command(*words[1:])
        assert finished.status == 0, finished.err
        return finished.out + finished.err
    if words[0] == "cd":
        os.chdir(words[1])
    else:
        assert words[:2] == ["cp", "-r"]
        shutil.copytree(ROOT / words[2], words[3])
    return ""


@pytest.mark.slow
def test_the_readme_works_as_written(command, capsys):
    """Its first screen makes environments, so .ci/run runs that, and test_commands checks what it prints."""
    first, _, second, workbench, *rest = blocks("README.md")
    assert workbench == ("sh", ".venv/bin/jaxfilt app\n")  # it runs until it is stopped, so tests/app starts it
    assert [text.startswith(SETTING_UP) for _, text in (first, second)] == [True, True]
    assert "sand-filter" in follow(rest, command)
    assert "'a': 1.4655" in capsys.readouterr().out
    assert Path("results/mine/report.html").exists()


@pytest.mark.slow
def test_the_tutorial_works_as_written(command):
    printed = follow(blocks("tutorial.md")[:-2], command)
    follow(blocks("tutorial.md")[-2:], command)
    bag = jaxfilt.load("results/felt-bag/calibrated.toml").inputs
    # The readings' noise leaves felt_sticking a 95 % interval of ±1.4 %.
    for name, truth in bench.BAG_TRUTH.items():
        assert bag[name] == pytest.approx(truth, rel=0.014 if name == "felt_sticking" else 0.01), name
    assert Path("mine.toml").read_bytes() == Path("coolant.toml").read_bytes()
    assert 95 < float(re.search(r'gives ([\d.]+) % by "resolved, narrowing"', printed)[1]) < 96.5
    calibrated = jaxfilt.load("results/coolant/calibrated.toml")
    assert {name: calibrated.inputs[name] for name in bench.TRUTH} == pytest.approx(bench.TRUTH, rel=0.01)
    assert calibrated.inputs["flow"] == 1e-3
    assert "area" in calibrated.factors
    assert "measured − fitted" in Path("results/safer/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_sizing_jobs_work_as_written(command):
    assert "recovery" in follow([block for block in blocks("sizing.md") if block[0] != "toml"], command)
    assert Path("parts.xlsx").exists()


def test_the_model_of_your_own_works_from_the_command_line(command):
    (_, source), *steps = blocks("commands.md")
    Path("tank.py").write_text(source, encoding="utf-8")
    follow(steps, command)
    assert Path("results/tank/report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "written"), [("sweeps.md", "results/felt-bag/zoom/zoom"), ("results.md", "results/trial")]
)
def test_the_commands_on_stored_work_run(page, written, command):
    follow([block for block in blocks(page) if block[0] == "sh"], command)
    assert list(Path(written).glob("*.nc"))


@pytest.mark.slow
def test_the_profile_and_the_target_curves_work_as_written(command, capsys):
    fragments = [text for language, text in blocks("inverse.md") if language == "toml"]
    for fragment, example in zip(fragments, ["graded-profile", "matched-curve"], strict=True):
        assert is_among(fragment, command("example", example).out)
    follow([block for block in blocks("inverse.md") if block[0] != "toml"], command)
    assert "[ 0.75  2.25" in capsys.readouterr().out
    assert len(list(Path("results/three-layers").glob("optimum*.nc"))) == 1


@pytest.mark.slow
def test_the_python_examples_run(command, capsys):
    follow([each for page in ("python.md", "report.md") for each in blocks(page) if each[0] == "python"], command)
    assert is_among("{'capacity': 0.666\n6.0 mm", capsys.readouterr().out)
    assert Path("deposit.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize(("number", "name"), [(0, "felt_strength"), (1, "felt_kozeny")])
def test_a_law_of_the_manual_goes_through_fit_and_run(number, name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/tutorial", tmp_path / "tutorial"))
    script, names = blocks("laws.md")[number][1], {}
    assert len(script.splitlines()) < 25
    exec(script, names)
    fitted, done = names["fitted"], names["done"]
    # The readings are of a fibre with tortuosity B, whose k = Πd² / 12B² is Kozeny's with the constant 3B² / 4.
    tortuosity = fitted.get("felt_tortuosity") or (fitted["felt_kozeny"] / 0.75) ** 0.5
    assert tortuosity == pytest.approx(bench.TRUTH["felt_tortuosity"], rel=0.02)
    assert done.optimum.feasible
    assert done.optimum.inputs[name] == fitted[name]
    assert done.optimum.outputs["efficiency"] == pytest.approx(0.95)
    assert name.removeprefix("felt_") in done.report.read_text(encoding="utf-8")


@pytest.mark.quick
def test_the_page_of_names_is_up_to_date():
    assert text_of("names.md") == names.page(), "run python -m docs.manual"


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("sweeps.md", KEYS),
        ("python.md", jaxfilt.__all__),
        ("report.md", jaxfilt.plot.__all__),
        ("commands.md", [f"jaxfilt {each.name}" for each in app.registered_commands]),
    ],
)
def test_every_name_is_described(page, words):
    assert [word for word in words if not re.search(rf"`{word}[`( ]", text_of(page))] == []


@pytest.mark.quick
def test_every_link_leads_somewhere():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [
        (path, *link) for page, path in PAGES.items() for link in re.findall(r"\]\(([^)#]*)#?([^)]*)", text_of(page))
    ]
    targets = [(path.parent / (file or path.name), anchor) for path, file, anchor in links]
    assert len(targets) > 10
    assert [each for each in targets if not each[0].exists() or (each[1] and each[1] not in anchors(each[0]))] == []
    assert [page for page in PAGES if page != "README.md" and f"{page})" not in text_of("README.md")] == []
