from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from unmix.errors import InputError
from unmix.parsing import read_table

MINERALS = [
    ["mineral", "group", "remark"],
    ["Kaolinite CM 9", "Kaolin", ""],
    ["Grès", "Rock", "red, fine"],
    ["Talc", "", ""],
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_text_between_a_title_and_a_note(path, delimiter, encoding):
    rows = [delimiter.join(f'"{c}"' if delimiter in c else c for c in row) for row in MINERALS]
    path.write_text("\n".join(["Minerals, May 2024", "", *rows, "From the lab"]), encoding)
    notes = []
    table = read_table(path, notes)
    assert (table.cells, table.lines) == (MINERALS, [3, 4, 5, 6])
    assert "line 1, line 7" in notes[0]


def test_the_first_sheet_with_a_table_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these minerals"])
    sheet = book.create_sheet("Data")
    for row in [["Minerals"], *MINERALS]:
        sheet.append(row)
    book.save(tmp_path / "table.xlsx")
    notes = []
    assert read_table(tmp_path / "table.xlsx", notes).cells == MINERALS
    assert "'Data'" in notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "sample,Olivine,Basalt\nA,1,\nB,0.25,0.75",
        "sep=;\n# weighed; dry\nsample;Olivine;Basalt;\nA;1;NA;\n;;;\nB;0,25;0,75;",
        "Powder,Weights,\nsample,Olivine,Basalt\nA,1,\nB,0.25,0.75",
        "Olivine Basalt\nA 1 NA\nB 0.25 0.75",
    ],
)
def test_a_row_a_sample(path, text):
    path.write_text(text)
    table = read_table(path, [])
    assert table.cells[0][1:] == ["Olivine", "Basalt"]
    np.testing.assert_array_equal(table.numbers([1, 2], [1, 2]), [[1, np.nan], [0.25, 0.75]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no table"),
        ("sample,Olivine", "holds no table"),
        ("sample,Olivine,Basalt\nA,1\nB,0,1", "line 2 has 2 cells"),
        ("sample,Olivine\n\nA,half", "line 3: 'half' is not a number"),
    ],
)
def test_refusals(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(path, []).numbers([1], [1])


def test_a_missing_file_is_named(path):
    with pytest.raises(InputError, match=r"table\.csv does not exist"):
        read_table(path, [])


@given(st.text('a1,; \t\n"#', max_size=40))
def test_any_text_gives_a_rectangle_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    with suppress(InputError):
        table = read_table(path, [])
        assert len(set(map(len, table.cells))) == 1
        assert len(table.lines) == len(table.cells)
