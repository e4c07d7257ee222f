"""Spectral parameters: the position and depth of absorptions, which tell a mineral's chemistry."""

from unmix.composition._composition import Composition, plan_composition
from unmix.composition._formula import Formula, Measurer
from unmix.composition._table import Parameter, labels_of, read_parameters, unmeasurable

__all__ = [
    "Composition",
    "Formula",
    "Measurer",
    "Parameter",
    "labels_of",
    "plan_composition",
    "read_parameters",
    "unmeasurable",
]
