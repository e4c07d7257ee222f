import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import unmix

PACKAGE = Path(unmix.__file__).parent
ROOT = Path(__file__).parents[1]
BELOW_THE_PIPELINE = {
    "_jit",
    "solvers",
    "remote",
    "parsing",
    "cubes",
    "spectra",
    "scene",
    "identification",
    "composition",
    "store",
    "outputs",
}
MAY_IMPORT = {
    "_jit": set(),
    "solvers": {"_jit"},
    "remote": set(),
    "parsing": {"remote"},
    "store": set(),
    "cubes": {"remote", "parsing"},
    "spectra": {"remote", "parsing"},
    "scene": {"_jit", "solvers"},
    "identification": {"solvers", "parsing", "spectra", "scene"},
    "composition": {"_jit", "remote", "parsing"},
    "outputs": {"parsing", "store"},
    "demo": {"parsing", "spectra", "store"},
    "pipeline": BELOW_THE_PIPELINE,
    "cli": BELOW_THE_PIPELINE | {"pipeline", "demo", "__init__"},
    # Of the top-level modules, only these three stand above a package.
    "plot": {"outputs"},
    "__main__": {"cli"},
    "__init__": BELOW_THE_PIPELINE | {"pipeline", "plot"},
}


def is_module(parts):
    path = PACKAGE.joinpath(*parts)
    return path.is_dir() or path.with_suffix(".py").is_file()


def imports_of(source):
    """Yield what each import takes from unmix, as the parts of its path below `unmix`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for root, *parts in (name.split(".") for name in names):
            if root == "unmix":
                yield parts if parts and is_module(parts[:1]) else ["__init__", *parts]


def faults_of(source, home):
    faults = []
    for target, *inside in imports_of(source):
        if target == home or target not in MAY_IMPORT:
            continue
        if target not in MAY_IMPORT.get(home, ()):
            faults.append(f"{home} may not import {target}")
        elif len(inside) > 1 or any(part.startswith("_") for part in inside):
            faults.append(f"{home} reaches past the __init__ of {target}")
    return faults


def test_imports_point_one_way_and_enter_a_package_by_its_init():
    faults = {
        str(path): found
        for path in PACKAGE.rglob("*.py")
        if (
            found := faults_of(
                path.read_text("utf-8"), Path(path.relative_to(PACKAGE).parts[0]).stem
            )
        )
    }
    assert not faults


@pytest.mark.parametrize(
    ("home", "source"),
    [
        ("cubes", "from unmix.spectra import open_library"),
        ("cubes", "import unmix.spectra"),
        ("cubes", "def late():\n    from unmix import spectra"),
        ("cubes", "from unmix import open_library"),
        ("cubes", "import unmix"),
        ("_grid", "from unmix.cubes import open_cube"),
        ("plot", "import unmix.pipeline"),
        ("scene", "from unmix.solvers._fcls import fcls"),
        ("scene", "from unmix.solvers import _fcls"),
        ("scene", "import unmix.solvers._fcls"),
        ("cubes", "from unmix.parsing.text import decode"),
    ],
)
def test_a_wrong_import_is_noticed(home, source):
    assert faults_of(source, home)


def test_no_modules_import_each_other():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).with_suffix("").parts
        targets = (
            parts if is_module(parts) else parts[:-1]
            for parts in imports_of(path.read_text("utf-8"))
        )
        graph[home[:-1] if home[-1] == "__init__" else home] = {*map(tuple, targets)}
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph) > 100


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= MAY_IMPORT.keys()


def documented(text):
    """Return the names that stand as code of their own: `run`, `run(...)` or `unmix.run`."""
    return set(re.findall(r"`(?:\w+\.)*(\w+)(?:\([^`]*\))?`", text))


def test_a_name_inside_another_word_is_not_documented():
    assert documented("A run of `help` and `unmix.plot.pixel(result)`") == {"help", "pixel"}


@pytest.mark.parametrize(
    ("module", "page"), [(unmix, "api"), (unmix.solvers, "methods"), (unmix.plot, "api")]
)
def test_every_public_name_is_documented(module, page):
    names = set(module.__all__) - {"__version__"}
    assert all(getattr(module, name) is not None for name in names)
    assert not names - documented((ROOT / "docs" / f"{page}.md").read_text("utf-8"))
