"""Fonts for names in any script, where this computer has one."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from unmix._escape import one_line


class FontFallback:
    """The usual font, followed by those of the system that have the letters that it lacks."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._families = list(rcParams["font.family"])
        letters = {letter for text in texts for letter in one_line(text) if not letter.isascii()}
        usual = [findfont(FontProperties(weight=weight)) for weight in ("normal", "bold")]
        self._missing = letters - (
            _with_glyphs(usual[0], letters) & _with_glyphs(usual[1], letters)
        )
        self._borrowed: set[str] = set()
        if self._missing:
            self._borrow()

    def can_draw(self, text: str) -> bool:
        """Tell whether every letter of `text` has a glyph."""
        return self._missing.isdisjoint(text)

    def drawable(self, text: str) -> str:
        """Return `text` with a question mark for each letter that has no glyph."""
        return text.translate(dict.fromkeys(map(ord, self._missing), "?"))

    def apply(self, figure: Any) -> None:
        """Give the other fonts to the texts of `figure` that need them. Few have a bold face."""
        for text in figure.findobj(Text) if self._borrowed else ():
            if not self._borrowed.isdisjoint(text.get_text()):
                text.set(family=self._families, weight="normal")

    def _borrow(self) -> None:
        # matplotlib caches its list of fonts, and would miss one that was installed since.
        for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
            with suppress(OSError, RuntimeError, NotImplementedError):
                fontManager.addfont(path)
        offers = {
            font.name: _with_glyphs(font.fname, self._missing)
            for font in sorted(fontManager.ttflist, key=lambda font: font.name)
            if (font.style, font.weight) == ("normal", 400)
            and "lastresort" not in font.name.lower().replace(" ", "")  # it has only boxes
        }
        while self._missing and offers:
            best = max(offers, key=lambda name: (len(offers[name] & self._missing), "Sans" in name))
            if not (gained := offers[best] & self._missing):
                break
            self._families.append(best)
            self._borrowed |= gained
            self._missing -= gained


def _with_glyphs(path: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since it was listed
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
