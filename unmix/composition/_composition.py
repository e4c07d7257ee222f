"""Give each parameter only where its mineral is named, and mark where another shares its band."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array

from unmix._typing import Floats, Indices
from unmix.composition._formula import Measurer
from unmix.composition._table import Parameter, read_parameters, unmeasurable
from unmix.errors import suggestion


@dataclass(frozen=True)
class Composition:
    """The parameters of a run."""

    parameters: list[Parameter]
    given: list[int]  # those that the bands and the library allow
    wavelength: Floats
    minerals: list[str]  # the groups and materials that the table mentions
    members: NDArray[np.float32]  # (materials, minerals): 1 where a material counts as a mineral

    def measure(
        self, reflectance: NDArray[Any], abundance: csr_array
    ) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
        """Return the parameters of each spectrum, and what shares their bands.

        `abundance` has the fractions of the materials. What shares a band is the most abundant of
        the parameter's `shared_with`, counted from 1, or else 0.
        """
        values = np.full((len(reflectance), len(self.parameters)), np.nan, np.float32)
        overlap = np.zeros(values.shape, np.uint8)
        # Unassigned and Shade come after the library's materials.
        sums = (abundance[:, : len(self.members)] @ self.members).T
        fraction = dict(zip(self.minerals, sums, strict=True))
        measurers: dict[tuple[str, ...], tuple[Indices, Measurer]] = {}
        for column in self.given:
            parameter = self.parameters[column]
            if (minerals := parameter.minerals) not in measurers:
                amount = (
                    sum(fraction[name] for name in minerals) if minerals else np.ones(len(values))
                )
                named = np.flatnonzero(amount)
                measurers[minerals] = named, Measurer(reflectance, self.wavelength, named)
            named, measure = measurers[minerals]
            if not len(named):
                continue
            found = measure(parameter.formula, parameter.coarsest)
            if parameter.where:
                found[~(measure(parameter.where, parameter.coarsest) > 0)] = np.nan
            values[named, column] = found
            kept = named[np.isfinite(found)]
            others = [np.zeros(len(kept)), *(fraction[n][kept] for n in parameter.shared_with)]
            overlap[kept, column] = np.argmax(others, axis=0)
        return values, overlap


def plan_composition(
    parameters: list[Parameter], library: xr.DataArray, notes: list[str]
) -> Composition | None:
    """Plan for a `library` on the bands that are fitted. Return None if nothing can be given."""
    groups = dict(zip(library["material"].values, library["group"].values, strict=True))
    labels = np.char.lower(np.array(list(groups.items()), str))
    members = {
        name: (labels == name.lower()).any(axis=1)
        for each in parameters
        for name in each.minerals + each.shared_with
    }
    wanted = []
    for each in parameters:
        if not each.minerals or any(members[name].any() for name in each.minerals):
            wanted.append(each)
        elif each not in read_parameters("auto", []):
            hint = suggestion(each.minerals[0], map(str, [*groups, *groups.values()]))
            notes.append(
                f"{each.name} is not given, as the library has no {' or '.join(each.minerals)}."
                + hint
            )
    if not wanted:
        return None
    if "wavelength" not in library.coords:
        notes.append("No spectral parameters are given, as the bands have no wavelengths.")
        return None
    wavelength = library["wavelength"].values
    fwhm = library["fwhm"].values if "fwhm" in library.coords else None
    lacking = unmeasurable(wanted, wavelength, fwhm, notes)
    given = [parameters.index(each) for each in wanted if each.name not in lacking]
    matrix = np.array([*members.values()], np.float32).T
    return Composition(parameters, given, wavelength, [*members], matrix) if given else None
