"""How many of the names are right on real samples, beside Tetracorder on the same spectra."""

import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import unmix
from common import data_folder, hardware, print_table
from naming import tetracorder
from naming.fit_confidence import fit_odds, using
from naming.images import fractions_in, place_on_crop, place_on_regions
from naming.truth import FOLDS, HAPKE, Truth, counts, load_truth, names_in, score, scored_group
from scenes import cost_of_unmix, write_tiled
from unmix.spectra import match_bands


def solve(truth: Truth, library: Any = "usgs", **options: Any) -> xr.Dataset:
    """Run unmix with its defaults."""
    return unmix.unmix(truth.cube, library, **options).compute()


@cache
def _odds_without(fold: int) -> Any:
    samples = load_truth("samples")
    return fit_odds(samples.part(samples.fold != fold))


def cross_validated(library: Any = "usgs", **options: Any) -> xr.Dataset:
    """Solve the samples, each with weights that were fitted without its fold."""
    samples, parts = load_truth("samples"), []
    for fold in range(FOLDS):
        with using(_odds_without(fold)):
            result = solve(samples, library, **options)[["material_abundance", "confidence"]]
        parts.append(result.isel(y=samples.fold == fold))
    return xr.concat(parts, "y").sortby("row")


def scored(result: xr.Dataset, truth: Truth) -> str:
    """Format precision, recall and F1."""
    return _format(score(names_in(result), truth))


def _format(scores: tuple[float, ...]) -> str:
    return " / ".join(f"{value:.2f}" for value in scores)


def names() -> None:
    """The headline."""
    truth = load_truth("samples")
    readings = tetracorder.readings(tetracorder.evaluate(truth.cube))
    peer = max(map(partial(score, truth=truth), readings), key=lambda scores: scores[2])
    row = [
        scored(cross_validated(), truth),
        _format(peer),
        scored(solve(truth, verify="off"), truth),
    ]
    print_table(["unmix", "`tetracorderp`", "`--verify off`"], [row])
    for name, place in (("cuprite", place_on_crop), ("cuprite95_regions", place_on_regions)):
        areas = place(fractions_in(solve(load_truth(name))))
        print_table([name, *areas], [["Place", *(f"{area:.2f}" for area in areas.values())]])


def variations() -> None:
    """Other ranges, libraries and kinds of sample."""
    samples, folder = load_truth("samples"), data_folder() / "usgs"
    whole, foreign = cross_validated(), samples.kind != "mixtures"
    rows = [
        [
            f"Samples: {kind}",
            scored(whole.isel(y=samples.kind == kind), samples.part(samples.kind == kind)),
        ]
        for kind in dict.fromkeys(samples.kind)
    ]
    rows.append(["Samples, 2000-2500 nm", scored(cross_validated(range="2000-2500"), samples)])
    for title, file in (
        ("USGS 1995", "USGS_1995_Library.mat"),
        ("splib07a", "ASCIIdata_splib07a.zip"),
    ):
        result = cross_validated(folder / file).isel(y=foreign)
        rows.append(
            [f"Samples less the USGS's own, with {title}", scored(result, samples.part(foreign))]
        )
    print_table(["", "Precision / recall / F1"], rows)

    plants = names_in(solve(load_truth("vegetation")))
    print(f"Plants named as vegetation alone: {plants.count({'vegetation'})} of {len(plants)}")


def calibration() -> None:
    """How often a group is allowed, in each fifth of the range of confidence."""
    samples, result = load_truth("samples"), cross_validated()
    library = unmix.open_library()
    scored_as = dict(
        zip(library["group"].values[::-1], library["material"].values[::-1], strict=True)
    )
    groups = [scored_group(scored_as.get(group, group)) for group in result["group"].values]
    confidence = result["confidence"].values[:, 0]
    stated, right = np.transpose(
        [
            (confidence[pixel, group], groups[group] in samples.allowed[pixel])
            for pixel, group in np.argwhere(confidence)
            if counts(groups[group], pixel, samples)
        ]
    )
    fifths = [np.minimum(5 * stated, 4).astype(int) == fifth for fifth in range(5)]
    print_table(
        ["Confidence", *(f"{low / 5:g}-{(low + 1) / 5:g}" for low in range(5))],
        [
            ["Claims", *(fifth.sum() for fifth in fifths)],
            ["Mean stated", *(f"{stated[fifth].mean():.2f}" for fifth in fifths)],
            ["Share right", *(f"{right[fifth].mean():.2f}" for fifth in fifths)],
        ],
    )


def iron_stain() -> None:
    """Equal parts of each bundled kaolinite and muscovite, mixed intimately with an iron oxide."""
    cube = load_truth("samples").cube
    library, rows = match_bands("usgs", cube), []
    albedo = library.copy(data=HAPKE.to_linear(library.values))
    kaolinites, micas = (albedo[library["material"] == name] for name in ("Kaolinite", "Muscovite"))
    stains = albedo.sel(spectrum=["Goethite WS222 <250um", "Hematite GDS27"]).values
    for kaolinite in kaolinites:
        row = [kaolinite["spectrum"].item()]
        for share in (0.0, 0.15, 0.3):
            clays = (1 - share) * (kaolinite.values + micas.values) / 2
            mixed = HAPKE.to_reflectance(clays[:, None] + share * stains).reshape(
                -1, 1, 1, albedo.shape[1]
            )
            alone = (
                unmix.unmix(each, wavelengths=cube, scale=1, bad_bands="none") for each in mixed
            )
            both = sum({"kaolin", "white mica"} <= names_in(result)[0] for result in alone)
            row.append(f"{both} of {len(mixed)}")
        rows.append(row)
    print_table(["Both named", "No stain", "15 % stain", "30 % stain"], rows)


def cost() -> None:
    """The whole command on 450,000 pixels, in turns with and without verification."""
    with tempfile.TemporaryDirectory() as name:
        cube, output = Path(name, "large.hdr"), Path(name, "out")
        write_tiled(cube, (500, 900))
        runs = [
            [cost_of_unmix(cube, output, "--verify", mode) for mode in ("auto", "off")]
            for _ in range(6)
        ]
    on, off = np.median(runs[1:], axis=0)  # the first may compile
    print_table(
        ["450,000 pixels", "Verified", "`--verify off`", "ratio"],
        [
            ["Seconds", f"{on[0]:.1f}", f"{off[0]:.1f}", f"{on[0] / off[0]:.2f}"],
            [
                "Peak memory, MB",
                f"{on[1] / 1e6:.0f}",
                f"{off[1] / 1e6:.0f}",
                f"{on[1] / off[1]:.2f}",
            ],
        ],
    )


if __name__ == "__main__":
    parts = {"names": names, "variations": variations, "calibration": calibration}
    parts |= {"iron": iron_stain, "cost": cost}
    print(hardware(), end="\n\n")
    for part in sys.argv[1:] or parts:
        parts[part]()
