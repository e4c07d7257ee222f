"""Open spectra that are to be unmixed, with all that describes them."""

import os
from typing import Any

import xarray as xr

from unmix._notes import Code, notes_of, with_notes, without
from unmix.parsing import texts
from unmix.remote import input_path
from unmix.spectra._formats.tsg import read_tsg, tsg_files
from unmix.spectra._matching.one_grid import onto_one_grid
from unmix.spectra._open import check_options, open_as_samples
from unmix.spectra._reading import SAMPLES
from unmix.spectra._samples.description import Columns, describe_samples, join_metadata

_OF_A_LIBRARY = ("spectrum", "material", "category", "group")


def open_samples(
    source: Any, scale: float | None, units: str | None, metadata: Any
) -> tuple[xr.DataArray, Columns]:
    """Return the spectra (spectrum, band) on one grid, and the columns that describe them."""
    if isinstance(source, str | os.PathLike) and tsg_files(input_path(source)):
        check_options(scale, units, None, SAMPLES)
        spectra = read_tsg(input_path(source), scale, units)
    else:
        spectra = onto_one_grid(open_as_samples(source, scale, units))
    attrs, names = dict(spectra.attrs), spectra["spectrum"].values.tolist()
    fields = attrs.pop("fields", None)
    if fields is None:  # a library that was open already
        along = {str(key): c for key, c in spectra.coords.items() if c.dims == ("spectrum",)}
        fields = {key: texts(c.values) for key, c in along.items() if key not in _OF_A_LIBRARY}
    notes = without(notes_of(spectra), Code.GROUPED_BY_NAME)  # samples are not grouped
    if metadata is not None:
        notes = without(notes, Code.DESCRIPTIVE_TABLES)
        fields = join_metadata(fields, names, metadata, notes)
        if isinstance(metadata, str | os.PathLike):
            attrs["files"] = [*attrs["files"], str(input_path(metadata).resolve())]
    better, columns = describe_samples(fields, names, attrs["source"], notes)
    if better != names:
        notes = without(notes, Code.REPEATED_NAMES)
        spectra = spectra.assign_coords(spectrum=better)
    spectra.attrs = attrs
    return with_notes(spectra, notes), columns
