"""Rasters, statistics, figures and the report, all derived from the result Dataset."""

from unmix.outputs._figures.draw import (
    AS_TEXT,
    INK,
    NO_DATA,
    color_scale,
    draw_legend,
    short_label,
    spectral_axis,
)
from unmix.outputs._figures.endmembers import draw_endmembers
from unmix.outputs._figures.evidence import draw_evidence, evidence_at
from unmix.outputs._figures.preview import (
    LARGE,
    ClassImage,
    MapLayout,
    Preview,
    ScalarMap,
    scale_bar,
)
from unmix.outputs._mosaic.api import mosaic
from unmix.outputs._mosaic.sources import differences_between
from unmix.outputs._parameters import format_parameter
from unmix.outputs._source.dataset import displayed_by, sample_positions, without_shade
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import classed_by
from unmix.outputs._source.masks import without_mask_dimensions
from unmix.outputs._source.spooled import spool_result
from unmix.outputs._spca import write_components
from unmix.outputs._tables import read_summary, write_table
from unmix.outputs._write import check_form, preload_writers, sparsity, write_geotiff, write_outputs

__all__ = [
    "AS_TEXT",
    "INK",
    "LARGE",
    "NO_DATA",
    "ClassImage",
    "Frame",
    "MapLayout",
    "Preview",
    "ScalarMap",
    "check_form",
    "classed_by",
    "color_scale",
    "differences_between",
    "displayed_by",
    "draw_endmembers",
    "draw_evidence",
    "draw_legend",
    "evidence_at",
    "format_parameter",
    "mosaic",
    "preload_writers",
    "read_summary",
    "sample_positions",
    "scale_bar",
    "short_label",
    "sparsity",
    "spectral_axis",
    "spool_result",
    "without_mask_dimensions",
    "without_shade",
    "write_components",
    "write_geotiff",
    "write_outputs",
    "write_table",
]
