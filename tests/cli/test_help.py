import re

import pytest

import unmix
from tests.scenes import run_command
from unmix._options import OPTION_NAMES
from unmix._spelling import CHOICES, flag, with_keywords
from unmix.cli import main

COMMANDS = ["", "demo", "info", "library", "library export", "batch", "mosaic", "export", "spca"]


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def run(*words, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        assert stop.value.code == status
        return "".join(capsys.readouterr())

    return run


def test_help_imports_nothing_heavy():
    prelude = "import sys; sys.modules.update(numpy=None, xarray=None, numba=None)"
    shown = run_command("--help-all", prelude=prelude)
    assert shown.returncode == 0
    assert all(group in shown.stdout for group in ("Solver", "Library", "Cube", "--min-abundance"))


@pytest.mark.parametrize("command", [*COMMANDS, "endmembers", "calibrate"])
def test_help_fits_a_screen(printed, command):
    lines = printed(*command.split(), "--help").splitlines()
    assert lines[0].startswith(f"Usage: unmix {command}")
    assert len(lines) <= 24 and max(map(len, lines)) <= 80


def test_help_all_has_every_option_and_its_choices(printed):
    short, whole = printed(), printed("--help-all")
    assert re.findall(r"^  (--[\w-]+)", short, re.M)[:3] == ["--output", "--library", "--range"]
    assert "--lam" not in short and "--help-all" in short
    assert {flag(name) for name in OPTION_NAMES} <= set(re.findall(r"^  (--[\w-]+)", whole, re.M))
    assert "--verify auto|on|off" in whole and "STR" not in whole


@pytest.mark.parametrize("name", ["by", "format", "bands", "clouds", "mixing", "verify", "fit"])
def test_the_choices_shown_are_those_that_are_taken(scene, tmp_path, name):
    with pytest.raises(unmix.InputError) as refusal:
        unmix.run(scene.header, scene.library, output=tmp_path / "out", **{name: "?"})
    listed = re.search(r"one of (.*), not", str(refusal.value))[1]
    assert set(listed.split(", ")) == set(CHOICES[name])


def test_python_is_told_keywords_and_the_command_flags(printed, scene, tmp_path):
    options = {"min_confidence": 0.3, "verify": "off"}
    with pytest.raises(unmix.InputError, match='`min_confidence` has no use with verify="off"'):
        unmix.unmix(scene.header, **options)
    told = printed(scene.header, "--min-confidence", 0.3, "--verify", "off", status=2)
    assert "--min-confidence has no use with --verify off" in told

    (outcome,) = unmix.batch(scene.header, scene.library, output=tmp_path / "a", window="9:1")
    assert "`window`" in outcome.message and "--" not in outcome.message
    assert "--window" in printed("batch", scene.header, "--window=9:1", "-o", tmp_path, status=1)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Add --overwrite, or use -o.", "Add overwrite=True, or use `output`."),
        ("Give --wavelengths FILE.", "Give wavelengths=FILE."),
        ("(--library-scale 100)", "(library_scale=100)"),
        ("Try --bad-bands 1-3,9.", 'Try bad_bands="1-3,9".'),
        ("Give --white a/b.hdr, --include 'x y'.", "Give white=\"a/b.hdr\", include='x y'."),
        ("Put --mask on the grid", "Put `mask` on the grid"),
        ("my --scale.hdr and a--by lack 'x --seed 1'", None),
        ("Start `dask scheduler --scheduler-file FILE`.", None),
    ],
)
def test_only_flags_are_respelt(message, expected):
    assert with_keywords(message) == (expected or message)
