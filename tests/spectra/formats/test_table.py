import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.spectra.samples import said
from unmix.errors import InputError
from unmix.spectra import open_library
from unmix.spectra._formats.table import read_spectra_table
from unmix.spectra._standardise import standardise

VALUES = [[0.1, 0.25, 0.3], [0.6, 0.5, 0.45]]
COLUMNS = "wavelength,Grès,Dry grass\n400,0.1,0.6\n410.5,0.25,0.5\n420,0.3,0.45\n"
ROWS = "name,400,410.5,420\nGrès,0.1,0.25,0.3\nDry grass,0.6,0.5,0.45\n"
SAVED = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: (
        text.upper().replace("GRÈS", "Grès").replace("DRY GRASS", "Dry grass").encode("cp1252")
    ),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"Field spectra, May 2024\n\n{text}\nMeasured by the lab\n".encode(),
    "padded title": lambda text: f"Spectra,,,\n,,,\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "margins": lambda text: "".join(f",{line},,\n" for line in text.splitlines()).encode(),
    "quoted": lambda text: "\n".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"' for line in text.splitlines()
    ).encode(),
    "spaces": lambda text: text.replace("Dry grass", '"Dry grass"').replace(",", "   ").encode(),
}


@pytest.fixture
def read(tmp_path):
    def open_text(content, **options):
        path = tmp_path / "ma bibliothèque.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_library(path, **options)

    return open_text


def parse_table(text, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "x.csv"
    path.write_bytes(text.encode())
    return read_spectra_table(path)


def check(library):
    np.testing.assert_allclose(library, VALUES)
    assert library.spectrum.values.tolist() == ["Grès", "Dry grass"]
    assert library.wavelength.values.tolist() == [400, 410.5, 420]


@pytest.mark.parametrize("text", [COLUMNS, ROWS], ids=["columns", "rows"])
@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(read, text, way):
    check(read(SAVED[way](text)))


@pytest.mark.parametrize(
    "text",
    [
        "wavelength,400,410.5,420\nGrès,0.1,0.25,0.3\nDry grass,0.6,0.5,0.45",
        ",wl,Grès,Dry grass\n0,400,0.1,0.6\n1,410.5,0.25,0.5\n2,420,0.3,0.45",
        ",name,lat,X400,X410.5,X420\n0,Grès,37.1,0.1,0.25,0.3\n1,Dry grass,37.2,0.6,0.5,0.45",
        "wl Grès 'Dry grass'\n1 400 0.1 0.6\n2 410.5 0.25 0.5\n3 420 0.3 0.45".replace("'", '"'),
        "# From 2 sites, 3, 4\n#wl,Grès,Dry grass\n400,.1,.6\n# lamp\n410.5,.25,.5\n420,.3,.45",
        "X400,X410.5,X420\nGrès,0.1,0.25,0.3\nDry grass,0.6,0.5,0.45",
        "400 nm,410.5 nm,420 nm,class\n0.1,0.25,0.3,Grès\n0.6,0.5,0.45,Dry grass",
        "Wavelength (µm),Grès,Dry grass\n0.42,30%,45%\n0.4105,25%,50%\n0.4,10%,60%",
        "wl,Grès,wl,Dry grass\n400,.1,400,.6\n410.5,.25,410.5,.5\n420,.3,420,.45",
        'wl,Grès,Dry grass\n400,"1,000","6,000"\n410.5,"2,500","5,000"\n420,"3,000","4,500"',
        "Operator,Lee,\nwl,Grès,Dry grass\nnm,%,%\n400,10,60\n410.5,25,50\n420,30,45",
        "ENVI ASCII Plot File [x]\nColumn 1: Wavelength\nColumn 2: Grès~~1\n"
        "Column 3: Dry grass~~2\n 400 0.1 0.6\n 410.5 0.25 0.5\n 420 0.3 0.45",
    ],
)
def test_layouts(read, text):
    check(read(text))


@pytest.mark.parametrize("text", [COLUMNS, ROWS], ids=["columns", "rows"])
def test_workbook(tmp_path, text):
    book = openpyxl.Workbook()
    book.active.append(["About these spectra"])
    sheet = book.create_sheet("Data")
    sheet.append(["Field spectra"])
    for line in text.splitlines():
        sheet.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "x.xlsx")
    library = open_library(tmp_path / "x.xlsx")
    check(library)
    assert "'Data'" in said(library)


def test_whatever_is_passed_over_or_guessed_is_said(read):
    library = read(
        "Field day\nwl,Grès,Grès std,Dry grass,Total,note\n?,.1,0,.6,.7,\n400,.1,0,.6,.7,damp\n"
        "410.5,.25,0,.5,.75,\n420,.3,0,.45,.75,".encode("cp1252")
    )
    check(library)
    for told in ("line 1", "'Grès std', 'Total', 'note' and 1 more", "Windows-1252"):
        assert told in said(library)


