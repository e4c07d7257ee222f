import h5py
import numpy as np
import pytest
import scipy.io

from unmix.errors import InputError
from unmix.parsing.matlab import read_variables

MATRIX = np.arange(6.0).reshape(2, 3)


def test_both_versions_give_the_same_values(tmp_path):
    names = np.array(["Tree", "Road"], dtype=object)
    scipy.io.savemat(tmp_path / "5.mat", {"A": MATRIX, "names": names, "s": {"a": 1}})
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        file["A"] = MATRIX.T
        for name in names:
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        references = [[file[f"#refs#/{name}"].ref] for name in names]
        file["names"] = np.array(references, h5py.ref_dtype)
        file["names"].attrs["MATLAB_class"] = np.bytes_("cell")
    for version in "57":
        values = read_variables(tmp_path / f"{version}.mat", limit=10_000)
        np.testing.assert_array_equal(values.pop("A"), MATRIX)
        assert values == {"names": ["Tree", "Road"]}


def test_the_limit_counts_unpacked_bytes_inside_cells(tmp_path):
    cell = np.empty(1, object)
    cell[0] = np.zeros(200_000)
    scipy.io.savemat(tmp_path / "a.mat", {"c": cell}, do_compression=True)
    with pytest.raises(InputError, match="limit is 1 MiB"):
        read_variables(tmp_path / "a.mat", limit=2**20)
