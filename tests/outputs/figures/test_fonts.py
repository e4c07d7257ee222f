"""Names in a script that the usual font lacks."""

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

from tests.outputs.synthetic import MINERALS, make_result
from unmix.outputs import write_outputs
from unmix.outputs._figures import fonts, overview

NAME = "高岭石"
pytestmark = pytest.mark.filterwarnings("error:Glyph .* missing")


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Draw the sheet on a computer whose own fonts are those in `tmp_path`, and list its texts."""
    bundled = [font for font in fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(fontManager, "ttflist", bundled)
    monkeypatch.setattr(fonts, "findSystemFonts", lambda: map(str, tmp_path.glob("*.ttf")))
    figures, save = [], overview._save
    monkeypatch.setattr(overview, "_save", lambda *given: (figures.append(given[0]), save(*given)))

    def draw():
        write_outputs(make_result(names=(*MINERALS[:3], NAME, MINERALS[4])), tmp_path)
        return [text.get_text() for text in figures[0].findobj(fonts.Text)]

    return draw


def test_a_font_of_the_system_lends_its_letters(drawn, tmp_path, caplog):
    font, pen = FontBuilder(1000), TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "peak"], pen.glyph())
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, NAME), "peak"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Peaks", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "peaks.ttf")
    assert sum(NAME in text for text in drawn()) == 2
    assert not caplog.records


def test_without_a_font_the_name_is_its_number_in_the_table(drawn, tmp_path, caplog):
    texts = drawn()
    lines = (tmp_path / "materials.csv").read_text("utf-8-sig").splitlines()
    number = [line.split(",")[0] for line in lines].index(NAME)
    assert sum(text.startswith(f"Material no. {number}") for text in texts) == 2
    assert not any(NAME in text for text in texts)
    assert any("materials.csv" in text for text in texts)
    assert "Install a font" in caplog.text