def test_a_class_column_gives_materials(read):
    library = read("Class,400,800\nsoil,.1,.2\nPV,.1,.5\nSoil,.2,.3\nsoil,.3,NA")
    assert library.spectrum.values.tolist() == ["soil 1", "PV", "Soil", "soil 2"]
    assert library.material.values.tolist() == ["soil", "PV", "soil", "soil"]
    assert np.isnan(library[3, 1])


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.1,0.6\n0.25,0.5\n0.3,0.45",
        "a,0.1,0.25,0.3\nb,0.6,0.5,0.45",
        "band,a,b\n4,0.1,0.6\n5,0.25,0.5\n9,0.3,0.45",
        "name,b1,b2,b3\na,0.1,0.25,0.3\nb,0.6,0.5,0.45",
    ],
)
def test_tables_without_wavelengths(read, text):
    library = read(text)
    np.testing.assert_array_equal(library, VALUES)
    assert library.spectrum.values.tolist() == ["a", "b"] and "wavelength" not in library.coords


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table of spectra"),
        (COLUMNS.replace("0.25", "O.25"), "line 3: 'O.25' is not a number"),
        (COLUMNS.replace("410.5", "4l0.5"), "line 3: '4l0.5' is not a number"),
        (ROWS.replace("0.45", "#DIV/0!"), "line 3: '#DIV/0!' is not a number"),
        (COLUMNS[:-6], "line 4 has 2 cells"),
        (COLUMNS.replace(".", ","), "line 1 has 3 cells"),
        ("wl,wl,a,b\n400,500,.1,.2\n410,510,.1,.2", "several sets of wavelengths"),
        ("wl;a\n400;987\n410;1.234\n420;2.345", "thousands"),
        ("," * 2_000_000, "limit"),
        ("1,2\n" * 100_001, "limit"),
    ],
    ids=range(10),
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


CELLS = st.sampled_from(
    [
        *("", " ", "400", "410", "0.5", "0,5", "1", "2", "-1", "1e999", "nan", "1.234", "5%", '"'),
        *("wavelength", "fwhm", "name", "class", "band", "b1", "bbl", "std", "soil", "#", "\0"),
    ]
)


@settings(max_examples=200)
@given(
    st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n))),
    st.sampled_from(",;\t "),
    st.sampled_from(["", "ENVI ASCII Plot File\nColumn 1: x\n"]) | st.text(max_size=20),
)
def test_any_table_is_read_or_refused(tmp_path_factory, rows, delimiter, start):
    text = start + "\n".join(delimiter.join(row) for row in rows)
    with contextlib.suppress(InputError):
        (part,) = standardise(parse_table(text, tmp_path_factory), "x.csv", None, None).parts
        assert len(part.names) == len(part.materials) == len(part.values)
        assert part.wavelength is None or len(part.wavelength) == part.values.shape[1]


@given(st.integers(0, 2**32 - 1), st.booleans(), st.sampled_from([",.", ";,", "\t.", "\t,", " ."]))
def test_any_well_formed_table_is_read_exactly(tmp_path_factory, seed, in_rows, marks):
    rng = np.random.default_rng(seed)
    values = rng.random((rng.integers(1, 6), rng.integers(2, 30))).round(rng.integers(2, 7))
    wavelength = (400 + rng.uniform(1, 60) * np.arange(values.shape[1])).round(rng.integers(4))
    names = [f"S{number}" for number in range(len(values))]
    cells = np.c_[["wavelength", *names], np.r_[[wavelength], values].astype(str)]
    text = "\n".join(marks[0].join(row) for row in (cells if in_rows else cells.T))
    (part,) = parse_table(text.replace(".", marks[1]), tmp_path_factory).parts
    np.testing.assert_array_equal(part.values, values)
    np.testing.assert_array_equal(part.wavelength, wavelength)
    assert part.names == names


def test_spectra_one_below_the_other_are_not_blended(tmp_path):
    rows = [f"{name},{nm},0.{n + 1}" for n, name in enumerate("AB") for nm in range(400, 900, 10)]
    (tmp_path / "long.csv").write_text("\n".join(["name,wavelength,reflectance", *rows]))
    with pytest.raises(InputError, match=r"long\.csv.*a column of its own"):
        open_library(tmp_path / "long.csv")


def test_files_in_percent_and_in_ten_thousandths_do_not_share_a_scale(tmp_path):
    for name, value in {"percent": 50, "counts": 5000}.items():
        (tmp_path / f"{name}.csv").write_text(f"wavelength,{name}\n400,{value}\n410,{value}\n")
    with pytest.raises(InputError, match="50 in one file and 5000"):
        open_library(tmp_path)


def test_wavelengths_in_the_last_column_are_named_as_the_cause(tmp_path):
    (tmp_path / "a.csv").write_text("Loam,Clay,wavelength\n0.1,0.2,450\n0.2,0.3,550\n0.3,0.5,650\n")
    with pytest.raises(InputError, match="Put the wavelengths first"):
        open_library(tmp_path / "a.csv")
