"""Rasters, statistics, pictures and the report, all derived from the result Dataset."""

from unmix.outputs._figures.draw import AS_TEXT, NO_DATA, draw_legend, field_style, label
from unmix.outputs._figures.endmembers import draw_endmembers
from unmix.outputs._figures.evidence import draw_evidence, evidence_at
from unmix.outputs._figures.placement import Placement, scale_bar
from unmix.outputs._figures.view import LARGE, ClassPicture, Field, View
from unmix.outputs._mosaic.agreement import unlike
from unmix.outputs._mosaic.api import mosaic
from unmix.outputs._parameters import reading
from unmix.outputs._source.fits import fits_of, spectral_axis
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import classed_by
from unmix.outputs._source.masked import without_mask_dimensions
from unmix.outputs._source.shade import without_shade
from unmix.outputs._source.spooled import sample_positions, shown_by, spool_result
from unmix.outputs._spca import write_components
from unmix.outputs._tables import read_summary, write_table
from unmix.outputs._write import check_form, preload_writers, sparsity, write_geotiff, write_outputs

__all__ = [
    "AS_TEXT",
    "LARGE",
    "NO_DATA",
    "ClassPicture",
    "Field",
    "Frame",
    "Placement",
    "View",
    "check_form",
    "classed_by",
    "draw_endmembers",
    "draw_evidence",
    "draw_legend",
    "evidence_at",
    "field_style",
    "fits_of",
    "label",
    "mosaic",
    "preload_writers",
    "read_summary",
    "reading",
    "sample_positions",
    "scale_bar",
    "shown_by",
    "sparsity",
    "spectral_axis",
    "spool_result",
    "unlike",
    "without_mask_dimensions",
    "without_shade",
    "write_components",
    "write_geotiff",
    "write_outputs",
    "write_table",
]
