"""Real spectra whose minerals are known, and the rule by which names are scored on them."""

import csv
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

import unmix
from common import data_folder
from unmix._mixing import Hapke

# These are nearly everywhere in traces that no description lists, so they are never held against a
# method where they are allowed.
IGNORED = {"iron oxide", "vegetation"}
LABELS = Path(__file__).with_name("labels")
FOLDS = 5
MIXED = ("alunite", "amphibole", "carbonate", "chlorite", "epidote", "gypsum", "jarosite", "kaolin")
MIXED += ("pyrophyllite", "serpentine", "smectite", "talc", "white mica")
FILLERS = ("Quartz", "Albite", "Hematite", "Goethite")
HAPKE = Hapke(30.0, 0.0)

Names = list[set[str]]


@dataclass(frozen=True)
class Truth:
    """A cube, with the groups that each pixel must name and those that it may."""

    cube: xr.DataArray
    required: Names
    allowed: Names
    sample: NDArray[Any]  # spectra of one sample stay in one fold
    kind: NDArray[Any]
    name: NDArray[Any]

    @property
    def fold(self) -> NDArray[np.int64]:
        """The fold of each pixel, for cross-validation."""
        samples, number = np.unique(self.sample, return_inverse=True)
        return np.random.default_rng(0).permutation(len(samples))[number] % FOLDS

    def part(self, kept: NDArray[np.bool_]) -> "Truth":
        """Return some of a column of spectra."""
        required, allowed = (
            [names[i] for i in np.flatnonzero(kept)] for names in (self.required, self.allowed)
        )
        cube = unmix.open_cube(self.cube.isel(y=kept))
        return replace(
            self,
            cube=cube,
            required=required,
            allowed=allowed,
            sample=self.sample[kept],
            kind=self.kind[kept],
            name=self.name[kept],
        )


def load_truth(name: str) -> Truth:
    """Open samples, vegetation, cuprite or cuprite95_regions."""
    with np.load(data_folder() / "truth" / f"{name}.npz") as file:
        arrays = dict(file)
    if name == "samples":
        arrays |= _labels_of(arrays["sample"], arrays["name"])
    if "spectra" in arrays:
        bands = np.array([arrays["wavelength"], arrays["fwhm"]])
        cube = unmix.open_cube(
            arrays["spectra"][:, None], wavelengths=bands, scale=1, bad_bands="none"
        )
    else:
        cube = unmix.open_cube(data_folder() / name / f"{name}.hdr")
    required, allowed = (
        [set(cell.split("|")) - {""} for cell in arrays[key].tolist()]
        for key in ("required", "allowed")
    )
    numbers = np.arange(len(required))
    return Truth(
        cube,
        required,
        allowed,
        arrays.get("sample", numbers),
        arrays.get("set", numbers),
        arrays.get("name", numbers),
    )


def _labels_of(samples: NDArray[Any], names: NDArray[Any]) -> dict[str, NDArray[Any]]:
    labels = pd.read_csv(
        LABELS / "samples.csv", keep_default_na=False, index_col=["sample", "name"]
    )
    own = labels.loc[list(zip(samples, names, strict=True))]
    return {column: own[column].to_numpy(str) for column in own}


def mix_samples(truth: Truth, count: int) -> Truth:
    """Mix powders of two common minerals intimately with up to half of a filler."""
    random, pure = np.random.default_rng(0), np.flatnonzero(truth.kind == "minerals")
    choices = [[i for i in pure if truth.required[i] == {group}] for group in MIXED]
    choices = [samples for samples in choices if samples]
    fillers = [i for i in pure if truth.name[i].startswith(FILLERS)]
    albedo, spectra, required, allowed = (
        HAPKE.to_linear(truth.cube.values[:, 0].astype(float)),
        [],
        [],
        [],
    )
    for _ in range(count):
        pair = [random.choice(choices[i]) for i in random.choice(len(choices), 2, replace=False)]
        parts, split, filled = (
            [*pair, random.choice(fillers)],
            *random.uniform([0.3, 0], [0.7, 0.5]),
        )
        shares = np.array([split * (1 - filled), (1 - split) * (1 - filled), filled])
        spectra.append(HAPKE.to_reflectance(shares @ albedo[parts]))
        required.append(set().union(*(truth.required[i] for i in parts)))
        allowed.append(set().union(*(truth.allowed[i] for i in parts)))
    cube = unmix.open_cube(
        np.array(spectra)[:, None], wavelengths=truth.cube, scale=1, bad_bands="none"
    )
    return Truth(cube, required, allowed, np.arange(count), np.zeros(count), np.zeros(count))


@cache
def _groups() -> dict[str, str]:
    with (LABELS / "groups.csv").open(encoding="utf-8", newline="") as file:
        return {row["material"]: row["group"] for row in csv.DictReader(file)}


def scored_group(material: str) -> str:
    """Return the group under which a material is scored; "" if it claims nothing."""
    return _groups().get(material.lower(), material.lower())


def names_in(result: xr.Dataset) -> Names:
    """Return for each pixel the groups of the materials that have a fraction."""
    groups = np.array([scored_group(name) for name in result["material"].values])
    present = result["material_abundance"].values.reshape(-1, len(groups)) > 0
    return [set(groups[row].tolist()) - {""} for row in present]


def counts(group: str, pixel: int, truth: Truth) -> bool:
    """Tell whether naming `group` in a pixel is scored at all."""
    spare = group in truth.allowed[pixel] and group not in truth.required[pixel]
    return bool(group) and not (group in IGNORED and spare)


def score(names: Names, truth: Truth) -> tuple[float, float, float]:
    """Return precision, recall and F1, pooled over the pixels."""
    claims = [
        (g, pixel) for pixel, found in enumerate(names) for g in found if counts(g, pixel, truth)
    ]
    precision = sum(g in truth.allowed[pixel] for g, pixel in claims) / max(len(claims), 1)
    recall = sum(g in truth.required[pixel] for g, pixel in claims) / sum(map(len, truth.required))
    return precision, recall, 2 * precision * recall / (precision + recall or 1)
