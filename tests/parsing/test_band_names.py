import pytest

from unmix.parsing import band_code_within, band_number, find_series, only_count


@pytest.mark.parametrize(
    ("name", "as_heading", "among_words"),
    [
        ("B04", "b4", "B4"),
        ("SR_B4", "b4", "B4"),
        ("Band 8a", "b8a", "B8A"),
        ("Core B4", None, "B4"),
        ("B4_stdDev", None, "B4"),
        ("Layer (Band 1:LC08_B4.TIF)", None, "B4"),
        ("B4_B2020", "b2020", "B4"),
        ("Lab4", None, None),
    ],
)
def test_a_heading_must_be_a_band_as_a_whole(name, as_heading, among_words):
    assert (band_number(name), band_code_within(name)) == (as_heading, among_words)


def test_a_sensors_codes_only_count_where_a_table_may_have_made_them():
    assert only_count(["Band 1", "Band 2"])
    assert not only_count(["B1", "B2"])
    assert only_count(["B1", "B2"], even_codes=True)
    assert not only_count(["B2", "B3"], even_codes=True)


def test_a_series_is_in_the_sensors_order_without_asters_backward_band():
    (series,) = find_series(["AST_B10", "AST_B3B", "AST_B3N", "AST_B2", "preview"])
    assert [band.label for band in series] == ["B2", "B3N", "B10"]
