import pytest

from unmix.spectra._materials import name_materials


@pytest.mark.parametrize(
    ("name", "material"),
    [
        ("s07_AV95a_Kaolinite_CM9", "Kaolinite"),
        ("s07_AV95_Kaolinite_CM9_BECKb_AREF", "Kaolinite"),
        ("kaolini1.spc Kaolinite CM9", "Kaolinite"),
        ("Topaz Cameron_Cone_#42 BECKb AREF", "Topaz"),
        ("Hornblende_Fe HS115.3B", "Hornblende"),
        ("Kaol.5+MuscCU91-250A AMX13", "Kaolinite + Muscovite"),
        ("Desert_Varnish GDS141", "Desert varnish"),
        ("Kaolinite KGa-1", "Kaolinite"),
        ("Kaolinite 50% + smectite", "Kaolinite 50% + smectite"),
        ("Red Metal Sheets", "Red Metal Sheets"),
        ("dry_grass_03", "dry grass"),
        ("soil2", "soil"),
        ("Sample 12", "Sample 12"),
        ("EM1", "EM1"),
        ("Endmember_3", "Endmember_3"),
        ("CO2", "CO2"),
    ],
)
def test_material_of_a_name(name, material):
    assert name_materials([name, "Water", "Road"]) == [material, "Water", "Road"]


def test_numbered_things_are_not_all_merged_into_one():
    assert name_materials(["Basin 1", "Basin 2"]) == ["Basin 1", "Basin 2"]
    assert name_materials(["Alunite 1", "Alunite 2"]) == ["Alunite", "Alunite"]
