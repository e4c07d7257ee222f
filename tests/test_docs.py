"""Run the manual: every `python` block, and every `unmix` command in a `sh` block."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest

import unmix
from unmix.cli import main
from unmix.demo import write_demo_scene

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "libraries" / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(block):
    for line in block.replace("\\\n", "").splitlines():
        for part in line.split("&&"):
            words = shlex.split(part, comments=True)
            if words and Path(words[0]).name == "unmix":
                yield words[1:]


@pytest.fixture(scope="module")
def demo_scene(tmp_path_factory):
    return write_demo_scene(tmp_path_factory.mktemp("demo"))[0].parent


@pytest.fixture
def beside_a_scene(demo_scene, tmp_path, monkeypatch):
    for file in demo_scene.iterdir():
        shutil.copy(file, tmp_path / f"scene{file.suffix}")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_a_page_runs(page, beside_a_scene, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
            continue
        for arguments in commands(block):
            with pytest.raises(SystemExit) as stop:
                main(arguments)
            assert stop.value.code == 0, arguments
    for picture in re.findall(r"images/(demo-[\w-]+\.png)", page.read_text("utf-8")):
        assert (tmp_path / picture).exists(), f"{page.name} shows {picture}, but does not make it"


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


def test_every_picture_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    pictures = {path.name for path in (ROOT / "docs" / "images").iterdir()}
    assert pictures == set(re.findall(r"images/([\w-]+\.png)", text))


def test_docstring_examples(beside_a_scene):
    modules = pkgutil.walk_packages(unmix.__path__, "unmix.")
    names = [module.name for module in modules if not module.name.endswith("__main__")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0
