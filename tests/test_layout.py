import ast
from pathlib import Path

import pytest

import unmix

PACKAGE = Path(unmix.__file__).parent
BELOW_THE_PIPELINE = {"solvers", "parsing", "cubes", "spectra", "scene", "outputs"}
MAY_IMPORT = {
    "solvers": set(),
    "parsing": set(),
    "cubes": {"parsing"},
    "spectra": {"parsing"},
    "scene": {"solvers"},
    "outputs": {"parsing"},
    "pipeline": BELOW_THE_PIPELINE,
    "cli": BELOW_THE_PIPELINE | {"pipeline"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    imported = {
        f"{node.module}.{alias.name}".split(".")[1]
        for path in (PACKAGE / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "unmix"
        for alias in node.names
    }
    assert imported & MAY_IMPORT.keys() <= MAY_IMPORT[package] | {package}


def test_every_public_name_is_documented():
    manual = "".join(
        page.read_text("utf-8") for page in Path(__file__).parents[1].glob("docs/*.md")
    )
    for module in (unmix, unmix.solvers, unmix.plot):
        for name in set(module.__all__) - {"__version__"}:
            assert getattr(module, name) is not None
            assert name in manual
