"""The peer, `tetracorderp`. It is under the GPL, so it is only run, and its answers read."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from naming.truth import Names, scored_group

# How its answers spell the minerals of each group. These readings are model-labelled.
_SPELLINGS = {
    "alunite": "alun",
    "amphibole": "actinolite|tremolite|hornblende|riebeckite|cummingtonite",
    "borate": "ulexite|howlite|colemanite|rivadavite|pinnoite",
    "buddingtonite": "budding",
    "carbonate": "calcite|dolo|magnesite|siderite|aragon|strontian|witherite|carbonate|rhodoch",
    "chlorite": "chlor(ite|\\+)|clinochlor",
    "copper carbonate": "malachite|azurite",
    "dark mica": "biotite|phlogopite",
    "epidote": "epidote|zoisite",
    "gypsum": "gypsum",
    "hydrated silica": "chalcedony|opal|hydrated_basaltic",
    "hydrated sulfate": "bloedite|szomolnokite|kieserite|copiapite|coquimbite|butlerite",
    "iron oxide": "hematite|goeth|limonite|ferrihydrite|maghemite",
    "jarosite": "jar",
    "kaolin": "kaol|halloy|dickite",
    "olivine": "olivine",
    "prehnite": "prehnite",
    "pyrophyllite": "pyroph",
    "pyroxene": "pyroxene|augite|enstatite|hedenbergite|jadeite",
    "serpentine": "chrysotile|cronstedtite",
    "smectite": "(?<!water\\+)mont|smect|beidellite|nontronite|saponite|hectorite|vermiculite"
    "|sepiolite|palygorskite",
    "talc": "talc",
    "vegetation": "^veg|^dry",
    "white mica": "mus|illite|paragonite|cookeite",
}
_NO_MINERAL = (
    "generic|plastic|pvc|snow|water|frost|gas|slime|sludge|bearing|varnish|coating|dust|amd"
)
_LEAST_DEPTHS = (0.0, 0.01, 0.02, 0.04)


def evaluate(cube: xr.DataArray) -> Any:
    """Run every rule on `cube`."""
    from tetracorderp import GroupEvaluator

    fwhm = cube["fwhm"].values / 1000 if "fwhm" in cube.coords else 0.01
    return GroupEvaluator(cube.values, cube["wavelength"].values / 1000, fwhm)


def readings(run: Any) -> Iterator[Names]:
    """Yield its names under each fair setting: with its 1 µm answers or not, and a least depth."""
    for regions in ([2], [1, 2]):
        for least in _LEAST_DEPTHS:
            answers = [
                np.where(found["depth"] >= least, found["winner"], None).ravel()
                for found in (run.group_winners[region] for region in regions)
            ]
            yield [set().union(*map(_groups, pixel)) for pixel in zip(*answers, strict=True)]


def _groups(answer: str | None) -> set[str]:
    if answer is None or re.search(_NO_MINERAL, answer := answer.lower()):
        return set()
    found = {group for group, form in _SPELLINGS.items() if re.search(form, answer)}
    return found or {scored_group(re.split(r"[\W_\d]", answer)[0])} - {""}
