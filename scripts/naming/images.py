"""Real and made images, and measures of their maps that a constant answer fails."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.stats import rankdata

import unmix
from common import Floats, data_folder
from naming.truth import load_truth, scored_group

# The code of each group in the USGS's map of Cuprite, which was made from another flight.
CROP_CLASSES = {"kaolin": 0, "alunite": 1, "hydrated silica": 3, "smectite": 5, "iron oxide": 6}
REGIONS = ("kaolin", "alunite", "hydrated silica")
LEAST_COVER = 0.1  # that must be named

Maps = dict[str, Floats]  # of each scored group, a value for every pixel


class MadeScene(NamedTuple):
    """A cube, and how much of each pixel each of its groups covers."""

    cube: xr.DataArray
    cover: Maps


def as_cube(spectra: Any, bands: Any) -> xr.DataArray:
    """Open reflectance on the `wavelength` and `fwhm` of `bands`, with default options."""
    return unmix.open_cube(spectra, wavelengths=np.array([bands["wavelength"], bands["fwhm"]]))


def load_image(name: str) -> xr.DataArray:
    """Open one of the real images."""
    with np.load(data_folder() / "images" / f"{name}.npz") as file:
        return as_cube(file["spectra"], file)


def mixed_scenes(ripple: str | None = None) -> Iterator[MadeScene]:
    """Yield the 14 made scenes, times the fixed `ripple` of a real sensor if one is named."""
    with np.load(data_folder() / "images" / "mixed.npz") as file:
        made = dict(file)
    factor = 1.0
    if ripple:
        with np.load(data_folder() / "images" / "ripple.npz") as file:
            factor = np.interp(made["wavelength"], file[f"{ripple}_wavelength"], file[ripple], 1, 1)
    for counts, cover in zip(made["counts"], made["cover"], strict=True):
        layers = zip(made["group"].tolist(), cover.reshape(-1, cover.shape[-1]).T, strict=True)
        yield MadeScene(as_cube(counts / 1e4 * factor, made), {g: c for g, c in layers if c.any()})


def fractions_in(result: xr.Dataset) -> Maps:
    """Return the fraction of each group that `result` names anywhere."""
    groups = np.array([scored_group(name) for name in result["material"].values])
    fractions = np.nan_to_num(result["material_abundance"].values.reshape(-1, len(groups)))
    named = dict.fromkeys(groups[fractions.any(axis=0)].tolist())
    return {group: fractions @ (groups == group) for group in named if group}


def score_cover(pairs: Iterable[tuple[Maps, Maps]]) -> tuple[float, float, float, float]:
    """Return precision, recall, F1 and r, given each scene's fractions and its cover."""
    names = right = found = wanted = 0
    correlations = []
    for fractions, cover in pairs:
        names += sum(np.count_nonzero(fraction) for fraction in fractions.values())
        for group, covered in cover.items():
            fraction = fractions.get(group, 0 * covered)
            right += np.count_nonzero((fraction > 0) & (covered > 0))
            found += np.count_nonzero((fraction > 0) & (covered >= LEAST_COVER))
            wanted += np.count_nonzero(covered >= LEAST_COVER)
            correlations.append(np.corrcoef(fraction, covered)[0, 1] if np.ptp(fraction) else 0)
    precision, recall = right / max(names, 1), found / wanted
    f1 = 2 * precision * recall / (precision + recall or 1)
    return precision, recall, f1, float(np.mean(correlations))


def auc(score: Floats, positive: NDArray[np.bool_]) -> float:
    """Return the area under the ROC curve, with ties counted half."""
    rank = rankdata(score)[positive.ravel()]
    return float((rank.mean() - (len(rank) + 1) / 2) / np.count_nonzero(~positive))


def crop_classes() -> NDArray[np.int64]:
    """Return the class of each pixel of the Cuprite crop; 255 is none."""
    return np.loadtxt(data_folder() / "cuprite/tetracorder_classes.csv", int, delimiter=",").ravel()


def place_on_crop(fractions: Maps) -> dict[str, float]:
    """Return how well each group's fraction tells the pixels of its class from the others."""
    classes = crop_classes()
    mapped = classes != 255
    return {
        group: auc(fractions.get(group, 0 * classes)[mapped], classes[mapped] == code)
        for group, code in CROP_CLASSES.items()
    }


def place_on_regions(fractions: Maps) -> dict[str, float]:
    """As `place_on_crop`, for the regions that were drawn on the flight of 1995."""
    required = load_truth("cuprite95_regions").required
    inside = {group: np.array([group in names for names in required]) for group in REGIONS}
    return {group: auc(fractions.get(group, 0 * own), own) for group, own in inside.items()}
