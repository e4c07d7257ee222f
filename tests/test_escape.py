from hypothesis import given
from hypothesis import strategies as st

from unmix._escape import csv_text, envi_text

NAMES = st.text("=+-@,;{}\t\r\n\x1b a'") | st.text()


def test_plain_names_are_untouched():
    assert csv_text("Grès + talc (2)") == envi_text("Grès + talc (2)") == "Grès + talc (2)"


@given(NAMES)
def test_no_name_starts_a_formula(name):
    assert not csv_text(name).lstrip().startswith(tuple("=+-@"))


@given(NAMES)
def test_every_name_is_one_item_of_an_envi_list(name):
    text = envi_text(name)
    assert text.splitlines() == [text] and text[0] != ";" and not set(text) & set(",{}")
