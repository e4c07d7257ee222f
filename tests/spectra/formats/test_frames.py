import numpy as np
import pandas as pd
import pytest

from unmix.spectra import open_library

VALUES = 0.3 + 0.1 * np.sin(np.linspace(0, 3, 12)) + np.array([[0], [0.2], [0.1], [0.35]])


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        ([201, 202, 203, 204], [f"B{number}" for number in range(1, 13)]),
        ([3, 8, 9, 20], list("abcdefghijkl")),
    ],
)
def test_a_frame_has_a_sample_in_each_row_where_a_file_would_leave_doubt(index, columns):
    library = open_library(pd.DataFrame(VALUES, index, columns))
    assert library["spectrum"].values.tolist() == [str(label) for label in index]
    np.testing.assert_array_equal(library.values, VALUES)
