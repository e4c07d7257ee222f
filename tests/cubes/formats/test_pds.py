import numpy as np
import pytest

from tests.cubes.formats.products import BANDS, COLUMNS, ROWS
from tests.cubes.scenes import COUNTS, SCENE
from unmix.cubes import open_cube
from unmix.errors import InputError

AXES = {"LINE": 0, "SAMPLE": 1, "BAND": 2}


def write_label(folder, kind, stored, record=512, **fields):
    """The data follow the label, from byte 2049."""
    lines = ["PDS_VERSION_ID = PDS3", f"RECORD_BYTES = {record}"]
    lines += [f"^{kind} = {5 if record == 512 else '2049 <BYTES>'}", f"OBJECT = {kind}"]
    lines += [*(f"{key} = {value}" for key, value in fields.items()), f"END_OBJECT = {kind}", "END"]
    (folder / "a.img").write_bytes(
        "\r\n".join([*lines, ""]).encode().ljust(2048) + stored.tobytes()
    )
    return folder / "a.img"


def image(folder, stored, storage, **fields):
    usual = {"LINES": ROWS, "LINE_SAMPLES": COLUMNS, "BANDS": BANDS, "SAMPLE_BITS": 32}
    usual |= {"SAMPLE_TYPE": "PC_REAL", "BAND_STORAGE_TYPE": storage}
    return write_label(folder, "IMAGE", stored, **usual | fields)


@pytest.mark.parametrize("margins", [(0, 0), (0, 2), (3, 1)])
@pytest.mark.parametrize(
    ("storage", "axes", "line"),
    [
        ("BAND_SEQUENTIAL", (2, 0, 1), COLUMNS),
        ('"LINE_INTERLEAVED"', (0, 2, 1), COLUMNS),
        ("LINE_INTERLEAVED", (0, 2, 1), COLUMNS * BANDS),
        ("SAMPLE_INTERLEAVED", (0, 1, 2), COLUMNS * BANDS),
    ],
)
def test_every_layout_of_an_image(tmp_path, storage, axes, line, margins):
    stored = np.pad(SCENE.transpose(axes).reshape(-1, line), ((0, 0), margins)).astype("<f4")
    before, after = np.multiply(margins, 4)
    path = image(tmp_path, stored, storage, LINE_PREFIX_BYTES=before, LINE_SUFFIX_BYTES=after)
    np.testing.assert_allclose(open_cube(path), SCENE, atol=1e-6)
    np.testing.assert_allclose(open_cube(path)[1::2, 2:5], SCENE[1::2, 2:5], atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "dtype"), [("MSB_INTEGER", ">i4"), ("PC_UNSIGNED_INTEGER", "<u2"), ("INTEGER", ">i2")]
)
def test_types_with_their_scale_and_fill(tmp_path, kind, dtype):
    stored, expected = (COUNTS * 2 + 1000).astype(dtype), SCENE.copy()
    stored[0, 0, 3], expected[0, 0, 3] = 17, np.nan
    fields = {"SAMPLE_TYPE": kind, "SAMPLE_BITS": 8 * stored.itemsize, "record": 100}
    fields |= {"SCALING_FACTOR": 5e-5, "OFFSET": -0.05, "MISSING_CONSTANT": "16#11#"}
    cube = open_cube(image(tmp_path, stored, "SAMPLE_INTERLEAVED", **fields))
    np.testing.assert_allclose(cube, expected, atol=1e-6)


@pytest.mark.parametrize("planes", [(0, 0, 0), (1, 0, 0), (2, 1, 3)])
@pytest.mark.parametrize("names", ["SAMPLE,LINE,BAND", "BAND,SAMPLE,LINE", "SAMPLE,BAND,LINE"])
def test_every_layout_of_a_qube(tmp_path, names, planes):
    core = SCENE.transpose([AXES[name] for name in names.split(",")[::-1]])
    stored = np.pad(core, [(0, count) for count in planes[::-1]]).astype(">f4")
    fields = {"AXIS_NAME": f"({names})", "CORE_ITEMS": core.shape[::-1], "SUFFIX_ITEMS": planes}
    fields |= {"CORE_ITEM_BYTES": 4, "CORE_ITEM_TYPE": "IEEE_REAL", "SUFFIX_BYTES": 4}
    np.testing.assert_allclose(
        open_cube(write_label(tmp_path, "QUBE", stored, **fields)), SCENE, atol=1e-6
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"BAND_STORAGE_TYPE": "TILED"}, "BAND_STORAGE_TYPE = TILED"),
        ({"SAMPLE_TYPE": "VAX_REAL"}, "SAMPLE_TYPE = VAX_REAL"),
        ({"SAMPLE_BITS": 12}, "SAMPLE_BITS = 12"),
        ({"LINES": ROWS + 1}, "incomplete copy"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_keyword(tmp_path, fields, words):
    with pytest.raises(InputError, match=words):
        open_cube(image(tmp_path, SCENE.astype("<f4"), "SAMPLE_INTERLEAVED", **fields))
