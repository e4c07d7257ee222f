"""The public functions spell out their options, and `unmix._options` defines them."""

import inspect
import re
from dataclasses import fields
from pathlib import Path

import jedi
import pytest
from docstring_parser import parse_from_object

import unmix
from unmix._options import OPTION_NAMES, CubeOptions, Options
from unmix._spelling import with_keywords
from unmix.cli._arguments import FileOptions

GROUPS = list(Options.__annotations__.values())
SOLVING = [unmix.unmix, unmix.run, unmix.batch]
READING = [unmix.spca, unmix.endmembers]
# Python may also pass these, where the command line has only text.
WIDER = {"include", "exclude", "select", "smooth", "range", "window", "mask", "bad_bands"}
WIDER |= {
    "model",
    "nodata",
    "bbox",
    "lookup",
    "wavelengths",
    "mineral_table",
    "parameters",
    "metadata",
    "geometry",
    "skip",
    "keep_classes",
    "white",
    "dark",
}


def described(function):
    """Return the text of each name under Parameters."""
    section = re.search(r"Parameters\n-+\n(.*?)\n\nReturns\n", inspect.getdoc(function), re.S)[1]
    entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", section, re.M)
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def help_of(group):
    return {entry.arg_name: entry.description for entry in parse_from_object(group).params}


@pytest.mark.parametrize(
    ("function", "groups"),
    [
        *((function, GROUPS) for function in SOLVING),
        *((function, [CubeOptions]) for function in READING),
    ],
)
def test_keywords_have_the_defaults_and_types_of_the_options(function, groups):
    parameters = inspect.signature(function).parameters
    for field in (field for group in groups for field in fields(group)):
        keyword = parameters[field.name]
        assert (keyword.kind, keyword.default) == (keyword.KEYWORD_ONLY, field.default), field.name
        widest = inspect.signature(unmix.unmix).parameters[field.name].annotation
        assert keyword.annotation == (widest if field.name in WIDER else field.type), field.name


def test_unmix_has_no_other_keyword_and_describes_each_as_the_command_does():
    assert list(inspect.signature(unmix.unmix).parameters) == ["cube", "library", *OPTION_NAMES]
    texts = described(unmix.unmix)
    for group in GROUPS:
        for name, text in help_of(group).items():
            assert texts[name] == with_keywords(" ".join(text.split()))


@pytest.mark.parametrize("function", [unmix.run, unmix.batch, unmix.export])
def test_the_options_of_files_are_those_of_the_command(function):
    parameters, texts = inspect.signature(function).parameters, help_of(FileOptions)
    for field in fields(FileOptions):
        assert parameters[field.name].default == field.default
        assert described(function)[field.name] == texts[field.name]


@pytest.mark.parametrize("function", [*SOLVING, unmix.export, unmix.calibrate, *READING])
def test_every_parameter_is_described_and_there_is_an_example(function):
    assert list(described(function)) == list(inspect.signature(function).parameters)
    assert re.search(r"Returns\n-+\n.*Examples\n-+\n>>> ", inspect.getdoc(function), re.S)


@pytest.mark.parametrize("function", [*SOLVING, *READING])
def test_a_misspelt_keyword_gets_a_suggestion(function):
    with pytest.raises(unmix.InputError, match="Did you mean 'window'"):
        function("scene.hdr", windwo="0:1,0:1")


def test_an_editor_completes_every_option(tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    project = jedi.Project(Path(unmix.__file__).parents[1])
    offered = jedi.Script("import unmix\nunmix.unmix('scene.hdr', ", project=project).complete()
    assert {f"{name}=" for name in OPTION_NAMES} <= {completion.name for completion in offered}
