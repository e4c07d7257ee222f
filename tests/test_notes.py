import json
import pickle

import pytest
import xarray as xr

from unmix._notes import Code, Note, add_notes, has_code, notes_of, warning, with_notes, without

NOTES = ["Plain.", Note("No grid.", code=Code.NO_MAP_GRID), "Also plain."]


def noted(*notes):
    return with_notes(xr.DataArray([1.0], dims="x", name="values"), notes)


def through_json(array, folder):
    return xr.DataArray(0, attrs=json.loads(json.dumps(array.attrs)))


def through_netcdf(array, folder):
    array.to_netcdf(folder / "a.nc", engine="h5netcdf")
    return xr.load_dataarray(folder / "a.nc", engine="h5netcdf")


def through_zarr(array, folder):
    array.to_zarr(folder / "a.zarr", consolidated=False)
    return xr.load_dataarray(folder / "a.zarr", engine="zarr", consolidated=False)


@pytest.mark.parametrize("store", [through_json, through_netcdf, through_zarr])
@pytest.mark.parametrize("others", [[], NOTES])
def test_codes_and_warnings_survive_storing(store, others, tmp_path):
    array = noted(*others, warning("Clouds.", code=Code.CLOUDS_SKIPPED))
    assert all(type(text) is str for listed in array.attrs.values() for text in listed)
    notes = notes_of(store(array, tmp_path))
    assert notes == [*others, "Clouds."]
    assert [note for note in notes if note.is_warning] == ["Clouds."]
    assert without(notes, Code.CLOUDS_SKIPPED) == others


def test_a_warning_is_logged_once_however_often_it_is_passed_on(caplog):
    array = add_notes(add_notes(noted(warning("Dim: {}.", "a")), ["More."]), [warning("Dim: a.")])
    assert caplog.messages == ["Dim: a."]
    assert array.attrs == {"assumptions": ["Dim: a.", "More."], "warnings": ["Dim: a."]}


def test_notes_of_one_template_become_one_sentence():
    array = noted(*(Note("Levelled in {}.", name) for name in "abcade"))
    assert array.attrs == {"assumptions": ["Levelled in a, b, c and 2 more."]}


def test_a_note_that_is_taken_back_leaves_no_trace_and_the_original_keeps_it():
    array = noted(*NOTES)
    cleared = with_notes(array, without(notes_of(array), Code.NO_MAP_GRID))
    assert cleared.attrs == {"assumptions": ["Plain.", "Also plain."]}
    assert has_code(notes_of(array), Code.NO_MAP_GRID)


def test_a_note_reaches_a_worker_whole():
    note = pickle.loads(pickle.dumps(warning("In {}.", "a", code=Code.UNUSED_LABELS)))
    assert (note, note.code, note.is_warning) == ("In a.", Code.UNUSED_LABELS, True)
