import pytest

import unmix
from tests.ground import as_cube, named, rock
from unmix import InputError
from unmix._paths import bundled_file
from unmix.spectra import minerals_of, read_mineral_table
from unmix.spectra._minerals import look_up

HEADINGS = "mineral,group,occurrence,absorptions_nm\n"


def test_the_table_knows_every_natural_material_of_the_bundled_library():
    library = unmix.open_library()
    assert all(mineral.absorptions is not None for mineral in minerals_of(library))
    kaolin = set(library["material"].values[library["group"] == "Kaolin"])
    assert kaolin == {"Kaolinite", "Halloysite", "Dickite", "Nacrite", "Kaolinite-smectite"}


@pytest.mark.parametrize(
    ("material", "category", "group", "nameable"),
    [
        ("KAOLINITE", "unknown", "Kaolin", True),
        ("Na-Montmorillonite 3", "unknown", "Smectite", True),
        ("sericite (altered)", "unknown", "White mica", True),
        ("Sagebrush steppe", "vegetation", "Vegetation", True),
        ("Quartz", "mineral", "Quartz", False),
        ("Alunite + Kaolinite", "soil", "Alunite + Kaolinite", False),
        ("calcite with talc", "unknown", "calcite with talc", False),
    ],
)
def test_a_material_is_looked_up_by_name(material, category, group, nameable):
    mineral = look_up(material, category, read_mineral_table(None, []))
    assert (mineral.group, bool(mineral.absorptions)) == (group, nameable)


def test_include_by_name_makes_a_mineral_common_and_a_category_does_not():
    def rarity(include):
        library = unmix.open_library(include=include)
        return minerals_of(library)[library["material"].values.tolist().index("Zunyite")].rarity

    assert [rarity(include) for include in ("mineral", "all", "zuny", "natural,zunyite")] == [
        2,
        2,
        0,
        0,
    ]


def test_a_users_table_replaces_the_bundled_one(tmp_path):
    text = bundled_file("minerals.csv").read_text("utf-8").replace(",Kaolin,", ",Kandite,")
    (tmp_path / "mine.csv").write_text(text.replace("; ", "|").replace(",", ";"), "utf-16")
    cube = as_cube(rock({"Kaolinite CM9": 0.5}))
    assert named(unmix.unmix(cube, mineral_table=tmp_path / "mine.csv").compute()) == {"Kandite"}
    library = unmix.open_library(mineral_table=tmp_path / "mine.csv")
    assert named(unmix.unmix(cube, library).compute()) == {"Kandite"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mineral,group\nTalc,Talc\n", "no column occurrence, absorptions_nm"),
        (f"{HEADINGS}Talc,Talc,comon,2260-2340\n", "line 2.*Did you mean 'common'"),
        (f"{HEADINGS}Talc,Talc,rare,2310\n", "line 2.*not a list of absorptions"),
        (f"{HEADINGS}Talc,Talc,rare,2.26-2.34\n", "in nm"),
        (f"{HEADINGS}Talc,Talc,rare,\ntalc,Talc,common,\n", "line 3.*listed already"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, words):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        unmix.open_library(mineral_table=tmp_path / "mine.csv")
